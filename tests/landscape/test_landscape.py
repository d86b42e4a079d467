"""explore finds every point where all are known, invents none, and says what it knows."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import root
from scipy.stats import ortho_group

import sshd
from sshd.problems import rosenbrock
from sshd_book.surfaces import butterfly, double_well, muller_brown

FREE = sshd.Unconstrained()
START = [0.3, 0.5, 0.8]
# Energies by index. From Newton's method with many starts, computed apart from this package.
KNOWN = {
    "first setting": (
        rosenbrock(-1, 5.5),
        [0.8, 1, 1],
        [[-7.69319892, -1.43255911, -0.14499155], [-1.40351974, -0.14232819, 0]]
        + [[0.002083, 45.19813059]],
    ),
    "second setting": (
        rosenbrock(-0.5, 1.5),
        [0.8, 1, 1],
        [[-4.86751973, -2.19615242, 8.19615242], [-1.17848171, -0.02052759, 8.20190618, 8.2024569]]
        + [[0, 8.4654338, 10.66349658]],
    ),
    "Müller–Brown": (
        muller_brown(),
        [0.15, 0.25],
        [[-146.69951721, -108.16672412, -80.76781813], [-72.24894011, -40.66484351]],
    ),
}


def explore(problem, x0, **options):
    return sshd.explore(problem, x0, progress=False, **options)


def counts(landscape):
    by_index = Counter(point.index for point in landscape.points)
    return [by_index[k] for k in range(max(by_index, default=-1) + 1)]


def formula(text, constraint=None, symmetry=None, hessian=True):
    variables = "x y" if constraint is FREE else "x y z"
    p = sshd.Problem.from_expression(text, variables=variables, constraint=constraint)
    second = p.hessian if hessian else None
    return sshd.Problem(
        p.gradient, second, energy=p.energy, constraint=p.constraint, symmetry=symmetry
    )


def scaled(p, energy=1.0, length=1.0):
    return sshd.Problem(
        lambda x: energy / length * p.gradient(x / length),
        lambda x: energy / length**2 * p.hessian(x / length),
        energy=lambda x: energy * p.energy(x / length),
        constraint=p.constraint,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize(("seed", "scale"), [(0, 1), (1, 1e-8), (2, 1e8)])
def test_every_known_point_is_found(name, seed, scale):
    problem, x0, energies = KNOWN[name]
    x0 = np.random.default_rng(seed).standard_normal(len(x0)) if seed else x0
    landscape = explore(scaled(problem, energy=scale), x0, seed=seed)
    assert counts(landscape) == list(map(len, energies)) and landscape.finished
    assert [p.energy / scale for p in landscape.points] == pytest.approx(
        sum(energies, []), abs=1e-7
    )
    if problem.constraint == sshd.Sphere():
        assert landscape.morse_sum == landscape.euler_characteristic == 2


@pytest.mark.parametrize(("symmetry", "copies"), [(None, 2), ("sign", 1)])
def test_a_quadratic_form_has_its_eigenvectors(symmetry, copies):
    values, axes = np.array([-3, -1, 0, 0.01, 2, 7]), ortho_group.rvs(6, random_state=0)
    a = axes.T * values @ axes
    problem = sshd.Problem(lambda x: 2 * a @ x, lambda x: 2 * a, symmetry=symmetry)
    landscape = explore(problem, np.ones(6))
    assert counts(landscape) == 6 * [copies]
    assert [abs(p.x @ axes[p.index]) for p in landscape.points] == pytest.approx(6 * copies * [1])
    assert landscape.morse_sum == landscape.euler_characteristic == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("surface", "x0", "expected", "budget"),
    [
        (butterfly(), [0.1, 0.1], [4, 4, 1], 4_500),
        (double_well(), [0, 0, 0], [8, 12, 6, 1], 11_000),
    ],
)
def test_the_gradient_alone_is_enough_and_is_counted(surface, x0, expected, budget, seed):
    calls = []
    problem = sshd.Problem(lambda x: calls.append(1) or surface.gradient(x), constraint=FREE)
    landscape = explore(problem, x0, seed=seed)
    assert counts(landscape) == expected
    assert len(calls) - 50 <= landscape.gradients <= len(calls) <= budget
    assert all(np.abs(surface.gradient(p.x)).max() < 1e-8 for p in landscape.points)


@pytest.mark.parametrize("length", [1e-6, 1, 1e5])
def test_the_unit_of_length_does_not_matter(length):
    assert counts(explore(scaled(butterfly(), length=length), [0.1 * length] * 2)) == [4, 4, 1]


@pytest.mark.parametrize("seed", range(4))
def test_random_polynomials_agree_with_newton_from_many_starts(seed):
    rng = np.random.default_rng(seed)
    forms, weights = rng.standard_normal((12, 3)), rng.standard_normal(12)
    powers = rng.integers(1, 7, 12)

    def gradient(x):
        return weights * powers * (forms @ x) ** (powers - 1) @ forms

    def lagrange(z):
        return np.append(gradient(z[:3]) - z[3] * z[:3], z[:3] @ z[:3] - 1)

    landscape = explore(sshd.Problem(gradient), rng.standard_normal(3), seed=seed)
    found = np.array([point.x for point in landscape.points])
    starts = [x / np.linalg.norm(x) for x in rng.standard_normal((200, 3))]
    roots = [root(lagrange, [*x, x @ gradient(x)], tol=1e-12).x for x in starts]
    roots = [z[:3] for z in roots if np.abs(lagrange(z)).max() < 1e-9]
    assert len(roots) > 100 and landscape.morse_sum == 2
    assert max(np.linalg.norm(found - x, axis=1).min() for x in roots) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "x0", "expected"),
    [
        (formula("x + 0.3*z", "(sqrt(x^2 + y^2) - 2)^2 + z^2 = 1"), [3, 0, 0.2], [1, 2, 1]),
        (formula("x^2 + y^2 + z^2", "x^2/4 + y^2 + z^2/9 = 1"), START, [2, 2, 2]),
        (sshd.Problem(np.ones_like, constraint=sshd.Spheres(2)), np.arange(4), [1, 2, 1]),
    ],
)
def test_other_constraints(problem, x0, expected):
    assert counts(explore(problem, x0)) == expected


def test_edges_are_searches_and_join_the_neighbours_of_the_double_well():
    landscape = explore(double_well(2), [0.3, 0.2])
    x = np.round([point.x for point in landscape.points])
    ran = {(search.source, search.target) for search in landscape.searches}
    for source, target, direction in landscape.edges:
        rise = landscape.points[target].index - landscape.points[source].index
        assert (source, target) in ran and np.sign(rise) == {"down": -1, "up": 1}[direction]
    pairs = itertools.permutations(range(9), 2)
    neighbours = {(i, j) for i, j in pairs if np.abs(x[i] - x[j]).sum() == 1}
    assert neighbours <= {edge[:2] for edge in landscape.edges}
    assert landscape.failures and all(search.target is None for search in landscape.failures)


@pytest.mark.slow
def test_a_missing_index_does_not_cut_the_graph():
    landscape = explore(sshd.Problem(np.ones_like), START)
    assert counts(landscape) == [1, 0, 1] and (1, 0, "down") in landscape.edges


def test_the_users_own_test_identifies_points():
    def same(x, y):
        return np.allclose(np.sort(np.abs(x)), np.sort(np.abs(y)), atol=1e-6)

    landscape = explore(formula("x^4 + y^4 + z^4", symmetry=same), START)
    assert [p.energy for p in landscape.points] == pytest.approx([1 / 3, 1 / 2, 1])
    assert landscape.morse_sum is None


def test_the_users_own_zero_modes_explain_a_circle():
    turns = (lambda x, y: abs(x[2] - y[2]) < 1e-6, lambda x: [-x[1], x[0], 0])
    landscape = explore(formula("z^2", symmetry=turns), START)
    assert [(p.index, p.nullity) for p in landscape.points] == [(0, 1), (2, 0), (2, 0)]
    assert not landscape.non_isolated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "points"),
    [
        (formula("z^2"), 3),
        (formula("z^2", hessian=False), 3),
        (formula("z^3"), 3),
        (formula("x^2 + y^2 + z^2"), 1),
        (sshd.Problem(lambda x: x * [0, 0, 1]), 3),
    ],
)
def test_a_continuum_ends_the_exploration_and_is_reported(problem, points):
    landscape = explore(problem, START)
    assert landscape.finished and len(landscape.points) == points
    assert len(landscape.non_isolated) == 1 and landscape.morse_sum is None
    assert "not isolated" in str(landscape)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_way_down_leads_on_past_an_inflection(sign):
    text = f"x^4/4 - ({sign})*x^3/3 + y^2"
    problem = sshd.Problem.from_expression(text, constraint=sshd.Unconstrained())
    landscape = explore(problem, [0, 0], direction="down")
    assert [point.x[0] for point in landscape.points] == pytest.approx([sign, 0], abs=1e-4)


@pytest.mark.slow
def test_degenerate_points_of_one_energy_stay_apart_if_they_are_isolated():
    landscape = explore(formula("x^4 + y^4"), START)
    assert sorted(p.x[2] for p in landscape.points if p.nullity) == pytest.approx([-1, 1])
    assert not landscape.non_isolated


@pytest.mark.slow
@pytest.mark.parametrize("hessian", [True, False])
@pytest.mark.parametrize(
    ("text", "x0", "points"),
    [
        ("x^3 + y^2", [1, 1], 1),
        ("x^3 + y^2", [-1, 1], 1),
        ("x^2 - y^2", [1, 1], 1),
        ("x + y^2", [1, 1], 0),
        ("exp(x) + y^2", [1, 1], 0),
        ("-exp(-x^2 - y^2)", [1, 0.5], 1),
        ("(1 - exp(-x))^2 + y^2", [5, 1], 1),
    ],
)
def test_running_off_invents_no_point(text, x0, points, hessian):
    landscape = explore(formula(text, FREE, hessian=hessian), x0)
    assert landscape.finished and landscape.failures and len(landscape.points) == points
    assert all(np.abs(point.x).max() < 1e-4 for point in landscape.points)


@pytest.mark.slow
def test_a_wrong_morse_sum_is_reported():
    problem = sshd.Problem(lambda x: x * [1, 2, 3] if x[0] > -0.5 else x * np.nan)
    landscape = explore(problem, START)
    assert counts(landscape) == [1, 2, 2] and landscape.morse_sum == 1
    assert "MISSING" in str(landscape) and "BREAKDOWN" in str(landscape)


def test_a_noisy_gradient_is_reported_and_a_tolerance_cures_it():
    exact = rosenbrock(-1, 5.5)
    problem = sshd.Problem(lambda x: np.float32(exact.gradient(x)).tolist(), exact.hessian)
    assert "raise tolerance" in str(explore(problem, START, tolerance=1e-12, max_searches=20))
    assert counts(explore(problem, START, tolerance=1e-5)) == [3, 3, 2]


def test_the_budget_is_reported():
    landscape = explore(formula("sin(x) + sin(y)", FREE), [1, 2], max_searches=40)
    assert len(landscape.searches) == 40 and not landscape.finished
    assert "NOT finished" in str(landscape)


@pytest.mark.parametrize(("max_index", "expected"), [(0, [8]), (1, [8, 12]), (9, [8, 12, 6, 1])])
def test_max_index(max_index, expected):
    landscape = explore(double_well(), [0, 0, 0], max_index=max_index)
    assert counts(landscape) == expected
    assert landscape.morse_sum == (1 if max_index > 2 else None)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("problem", np.sin, TypeError),
        ("x0", [0, 0, 0], ValueError),
        ("x0", [1, np.nan, 0], ValueError),
        ("max_index", -1, ValueError),
        ("max_index", 1.5, ValueError),
        ("seed", -1, ValueError),
        ("seed", None, TypeError),
        ("executor", 2, TypeError),
        ("tolerance", 1, ValueError),
        ("max_searches", 0, ValueError),
        ("checkpoint", True, TypeError),
    ],
)
def test_bad_input_is_refused_by_name(name, value, error):
    with pytest.raises(error, match=name):
        sshd.explore(**{"problem": rosenbrock(-1, 5.5), "x0": START, name: value})


@pytest.mark.slow
def test_the_report_warns_of_a_degenerate_point():
    problem = sshd.Problem(lambda x: [4 * x[0] ** 3, 2 * x[1]], constraint=sshd.Unconstrained())
    assert "Degenerate: 1 point" in str(sshd.explore(problem, [1, 1], progress=False))
