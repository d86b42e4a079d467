"""Groups, periods and coercive energies give a Morse count, and a wrong count is never hidden."""

import numpy as np
import pytest
from scipy import sparse

import sshd
from sshd_book.surfaces import double_well

FREE, COERCIVE, TURN = sshd.Unconstrained(), sshd.Unconstrained(coercive=True), 2 * np.pi
TORUS = sshd.Periodic([TURN, TURN])
CUBE = sshd.Group(lambda x: np.roll(x, 1), lambda x: x[::-1], lambda x: x * [-1, 1, 1])
ROTORS = "cos(x) + cos(y) + 0.3*cos(x - y)"


def explore(problem, x0, **options):
    return sshd.explore(problem, x0, progress=False, **options)


def formula(text, constraint, symmetry=None):
    return sshd.Problem.from_expression(text, constraint=constraint, symmetry=symmetry)


def classes(landscape):
    return [(p.index, n) for p, n in zip(landscape.points, landscape.multiplicities, strict=True)]


@pytest.mark.slow
def test_the_corners_edges_and_faces_of_a_cube(tmp_path):
    landscape = explore(formula("x^4 + y^4 + z^4", None, CUBE), [1, 2, 3])
    assert classes(landscape) == [(0, 8), (1, 12), (2, 6)] and landscape.morse_sum == 2
    assert "26 states" in str(landscape) and "MISSING" not in str(landscape)
    landscape.save(tmp_path / "cube.json")
    assert sshd.Landscape.load(tmp_path / "cube.json").multiplicities == [8, 12, 6]


def test_downwards_from_an_eigenvalue_that_a_finite_group_makes_multiple():
    problem = sshd.Problem(lambda x: x**3 - x, constraint=COERCIVE, symmetry=CUBE)
    landscape = explore(problem, [0, 0, 0], direction="down")
    assert classes(landscape) == [(0, 8), (1, 12), (2, 6), (3, 1)]
    assert landscape.morse_sum == landscape.euler_characteristic == 1


@pytest.mark.parametrize(
    ("symmetry", "expected"),
    [
        (None, [(0, 1), (1, 1), (1, 1), (2, 1)]),
        ("sign", [(0, 1), (1, 1), (1, 1), (2, 1)]),
        (sshd.Group(np.flip), [(0, 1), (1, 2), (2, 1)]),
    ],
)
def test_points_on_a_torus_are_compared_modulo_the_periods(symmetry, expected):
    landscape = explore(formula(ROTORS, TORUS, symmetry), [41, -20], effort=0.3)
    assert classes(landscape) == expected
    assert landscape.morse_sum == landscape.euler_characteristic == 0
    assert max(np.abs(point.x).max() for point in landscape.points) < np.pi + 1e-9


@pytest.mark.parametrize(("coercive", "euler"), [(False, None), (True, 0)])
def test_a_cylinder_has_a_morse_count_only_if_the_energy_is_coercive(coercive, euler):
    text = "-cos(3*x) + 0.8*cos(x) + 0.3*sin(x) + 2*(y - 0.3*cos(x))^2"
    problem = formula(text, sshd.Periodic([TURN, None], coercive=coercive))
    landscape = explore(problem, [2.1, 0], effort=0.3)
    assert [p.index for p in landscape.points] == [0, 0, 0, 1, 1, 1]
    assert len(landscape.transitions) == 3 and landscape.euler_characteristic == euler


def test_a_wrong_sum_keeps_a_downward_exploration_going():
    problem = double_well(2)
    problem.constraint = COERCIVE
    landscape = explore(problem, [1, 1], starts=[[-1, -1]], direction="down", effort=0.3)
    assert len(landscape.points) > 2 and landscape.morse_sum == 1


@pytest.mark.slow
def test_a_sum_that_stays_wrong_is_in_the_first_line_and_costs_more_searches():
    claimed, plain = (explore(formula("x^3/3 - x + y^2", c), [1, 1]) for c in (COERCIVE, FREE))
    assert "Morse sum is 0, but must be 1" in str(claimed).splitlines()[0] and claimed.finished
    assert "MISSING" not in str(plain) and len(claimed.searches) > 1.5 * len(plain.searches)


def test_two_minima_without_a_pass_are_a_warning():
    landscape = explore(double_well(1), [1], starts=[[-1]], max_searches=2)
    assert [p.index for p in landscape.points] == [0, 0]
    assert "to join 2 minima" in str(landscape).splitlines()[0]


def test_a_generator_that_fails_only_near_one_point_is_refused():
    text = "(x^2 - 25)^2/100 + y^2 - 0.5*exp(-9*(x - 5.1)^2)"
    with pytest.raises(ValueError, match="generator 0.*changes the energy"):
        explore(formula(text, FREE, sshd.Group(lambda x: x * [-1, 1])), [0.1, 0.1])


@pytest.mark.parametrize(
    ("constraint", "generator", "cause"),
    [
        (TORUS, lambda x: -x[::-1], "another symmetry"),
        (sshd.Periodic([TURN, 2 * TURN]), None, "another constraint"),
    ],
)
def test_a_checkpoint_knows_its_group_and_its_periods(constraint, generator, cause, tmp_path):
    def run(constraint, generator, searches):
        problem = formula(ROTORS, constraint, generator and sshd.Group(generator))
        return explore(problem, [1, 2], checkpoint=tmp_path / "run.json", max_searches=searches)

    run(TORUS, np.flip, 4)
    assert len(run(TORUS, np.flip, 8).searches) == 8
    with pytest.raises(ValueError, match=cause):
        run(constraint, generator, 12)


@pytest.mark.slow
def test_no_search_for_an_index_that_a_continuous_symmetry_rules_out():
    n = 48
    ring = sparse.diags_array([-1.0, -1, 2, -1, -1], offsets=(1 - n, -1, 0, 1, n - 1), shape=(n, n))
    ring = 0.018 * n**2 * ring.tocsr()
    problem = sshd.Problem(
        lambda x: ring @ x + x**3 - x,
        lambda x: ring + sparse.diags_array(3 * x**2 - 1),
        energy=lambda x: x @ ring @ x / 2 + np.sum((x**2 - 1) ** 2) / 4,
        constraint=FREE,
    )
    landscape = explore(problem, np.zeros(n), direction="down")
    assert [(p.index, p.nullity) for p in landscape.points] == [(0, 0), (0, 0), (1, 1), (3, 0)]
    assert 2 not in {search.sought for search in landscape.searches}


@pytest.mark.slow
@pytest.mark.parametrize(
    "bump",
    [
        "- 3*exp(-3*((x - 2.2)^2 + (y + 1.5)^2 + z^2))",
        "+ 2*exp(-2*((x - 1)^2 + (y + 1.2)^2 + (z - 0.8)^2))",
    ],
)
def test_a_hollow_or_a_hill_off_the_valley_is_found(bump):
    problem = formula(f"0.1*((x^2 - 1)^2 + 2*y^2 + 3*z^2) {bump}", FREE)
    proof, landscape = sshd.prove(problem, [(-5, 5)] * 3), explore(problem, [0.1, 0.1, 0.1])
    assert proof.complete and len(proof.points) > 3
    assert sorted(p.energy for p in landscape.points) == pytest.approx(
        sorted(p.energy for p in proof.points)
    )
