"""The cost of a typed formula against the built-in problem with the same energy."""

import time
from functools import partial

from sshd import Problem, integrate
from sshd.paper import CASES

from . import Row, fastest

_ENERGY = "a*(√3*y - 3x²)² + b*(√3*x - 1)² + a*(√3*z - 3y²)² + b*(√3*y - 1)²"


def measure(full: bool) -> list[Row]:
    tau, steps, repeats = 2.0**-13, 10 * 2**13, 25 if full else 9
    rows, waits = [], []
    for name in "ac":
        case = CASES[name]
        run = partial(integrate, x0=case.x0, v0=case.v0, tau=tau, path="compiled")
        run(case.problem, t_end=tau)
        began = time.process_time()
        typed = Problem.from_expression(_ENERGY, constants={"a": case.a, "b": case.b})
        run(typed, t_end=tau)
        waits.append(time.process_time() - began)
        jobs = (partial(run, problem, t_end=steps * tau) for problem in (typed, case.problem))
        formula, built_in = fastest(repeats, *jobs) / steps
        method = f"{formula * 1e9:.0f} ns against {built_in * 1e9:.0f} ns a step; best of {repeats}"
        work = f"Case ({name}): time of a step with a formula, against the built-in energy"
        rows.append(Row(work, formula / built_in, "× the time", method))
    work = "Reading, differentiating and compiling the formula"
    return [*rows, Row(work, waits[0], "s", "once in each process, with the import of SymPy")]
