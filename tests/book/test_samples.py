"""Every ``python`` and ``bash`` block in the README, the book and the notebooks' prose runs."""

import platform
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from built import ACTIVATED, NOTEBOOKS, ROOT
from markdown_it import MarkdownIt

DOCUMENTS = [ROOT / "README.md", *sorted((ROOT / "book").glob("*.md")), *NOTEBOOKS]
NOT_CODE = {"text", "yaml", "json", "bibtex", "{math}", "{eval-rst}", "{literalinclude}"}
RUN_BY_THE_BUILD = {"{code-cell}"}

# The tests run inside `make test`, so make, pytest and (below) pip rehearse and change nothing.
REHEARSAL = {"MAKEFLAGS": "n", "PYTEST_ADDOPTS": "--collect-only", "MPLBACKEND": "agg"}
NO_WINDOW = "ignore:FigureCanvasAgg is non-interactive"  # What plt.show() then says on a desktop.


def blocks(markdown):
    """The language and text of each block of code, those inside directives too."""
    for token in MarkdownIt().parse(markdown):
        if token.type == "fence":
            language = token.info.replace("{code-block}", "").strip().partition(" ")[0]
            if language.startswith("{") and language not in NOT_CODE | RUN_BY_THE_BUILD:
                yield from blocks(token.content)
            else:
                yield language, token.content


def samples(path):
    if path.suffix == ".md":
        return list(blocks(path.read_text(encoding="utf-8")))
    prose = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown"]
    return list(blocks("\n\n".join(prose)))


def having(language):
    found = {p.name: [text for kind, text in samples(p) if kind == language] for p in DOCUMENTS}
    return [pytest.param("\n".join(texts), id=name) for name, texts in found.items() if texts]


def run(command, folder):
    return subprocess.run(
        command, cwd=folder, env=ACTIVATED | REHEARSAL, capture_output=True, text=True, timeout=900
    )


def plain(line):
    """A command without its comment, its options for warnings and its path into .venv."""
    line = re.sub(r"\.venv/bin/| -W| --keep-going| #.*", "", line)
    return " ".join(line.split()).replace("python3 ", "python ")


def run_by_make():
    recipe = run(["make", "--always-make", "test", "PYTHON=python3"], ROOT).stdout
    return {plain(command) for command in re.split(r"\n|\|\|", recipe)}


@pytest.fixture
def clone(tmp_path):
    """A copy of the repository after `make book`, sharing its environment."""
    ignored = shutil.ignore_patterns(".*", "*venv*", "_build", "chapters", "__pycache__")
    shutil.copytree(ROOT, tmp_path / "sshd", ignore=ignored)
    (tmp_path / "sshd/.venv").symlink_to(sys.prefix)
    return tmp_path / "sshd"


@pytest.mark.parametrize("path", DOCUMENTS, ids=lambda path: path.name)
def test_no_block_escapes_by_its_language(path):
    known = {"python", "bash", "bat"} | NOT_CODE | RUN_BY_THE_BUILD
    assert {language for language, _ in samples(path)} <= known


@pytest.mark.slow
@pytest.mark.parametrize("script", having("python"))
def test_python_samples(script, tmp_path):
    if "import jax" in script and (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        pytest.skip("JAX has no wheel for Intel Macs")
    (tmp_path / "sample.py").write_text(script, encoding="utf-8")
    result = run([sys.executable, "-W", "error", "-W", NO_WINDOW, "sample.py"], tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("script", having("bat"))
def test_the_commands_for_windows_are_the_makefiles(script):
    """Windows is not here to run them."""
    translated = script.replace(".venv\\Scripts\\", ".venv/bin/").replace("py -m", "python -m")
    assert ".venv/bin" not in script
    assert set(map(plain, translated.splitlines())) <= run_by_make()


@pytest.mark.slow
@pytest.mark.parametrize("script", having("bash"))
def test_commands(script, clone):
    """A line that is one of the Makefile's own has been run by `make test` already."""
    done = run_by_make()
    assert "jupyter-book build ." in done
    lines = [line for line in script.splitlines() if plain(line) not in done]
    script = re.sub(r"\bpip3? install\b", r"\g<0> --dry-run", "\n".join(lines))
    result = run(["bash", "-eo", "pipefail", "-xc", script], clone)
    assert result.returncode == 0, result.stderr[-3000:]
