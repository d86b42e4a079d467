"""Turn an executed notebook into a page of the book."""

import base64
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from sshd_book.cells import figures, notes, parameters_in_force, shown_outputs, tags

from .ledger import label
from .runs import Chapter, ChapterError

FOLDER = Path("book/chapters")

_SECTION = re.compile("^##+ ", re.MULTILINE)


def page(chapter: Chapter, run: NotebookNode, chapters: list[Chapter]) -> NotebookNode:
    """The notebook's present prose around the run's code and outputs, as the cells' tags ask."""
    first = {other.notebook.stem: other.name for other in reversed(chapters)}
    source = nbformat.read(chapter.notebook, 4)
    code = [cell for cell in run.cells if cell.cell_type == "code"]
    executed = [cell for cell in code if "injected-parameters" not in tags(cell)]
    cells = []
    for cell in source.cells:
        if cell.cell_type == "code":
            cell.outputs = executed.pop(0).outputs
            if "parameters" in tags(cell):
                cell.source = parameters_in_force(run)
            if figures(cell) and not cell.metadata.get("alt"):
                raise ChapterError(
                    f'{chapter.notebook}: put "alt" in the metadata of the cell that draws a '
                    f"figure and begins: {cell.source.splitlines()[0]}"
                )
            made = _code(cell, first)
        else:
            made = new_markdown_cell(_relinked(cell.source, first), metadata={"tags": tags(cell)})
        if "first-run-only" not in tags(cell) or first[chapter.notebook.stem] == chapter.name:
            cells.append(made)
    _label_experiments(cells)
    cells = _results_first(cells)
    cells[0].source = _headed(cells[0].source, chapter)
    for number, cell in enumerate(cells):
        cell.id = str(number)
    language = {"language_info": {"name": "python", "pygments_lexer": "python"}}
    return new_notebook(cells=cells, metadata={**source.metadata, **language})


def _code(cell: NotebookNode, first: dict[str, str]) -> NotebookNode:
    """The cell with the tags that MyST-NB knows."""
    outputs = shown_outputs(cell)
    for data in (output.get("data", {}) for output in outputs):
        if "text/markdown" in data:
            data["text/markdown"] = _relinked(data["text/markdown"], first)
    marks = set(tags(cell))
    if "book-only" in marks:
        marks = {"remove-input" if outputs else "remove-cell"} | (marks & {"result"})
    labels = {"code_prompt_show": "Show code", "code_prompt_hide": "Hide code"}
    metadata = {"tags": sorted(marks), "mystnb": labels}
    return new_code_cell(cell.source, outputs=outputs, metadata=metadata)


def _results_first(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Move what is tagged ``result`` to just after the opening cell. Its code stays in place."""
    results: list[NotebookNode] = []
    rest: list[NotebookNode] = []
    for cell in cells[1:]:
        (results if "result" in tags(cell) else rest).append(cell)
        has_code = cell.cell_type == "code" and not {"remove-input", "remove-cell"} & {*tags(cell)}
        if "result" in tags(cell) and has_code:
            rest.append(new_code_cell(cell.source, metadata=dict(cell.metadata)))
            cell.metadata["tags"] = ["remove-input"]
    return [cells[0], *results, *rest]


def _label_experiments(cells: list[NotebookNode]) -> None:
    """Label each claim's experiment, for the ledger's links and for the search.

    That is the section tagged ``experiment`` since the last claim, or else the section that
    holds the claim, or else the claim.
    """
    section, tagged = None, False
    for cell in cells:
        if cell.cell_type == "markdown" and _SECTION.search(cell.source) and not tagged:
            section, tagged = cell, "experiment" in tags(cell)
        for output in cell.get("outputs", []):
            if claim := notes(output).get("claim"):
                target, tagged = f"({label(claim['id'])})=\n", False
                if section is None:
                    output.data["text/markdown"] = target + output.data["text/markdown"]
                else:
                    start = list(_SECTION.finditer(section.source))[-1].start()
                    section.source = section.source[:start] + target + section.source[start:]


def _relinked(markdown: str, first: dict[str, str]) -> str:
    """Links that work in notebooks/ are made to work in the book."""
    markdown = re.sub(r"\]\((\w+)(?=\.ipynb)", lambda m: f"]({first.get(m[1], m[1])}", markdown)
    return markdown.replace("](../sshd/", "](../../sshd/").replace("](../book/", "](../")


def _headed(markdown: str, chapter: Chapter) -> str:
    """The page's title, followed by the links that download what was run."""
    heading, _, rest = markdown.partition("\n")
    if not heading.startswith("# "):
        raise ChapterError(f"{chapter.notebook} must begin with a Markdown heading, '# Title'")
    files = filter(None, [chapter.notebook, chapter.parameters])
    title = f"# {chapter.title}" if chapter.title else heading
    return (
        f"{title}\n\n:::{{div}} run-of\nThis page is a run of "
        f"{' with '.join(map(_download, files))}. To [run it again](../rerun.md), "
        f"[install the book's environment](../install.md).\n:::\n{rest}"
    )


def _download(file: Path) -> str:
    """A link that carries the file too, since a page opened from disk can download no other."""
    content = base64.b64encode(file.read_bytes()).decode()
    link = f"{{download}}`{file.name} </notebooks/{file.name}>`"
    return f'<span data-download="{content}">{link}</span>'
