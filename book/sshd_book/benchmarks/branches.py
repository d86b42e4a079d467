"""Continuation: how the time and the memory of a step grow with a sparse problem's size."""

from functools import partial

import numpy as np
from scipy import sparse

from sshd import Problem, Unconstrained, follow

from . import Row, fastest, peak

_POINTS = 5


def measure(full: bool) -> list[Row]:
    n = 100_000
    jobs = [partial(_steps, size) for size in (n // 10, n)]
    few, many = fastest(3 if full else 1, *jobs) / _POINTS
    small, large = map(peak, jobs)
    work = f"A checked step along Bratu's branch, on {n:,} grid points against a tenth as many"
    method = (
        f"{many * 1e3:.0f} ms against {few * 1e3:.0f} ms, each the mean of the first {_POINTS} "
        f"points; the arrays take {large / small:.1f} times the memory, {large / 1e6:.0f} MB"
    )
    return [Row(work, many / few, "× the time", method)]


def _steps(n: int) -> None:
    """The first points of −u″ = p eᵘ on the unit interval, with u = 0 at both ends."""
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    A = (n + 1) ** 2 * second

    def bratu(p: float) -> Problem:
        return Problem(
            lambda u: A @ u - p * np.exp(u),
            lambda u: A - sparse.diags_array(p * np.exp(u)),
            constraint=Unconstrained(),
        )

    (branch,) = follow(bratu, np.zeros(n), 1, 3, max_points=_POINTS, progress=False).branches
    if len(branch.parameters) < _POINTS:
        raise RuntimeError(f"the branch ended early: {branch.ending}")
