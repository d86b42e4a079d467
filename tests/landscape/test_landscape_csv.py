"""The columns of a landscape's CSV file."""

import csv

import pytest

import sshd


@pytest.fixture(scope="module")
def landscape():
    bowl = sshd.Problem(lambda x: x - [1, 2], constraint=sshd.Unconstrained())
    return sshd.explore(bowl, [0, 0], max_index=0, progress=False)


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        (None, ["x1", "x2"]),
        (("x0", "x1"), ["x0", "x1"]),
        (["β", "energy"], ["β", "energy (variable)"]),
        (["=cmd", " @x"], ["'=cmd", "' @x"]),
    ],
)
def test_each_coordinate_stands_under_its_own_name(landscape, tmp_path, variables, columns):
    landscape.to_csv(tmp_path / "points.csv", variables=variables)
    (row,) = csv.DictReader((tmp_path / "points.csv").read_text(encoding="utf-8").splitlines())
    assert list(row) == ["point", "index", "nullity", "energy", "residual", *columns]
    assert [float(row[name]) for name in columns] == pytest.approx([1, 2])


@pytest.mark.parametrize("variables", ["xy", ["x"], ["x", "x"]])
def test_names_that_do_not_fit_are_refused(landscape, tmp_path, variables):
    with pytest.raises(ValueError, match="2 different names"):
        landscape.to_csv(tmp_path / "points.csv", variables=variables)
