"""Families whose events and slices are known exactly, and seeded disguises for them."""

from math import perm
from typing import NamedTuple

import numpy as np

import sshd

FREE = sshd.Unconstrained()
FOLD, FORK = "fold", "bifurcation"


class Form(NamedTuple):
    """E = Σ c uⁱ vʲ over ``terms(p)``, which maps (i, j) to c, for p between −1 and 1."""

    terms: object
    ends: tuple
    """A point at p = −1, and one of the same diagram at p = 1."""
    events: list
    slices: dict
    """The sorted indices of the whole diagram at some values of p."""


def forms(gap):
    """Normal forms in which events, or branches, are about ``gap`` apart."""
    c, firm, origin = 0.137, {(0, 2): 0.5}, ([0, 0], [0, 0])
    quartic = firm | {(4, 0): 0.25}
    width = (gap / 4 * 27**0.5) ** (2 / 3)

    def root(*coefficients, sign=1):
        roots = np.roots(coefficients)
        return [sign * (sign * roots[abs(roots.imag) < 1e-12].real).max(), 0]

    return {
        "pitchfork": Form(
            lambda p: quartic | {(2, 0): (c - p) / 2},
            ([0, 0], [(1 - c) ** 0.5, 0]),
            [(FORK, c)],
            {0: [0], 0.5: [0, 0, 1]},
        ),
        "transcritical": Form(
            lambda p: firm | {(3, 0): 1 / 3, (2, 0): (c - p) / 2},
            origin,
            [(FORK, c)],
            {0: [0, 1], c + gap: [0, 1]},
        ),
        "hysteresis": Form(
            lambda p: quartic | {(2, 0): -width / 2, (1, 0): c - p},
            (root(1, 0, -width, c + 1), root(1, 0, -width, c - 1)),
            [(FOLD, c - gap / 2), (FOLD, c + gap / 2)],
            {c: [0, 0, 1], c + gap: [0]},
        ),
        "imperfect pitchfork": Form(
            lambda p: quartic | {(2, 0): (c - p) / 2, (1, 0): -(gap**1.5)},
            (root(1, 0, c + 1, -(gap**1.5)), root(1, 0, c - 1, -(gap**1.5))),
            [],
            {0: [0], 0.5: [0]},
        ),
        "avoided crossing": Form(
            lambda p: firm | {(3, 0): 1 / 3, (2, 0): (c - p) / 2, (1, 0): -(gap**2)},
            (root(1, c + 1, -(gap**2)), root(1, c - 1, -(gap**2))),
            [],
            {0: [0], 0.5: [0]},
        ),
        "there and back": Form(
            lambda p: quartic | {(2, 0): (p - c) * (p - c - gap) / 2},
            origin,
            [(FORK, c), (FORK, c + gap)],
            {c + gap / 2: [0, 0, 1], 0.5: [0]},
        ),
        "near miss": Form(
            lambda p: quartic | {(2, 0): ((p - c) ** 2 + gap**2) / 2}, origin, [], {c: [0]}
        ),
        "opposite senses": Form(
            lambda p: {(4, 0): 0.25, (0, 4): 0.25, (2, 0): (c - p) / 2, (0, 2): p - c - gap},
            origin,
            [(FORK, c), (FORK, c + gap)],
            {0: [0, 0, 1], 0.5: [0, 0, 1]},
        ),
        "same sense": Form(
            lambda p: {(4, 0): 0.25, (0, 4): 0.25, (2, 0): (c - p) / 2, (0, 2): c + gap - p},
            origin,
            [(FORK, c), (FORK, c + gap)],
            {0: [0], 0.5: [0, 0, 0, 0, 1, 1, 1, 1, 2]},
        ),
        "square": Form(
            lambda p: {(4, 0): 1, (0, 4): 1, (2, 2): 1, (2, 0): c - p, (0, 2): c - p},
            origin,
            [(FORK, c)],
            {0: [0], 0.5: [0, 0, 0, 0, 1, 1, 1, 1, 2]},
        ),
        "triangle": Form(
            lambda p: {(3, 0): 1, (1, 2): -3, (2, 0): c - p, (0, 2): c - p},
            origin,
            [(FORK, c)],
            {0: [0, 1, 1, 1], 0.5: [1, 1, 1, 2]},
        ),
    }


class Disguise:
    """Other units and origins for x, p and the energy; a turn; a drift and a bend of the axes."""

    def __init__(self, seed, hessian=True):
        rng = np.random.default_rng([seed, 19])
        self.unit, self.p_unit, self.energy_unit = 10.0 ** rng.uniform(-4, 4, 3)
        self.origin = self.unit * rng.normal(size=2) * rng.choice([0, 1, 30])
        self.p_unit *= rng.choice([-1, 1])
        self.p_origin = self.p_unit * rng.normal() * rng.choice([0, 1, 100])
        self.turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]
        self.drift, self.bend = rng.normal(size=(2, 2)) * rng.choice([0, 0.5])
        self.side, self.hessian = rng.choice([0, 1]), hessian

    def parameter(self, p):
        return self.p_origin + self.p_unit * p

    def position(self, u, p):
        return self.origin + self.unit * self.turn @ (u + self.drift * p + self.bend * p**2)

    def family(self, form):
        def problem(parameter):
            p = (parameter - self.p_origin) / self.p_unit
            centre, inward = self.position(np.zeros(2), p), self.turn.T / self.unit

            def derivative(x, *orders):
                u, v = (inward @ (x - centre)).tolist()
                return self.energy_unit * np.array(
                    [
                        sum(
                            c * perm(i, m) * perm(j, n) * u ** (i - m) * v ** (j - n)
                            for (i, j), c in form.terms(p).items()
                            if i >= m and j >= n
                        )
                        for m, n in orders
                    ]
                )

            def gradient(x):
                return derivative(x, (1, 0), (0, 1)) @ inward

            def hessian(x):
                matrix = derivative(x, (2, 0), (1, 1), (1, 1), (0, 2)).reshape(2, 2)
                return inward.T @ matrix @ inward

            return sshd.Problem(gradient, hessian if self.hessian else None, constraint=FREE)

        return problem

    def follow(self, form, switch):
        p = 2 * self.side - 1
        x0 = self.position(np.array(form.ends[self.side], dtype=float), p)
        ends = self.parameter(p), self.parameter(-p)
        return sshd.follow(self.family(form), x0, *ends, switch, progress=False)

    def events(self, events):
        found = [(e.kind, (e.parameter - self.p_origin) / self.p_unit) for e in events]
        return sorted(found, key=lambda event: event[1])
