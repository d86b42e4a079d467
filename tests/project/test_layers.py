"""The package's imports run one way, those inside functions too, and its top stays small."""

import ast
import graphlib
import importlib.util
import re

import pytest
from built import ROOT

# From the top down, as in book/contributing.md. Each imports only from those after it.
PAPER = "the files at the top"
LAYERS = ["plot", "problems", "_branches", "_landscape", "_paths", "_catalogue", "_search", PAPER]
LAYERS += ["_proof", "_compiled", "_problem", "_geometry", "_linalg", "_base"]


def imports():
    """What each module imports, as absolute names."""
    files = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.glob("sshd/**/*.py")
    }
    modules = {name.removesuffix(".__init__") for name in files}
    graph = {}
    for name, path in files.items():
        found = graph[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                inner = [f"{source}.{alias.name}" for alias in node.names]
                found |= {each if each in modules else source for each in inner}
    return graph


IMPORTS = imports()


def depth(module):
    """The package itself, which imports all that is public, lies above every layer."""
    if module == "sshd":
        return -1
    part = module.split(".")[1]
    return LAYERS.index(PAPER if (ROOT / "sshd" / f"{part}.py").exists() else part)


def importers(pattern):
    return {m for m, others in IMPORTS.items() if any(re.match(pattern, o) for o in others)}


def test_there_is_no_cycle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("sshd._scheme") < order.index("sshd._integrate") < order.index("sshd")


def test_no_module_imports_from_a_higher_layer():
    pairs = [(a, b) for a, others in IMPORTS.items() for b in others if b in IMPORTS]
    assert [(a, b) for a, b in pairs if depth(b) < depth(a)] == []


def test_only_the_figures_import_matplotlib():
    assert {depth(module) for module in importers("matplotlib|mpl_toolkits")} == {
        depth("sshd.plot")
    }


@pytest.mark.parametrize("name", ["sshd_book", "IPython", "nbconvert", "papermill", "psutil"])
def test_the_package_needs_nothing_of_the_book(name):
    assert importers(name) == set()


def test_the_top_of_the_package_is_small():
    texts = [path.read_text(encoding="utf-8") for path in ROOT.glob("sshd/*.py")]
    assert sum(text.count("\n") for text in texts) < 1000
