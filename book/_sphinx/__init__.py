"""The book's Sphinx extension: runs the notebooks, writes their pages and keeps the ledger."""

import json
from pathlib import Path

import nbformat
import yaml
from sphinx.application import Sphinx
from sphinx.config import Config

from sshd_book.cells import kept

from . import ledger, links, listings, live, pages, runs, search, source
from .measured import Measured, values_file


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", _write_chapters, priority=950)  # After _toc.yml is read.
    app.connect("source-read", _follow_the_package)
    app.connect("builder-inited", source.offer)
    app.connect("source-read", live.note_dependencies)
    app.connect("html-page-context", live.add_to_head)
    app.add_role("measured", Measured())
    for part in (links, listings, search):
        part.setup(app)
    app.set_html_assets_policy("always")  # Sphinx cannot see the mathematics in HTML outputs.
    return {"parallel_read_safe": True}


def _write_chapters(app: Sphinx, config: Config) -> None:
    root, contents = Path(app.srcdir), config.external_site_map
    config.include_patterns = sorted(f"{name}.*" for name in contents)
    chapters = [
        runs.Chapter.named(root, Path(name).name, contents[name].title)
        for name in contents
        if Path(name).parent == pages.FOLDER
    ]
    software = runs.software(root)
    _update(runs.cache(app) / "software.txt", software)
    executed = runs.execute(chapters, software, runs.cache(app))
    claims: list[dict[str, object]] = []
    values: dict[str, object] = {}
    for chapter in chapters:
        run = executed[chapter.name]
        page = pages.page(chapter, run, chapters)
        _update(root / pages.FOLDER / f"{chapter.name}.ipynb", nbformat.writes(page))
        claims += [{**claim, "page": chapter.name} for claim in kept(run, "claim")]
        for recorded in kept(run, "values"):
            values |= {f"{chapter.name}.{name}": value for name, value in recorded.items()}

    required = yaml.safe_load((root / "book" / "claims.yml").read_text(encoding="utf-8"))
    entries = ledger.entries(required, claims)
    record = {"format": 1, **ledger.provenance(root), "claims": entries}
    _update(Path(app.outdir) / "ledger.json", json.dumps(record, indent=2) + "\n")
    _update(root / pages.FOLDER / "ledger.txt", ledger.markdown(record))
    values["ledger.total"] = len(entries)
    values["ledger.held"] = sum(entry["verdict"] == "holds" for entry in entries)
    _update(values_file(app), json.dumps(values, indent=2))


def _follow_the_package(app: Sphinx, name: str, source: list[str]) -> None:
    """A prose page with code cells is run again when the package changes."""
    if "{code-cell}" in source[0]:
        app.env.note_dependency(str(runs.cache(app) / "software.txt"))


def _update(path: Path, text: str) -> None:
    """Leave a file alone if it is right, so that Sphinx does not rebuild what depends on it."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
