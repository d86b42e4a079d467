"""What the chapter "A scheme of your own" says of the code on its page."""

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from built import ROOT

import sshd

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page():
    """The names that the page's code defines."""
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plt, "show", plt.close)
        for cell in nbformat.read(ROOT / "notebooks/own_scheme.ipynb", 4).cells:
            if cell.cell_type == "code" and "book-only" not in cell.metadata.get("tags", []):
                exec(cell.source, names)
    return names


@pytest.mark.parametrize("name", sshd.paper.CASES)
def test_the_scheme_is_of_second_order(page, name):
    study = page["studies"][name]
    assert study.slopes == pytest.approx([2] * (1 + len(sshd.paper.CASES[name].v0)), abs=0.1)
    assert study.peak_times.max() < page["t_end"] / 2


def test_error_against_work(page):
    curves = {name: np.log(curve).T for name, curve in page["curves"].items()}
    *slopes, dop853 = (np.polyfit(*curve, 1)[0] for curve in curves.values())
    assert slopes == pytest.approx([-1, -1, -2], abs=0.2) and dop853 < -6
    work = curves["semi-implicit"][0, -1]
    errors = {name: np.interp(work, *curve) for name, curve in curves.items()}
    assert sorted(errors, key=errors.get)[:2] == ["DOP853", "extrapolated"]


def test_bdf2_is_of_second_order_on_the_stiff_condensate(page):
    assert page["stiff_study"].slopes == pytest.approx([2, 2], abs=0.15)


def test_its_error_grows_neither_with_time_nor_with_the_grid(page):
    coarse, *finer = page["grids"].values()
    for study in coarse, *finer:
        errors = study.histories[0].max(axis=1)
        assert study.peak_times.max() < 0.25 and errors[-1] < errors.max() / 10
        assert errors.max() < 1.2 * coarse.errors.max()
