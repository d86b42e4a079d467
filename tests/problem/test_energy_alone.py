"""A problem that states only its energy: the gradient by differences, and its stated error."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sshd

FREE = sshd.Unconstrained()
CASE = sshd.paper.CASES["a"]


def paper(x):
    y = [math.sqrt(3) * entry for entry in x]
    return sum(-((y[i + 1] - y[i] ** 2) ** 2) + 5.5 * (y[i] - 1) ** 2 for i in (0, 1))


def wells(p):
    return (p[0] ** 2 - 1) ** 2 + (p[1] - p[0] ** 3 / 3) ** 2


@pytest.mark.slow
def test_the_papers_energy_yields_its_whole_landscape():
    found, exact = (
        sshd.explore(problem, CASE.x0, progress=False)
        for problem in (sshd.Problem(energy=paper), CASE.problem)
    )
    assert found.finished and [p.index for p in found.points] == [0, 0, 0, 1, 1, 1, 2, 2]
    assert found.transitions == exact.transitions
    for point, true in zip(found.points, exact.points, strict=True):
        assert np.linalg.norm(point.x - true.x) < point.uncertainty < 1e-7
        assert point.eigenvalues == pytest.approx(true.eigenvalues, rel=1e-4)


def test_a_search_does_not_depend_on_earlier_ones_or_on_other_threads():
    problem, starts = sshd.Problem(energy=paper), [[0.8, 1, 1], [-1, 0.2, 0.3], [1, 0, -1]]
    with ThreadPoolExecutor(3) as threads:
        shared = list(threads.map(lambda x: sshd.find_saddle(problem, x), starts))
    for x0, found in zip(starts, shared, strict=True):
        assert np.array_equal(found.x, sshd.find_saddle(pickle.loads(pickle.dumps(problem)), x0).x)


@pytest.mark.parametrize(
    ("length", "centre", "unit", "offset"),
    [(1, 0, 1, 0), (1e-9, 0, 1e-20, 0), (1e6, 0, 1e12, 0), (1, 1e4, 1, 0), (1, 0, 1, 1e4)],
)
@pytest.mark.parametrize(
    ("x0", "index", "point"), [((0.2, 0.3), 1, (0, 0)), ((2, 0), 0, (1, 1 / 3))]
)
def test_any_units_serve(length, centre, unit, offset, x0, index, point):
    problem = sshd.Problem(
        energy=lambda x: offset + unit * wells((x - centre) / length), constraint=FREE
    )
    found = sshd.find_saddle(problem, centre + length * np.array(x0), index)
    assert found.converged and (found.index, found.nullity) == (index, 0)
    assert (found.x - centre) / length == pytest.approx(point, abs=1e-6)


def test_the_large_errors_of_a_far_start_are_left_behind():
    problem = sshd.Problem(energy=lambda p: (p[0] ** 2 - 1) ** 2 + p[1] ** 2, constraint=FREE)
    found = sshd.find_saddle(problem, [1000, 5], 0)
    assert found.converged and abs(found.x) == pytest.approx([1, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("energy", "slope", "worst"),
    [
        (lambda x: np.sin(x).sum(), np.cos, 1e-9),
        (lambda x: np.float32(np.sin(x).sum()), np.cos, 1e-3),
        (lambda x: round(np.sin(x).sum(), 9), np.cos, 1e-4),
        (lambda x: (np.sin(x).sum() + 1e6) - 1e6, np.cos, 1e-5),
        (lambda x: sum(map(math.log, x)), np.reciprocal, 1e-7),
        (lambda x: x @ x + np.sin(300 * x).sum() / 300, lambda x: 2 * x + np.cos(300 * x), 1e-5),
    ],
)
def test_the_stated_noise_is_the_size_of_the_error(energy, slope, worst):
    problem, errors = sshd.Problem(energy=energy), []
    for x in np.random.default_rng(0).uniform(0.05, 2, (10, 3)):
        errors.append(np.abs(problem.gradient(x) - slope(x)).max() / problem.noise)
        assert problem.noise < worst
    assert 0.01 < np.median(errors) < 3


def test_the_calls_are_counted():
    calls = []
    problem = sshd.Problem(energy=lambda x: calls.append(0) or paper(x))
    found = sshd.find_saddle(problem, CASE.x0)
    assert found.converged and 6 * found.gradients < problem.gradient.calls <= len(calls)
    assert len(calls) < problem.gradient.calls + found.gradients


def test_the_first_error_of_table_1():
    study = sshd.convergence(sshd.Problem(energy=paper), CASE.x0, CASE.v0, [2**-6], 0.25)
    exact = sshd.convergence(CASE.problem, CASE.x0, CASE.v0, [2**-6], 0.25)
    assert study.errors == pytest.approx(exact.errors, rel=1e-3)


def test_a_hessian_is_checked_against_the_differences():
    sshd.check_derivatives(sshd.Problem(energy=paper), CASE.x0)
    sshd.check_derivatives(sshd.Problem(hessian=CASE.problem.hessian, energy=paper), CASE.x0)
    with pytest.raises(ValueError, match="hessian does not match"):
        sshd.check_derivatives(sshd.Problem(hessian=lambda x: np.eye(3), energy=paper), CASE.x0)


def test_assigning_keeps_the_parts_in_step():
    problem = sshd.Problem(energy=paper, noise=1e-3)
    problem.energy = lambda x: x @ x
    assert problem.gradient([1, 2, 3]) == pytest.approx([2, 4, 6]) and problem.noise == 1e-3
    problem.noise = None
    assert 0 < problem.noise < 1e-8
    problem.gradient = lambda x: 2 * x
    assert problem.noise is None


def test_bad_energies_are_named():
    with pytest.raises(TypeError, match="needs a gradient, or an energy"):
        sshd.Problem()
    for energy, words in [
        (lambda x: x, "energy"),
        (lambda x: x[5], "energy failed at x0"),
        (lambda x: math.log(-x[0]), "energy is not finite at x0"),
    ]:
        with pytest.raises(ValueError, match=words):
            sshd.find_saddle(sshd.Problem(energy=energy), [1, 2, 3])
