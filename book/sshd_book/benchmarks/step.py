"""The cost of one step: the speed of the compiled path, against a plain NumPy loop."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from sshd import Problem, integrate
from sshd._base.checks import Array
from sshd.paper import CASES

from . import Row, fastest

_FIRST_RUN = """
import time, numba, sshd
start = time.perf_counter()
sshd.integrate(sshd.problems.rosenbrock(-1, 5.5), [0.8, 1, 1], [1, -0.4, -0.4], 0.01, 0.01)
print(time.perf_counter() - start)
"""


def plain_loop(problem: Problem, x: Array, v: Array, tau: float, steps: int) -> tuple[Array, Array]:
    """Scheme (2.3) as one would first type it: dense matrices, no checks, nothing saved."""
    assert problem.hessian is not None
    eye, F = np.eye(len(x)), -problem.gradient(x)
    for _ in range(steps):
        R = eye - 2 * v.T @ v
        if problem.linear is None:
            y = x + tau * (R @ F - x * (x @ F))
        else:
            L = -problem.linear
            y = np.linalg.solve(eye - tau * R @ L, x + tau * (R @ (F - L @ x) - x * (x @ F)))
        x = y / np.linalg.norm(y)
        F, J, v = -problem.gradient(x), -problem.hessian(x), v.copy()
        for i, u in enumerate(v):
            done = v[:i]
            matrix = eye - tau * ((eye - np.outer(x, x) - 2 * done.T @ done) @ J + np.outer(x, F))
            w = np.linalg.solve(matrix, u - tau * u * (u @ J @ u))
            w = w - (w @ x) * x
            w = w - done.T @ (done @ w)
            v[i] = w / np.linalg.norm(w)
    return x, v


def measure(full: bool) -> list[Row]:
    tau, steps, repeats = 2.0**-13, 10 * 2**13, 15 if full else 5
    rows = []
    for name, case in CASES.items():
        start = integrate(case.problem, case.x0, case.v0, tau, tau)
        compiled, plain, checked = fastest(
            repeats,
            partial(integrate, case.problem, case.x0, case.v0, tau, steps * tau, path="compiled"),
            partial(plain_loop, case.problem, start.x[0], start.v[0], tau, 1000),
            partial(integrate, case.problem, case.x0, case.v0, tau, 250 * tau, path="numpy"),
        ) / [steps, 1000, 250]
        method = (
            f"{compiled * 1e9:.0f} ns against {plain * 1e6:.1f} µs a step "
            f"(the checked NumPy path takes {checked * 1e6:.0f} µs); best of {repeats}"
        )
        work = f"Case ({name}): speed of the compiled path, against a plain NumPy loop"
        rows.append(Row(work, plain / compiled, "× the speed", method))

    with tempfile.TemporaryDirectory() as folder:
        for work in ("Compiling, in the first process", "Loading the cache, in a later process"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            seconds = subprocess.check_output([sys.executable, "-c", _FIRST_RUN], env=environment)
            rows.append(Row(work, float(seconds), "s", "the first call of `integrate`"))
    return rows
