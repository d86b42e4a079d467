"""Give the paper's equations their numbers and addresses, and lead links to them."""

import re

from docutils import nodes
from sphinx.application import Sphinx

_NUMBER = re.compile(r"\((\d+\.\d+[a-z]?)\)")  # An equation as a link's text names it: (2.3a).


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _number_equations)
    app.connect("doctree-resolved", _aim_at_equations)


def _anchor(number: str) -> str:
    return nodes.make_id(f"equation-{number}")


def _number_equations(app: Sphinx, document: nodes.document) -> None:
    r"""Make ``\tag{2.1}`` Sphinx's number, which on a phone can give way to the equation.

    The first of the parts (2.3a), (2.3b), ... stands for (2.3) too.
    """
    known = app.env.metadata[app.env.docname].setdefault("equations", {})
    for equation in document.findall(nodes.math_block):
        before, *tagged = re.split(r"\\tag\{([^{}]*)\}", equation.astext())
        if len(tagged) == 2:
            number, after = tagged
            equation["number"], equation["ids"] = number, [_anchor(number)]
            equation[:] = [nodes.Text((before + after).strip())]
            for name in (number, re.sub("[a-z]$", "", number)):
                known.setdefault(name, _anchor(number))


def _aim_at_equations(app: Sphinx, document: nodes.document, page: str) -> None:
    """A link to a whole page, whose text names an equation of that page, leads to the equation."""
    equations = {
        (app.builder.get_relative_uri(page, other), number): anchor
        for other, notes in app.env.metadata.items()
        for number, anchor in notes.get("equations", {}).items()
    }
    for link in document.findall(nodes.reference):
        named = _NUMBER.search(link.astext())
        if named and (anchor := equations.get((link.get("refuri"), named[1]))):
            link["refuri"] += f"#{anchor}"
