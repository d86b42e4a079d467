"""On seeded families no event is wrong or missed, and no branch is left for another."""

from itertools import permutations

import numpy as np
import pytest
from normal_forms import Disguise, forms
from numpy.polynomial import Polynomial

import sshd

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("seed", "name"), list(enumerate(forms(1), 1000)))
def test_normal_forms_in_other_units_and_from_either_end(seed, name):
    form, disguise = forms(1e-3)[name], Disguise(seed, hessian=bool(seed % 3))
    diagram = disguise.follow(form, switch=2)
    first = [event for event in diagram.events if event.branch == 0]
    assert disguise.events(first) == [(k, pytest.approx(p, abs=1e-6)) for k, p in form.events]
    assert diagram.complete
    for p, indices in form.slices.items():
        points = diagram.at(disguise.parameter(p))
        assert sorted(point.index for point in points if point.converged) == indices


@pytest.mark.parametrize("seed", range(2))
def test_a_curve_that_is_known_whole_has_every_fold_and_every_proved_point(seed):
    """The points of W(x) − px + (y − x²)² lie on the one curve p = W′(x), y = x²."""
    rng = np.random.default_rng([seed, 19])
    slope = Polynomial.fromroots(np.linspace(-1, 1, 5) + rng.uniform(-0.2, 0.2, 5))
    terms = " + ".join(f"({c!r})*x^{n}" for n, c in enumerate(slope.integ().coef.tolist()) if n)
    side, free = (-1) ** seed * 1.4, sshd.Unconstrained()
    text, ends = f"{terms} - p*x + (y - x^2)^2", slope(np.array([side, -side]))

    def family(p):
        return sshd.Problem.from_expression(text, constants={"p": p}, constraint=free)

    diagram = sshd.follow(family, [side, side**2], *ends, progress=False)
    folds = np.sort(slope(slope.deriv().roots()))
    assert sorted(event.parameter for event in diagram.events) == pytest.approx(folds, abs=1e-7)
    assert {event.kind for event in diagram.events} == {"fold"}
    for p in (folds[1:] + folds[:-1]) / 2:
        proof = sshd.prove(family(p), [(-2, 2), (-1, 4)])
        assert proof.complete and matches(diagram.at(p), proof) == set(range(len(proof.points)))


@pytest.mark.parametrize("seed", range(2))
def test_the_branches_from_both_ends_hold_every_proved_point_on_the_sphere(seed):
    """A random cubic form turns into another as p goes from 0 to 1."""
    rng = np.random.default_rng([seed, 20])
    first, last = (
        sum(map(t.transpose, permutations(range(3)))) for t in rng.normal(size=(2, 3, 3, 3))
    )

    def family(p):
        T = (1 - p) * first + p * last
        return sshd.Problem(lambda x: 3 * T @ x @ x, lambda x: 6 * T @ x)

    def proof_at(p):
        T = (1 - p) * first + p * last
        terms = [f"({T[i].item()!r})*x{i[0]}*x{i[1]}*x{i[2]}" for i in np.ndindex(T.shape)]
        return sshd.prove(sshd.Problem.from_expression(" + ".join(terms)))

    def slice_at(p):
        return [point for diagram in diagrams for point in diagram.at(p)]

    diagrams = []
    for start in (0, 1):
        for point in proof_at(start).points:
            if not any(np.allclose(point.x, known.x) for known in slice_at(start)):
                diagrams.append(sshd.follow(family, point.x, start, 1 - start, progress=False))
    assert all(diagram.complete for diagram in diagrams)
    for p in (0, 1, *rng.random(3)):
        proof, points = proof_at(p), slice_at(p)
        assert proof.complete and len(matches(points, proof)) == len(points) == len(proof.points)


def matches(points, proof):
    """The numbers of the proved points that these are, each with the proved index."""
    numbers = set()
    for point in points:
        (number,) = [n for n, q in enumerate(proof.points) if abs(q.x - point.x).max() < 1e-7]
        assert point.converged and point.index == proof.points[number].index
        numbers.add(number)
    return numbers
