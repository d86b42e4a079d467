"""The ledger of the built book, and the extension on a small book of its own."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from _sphinx import ledger, runs
from bs4 import BeautifulSoup
from built import NOTEBOOKS, PAGES, ROOT, site
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from sshd_book.notebook import code

MARKUP = "<img src=x> *a* $b$ `c` | [d](e) {ref}`f`"
LEDGER = """# Ledger
{measured}`ledger.held` of the {measured}`ledger.total` claims hold.

```{include} chapters/ledger.txt
```
"""


def unproven(root):
    """The required claims that the ledger of a built book does not show to hold."""
    required = yaml.safe_load((root / "book/claims.yml").read_text(encoding="utf-8"))
    record = json.loads((root / "_build/html/ledger.json").read_text(encoding="utf-8"))
    verdicts = {entry["id"]: entry["verdict"] for entry in record["claims"]}
    return {name: verdicts.get(name) for name in required if verdicts.get(name) != "holds"}


def test_every_claim_of_the_paper_holds():
    record = json.loads((site() / "ledger.json").read_text(encoding="utf-8"))
    assert unproven(ROOT) == {}
    names = {entry["id"] for entry in record["claims"]}
    assert names >= {"table-1", "table-2", "table-3", "table-4", "theorem-4.1", "theorem-4.2"}
    assert names >= {"lemma-3.1", "lemma-3.2", "lemma-3.3"}
    assert {"python", "sshd", "numpy", "scipy", "numba"} <= set(record["versions"])
    if (ROOT / ".git").exists():
        assert re.fullmatch("[0-9a-f]{40}", record["commit"])


def test_every_notebook_and_page_is_in_the_book():
    written = {path.stem for path in [*NOTEBOOKS, *(ROOT / "book").glob("*.md")]}
    pages = {re.sub(r"(chapters/\w+)-.*", r"\1", page) for page in PAGES}
    assert written == {Path(page).name for page in pages}


def test_a_claim_must_be_listed_and_entered_once():
    claim = {"id": "one", "page": "here", "holds": True}
    with pytest.raises(runs.ChapterError, match="claims.yml"):
        ledger.entries([], [claim])
    with pytest.raises(runs.ChapterError, match="here and there"):
        ledger.entries(["one"], [claim, claim | {"page": "there"}])


def write_notebook(root, prose="Prose."):
    cells = [
        new_markdown_cell(f"# Parity\n{prose}"),
        new_code_cell("# Parameters\nn = 0", metadata={"tags": ["parameters"]}),
        new_markdown_cell("Said once.", metadata={"tags": ["first-run-only"]}),
        new_code_cell(
            "from sshd_book import notebook as nb\nnb.read(globals(), n=nb.integer())",
            metadata={"tags": ["book-only"]},
        ),
        new_code_cell(
            f"nb.record(n=n)\nnb.table(['given'], [[{code(MARKUP)!r}]])\n"
            "nb.claim(f'even-{n}', 'It is even', where='Lemma', criterion='$|n|/2$ is whole',"
            " measured=str(n), holds=n % 2 == 0)",
            metadata={"tags": ["book-only"]},
        ),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, root / "notebooks/parity.ipynb")


def build(root):
    command = [Path(sys.executable).with_name("jupyter-book"), "build", "-W", root]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.returncode, re.sub(r"\x1b\[[\d;]*m", "", result.stdout + result.stderr)


def article(root, page):
    html = (root / f"_build/html/book/{page}.html").read_text(encoding="utf-8")
    return BeautifulSoup(html, "html.parser").article


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A built book with a claim that holds, one that fails and one that is missing."""
    root = tmp_path_factory.mktemp("book")
    shutil.copytree(ROOT / "book/_sphinx", root / "book/_sphinx")
    shutil.copy(ROOT / "_config.yml", root)
    (root / "notebooks").mkdir()
    write_notebook(root)
    pages = ["install", "rerun", "ledger", "chapters/parity-2", "chapters/parity-3"]
    contents = {"format": "jb-book", "root": "book/index"}
    for name, text in {
        "_toc.yml": yaml.dump(contents | {"chapters": [{"file": f"book/{p}"} for p in pages]}),
        "book/index.md": "# Front\nThe sum is {measured}`parity-*.n`.",
        "book/install.md": "# Install",
        "book/rerun.md": "# Run again",
        "book/ledger.md": LEDGER,
        "book/claims.yml": "[even-2, even-3, even-4]",
        "notebooks/parity-2.yaml": "n: 2",
        "notebooks/parity-3.yaml": "n: 3",
    }.items():
        (root / name).write_text(text)
    status, log = build(root)
    assert status == 0, log
    return root


@pytest.fixture
def small(original, tmp_path):
    """That book, put back as it was after the test. Sphinx's cache cannot change its place."""
    shutil.copytree(original, tmp_path / "kept")
    yield original
    shutil.rmtree(original)
    shutil.move(tmp_path / "kept", original)


def test_a_failing_or_missing_claim_is_found(original):
    assert unproven(original) == {"even-3": "fails", "even-4": "missing"}
    page = article(original, "ledger")
    assert "1 of the 3 claims hold" in page.text
    verdicts = [cell.text.split()[-1] for cell in page.select("td:last-child")]
    assert verdicts == ["holds", "fails", "missing"]


def test_pages_show_measured_values_and_keep_text_as_text(original):
    assert "The sum is 5." in article(original, "index").text
    first, second = (article(original, f"chapters/parity-{n}") for n in (2, 3))
    assert first.select_one("td code").text == MARKUP
    assert "Said once." in first.text and "Said once." not in second.text
    assert [code.text for code in second.select(".cell_input pre")] == ["# Parameters\nn = 3\n"]
    links = article(original, "ledger").select("td a")
    assert links[1]["href"] == "chapters/parity-3.html#claim-even-3"
    assert "Does not hold" in second.find(id="claim-even-3").text


def test_editing_prose_runs_nothing_and_rereads_only_its_pages(small):
    write_notebook(small, prose="Better prose.")
    status, log = build(small)
    assert status == 0, log
    assert "running 0 of 2" in log and "0 added, 2 changed" in log
    assert "Better prose." in article(small, "chapters/parity-3").text


def test_a_changed_parameter_runs_its_chapter_and_reaches_the_other_pages(small):
    (small / "notebooks/parity-3.yaml").write_text("n: 4")
    status, log = build(small)
    assert status == 0 and "running 1 of 2" in log, log
    assert unproven(small) == {"even-3": "missing"}
    assert "The sum is 6." in article(small, "index").text


def test_a_change_to_the_package_makes_every_run_stale(tmp_path):
    (tmp_path / "sshd").mkdir()
    (tmp_path / "sshd/published.csv").write_text("1.65E-02")
    before = runs.software(tmp_path)
    (tmp_path / "sshd/published.csv").write_text("1.66E-02")
    assert runs.software(tmp_path) != before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notebooks/parity-3.yaml", "nn: 3", "Did you mean n?"),
        ("book/index.md", "# Front\n{measured}`parity-2.m`", "not a recorded value"),
    ],
)
def test_a_fault_stops_the_build(small, name, text, message):
    (small / name).write_text(text)
    status, log = build(small)
    assert status != 0 and message in log
