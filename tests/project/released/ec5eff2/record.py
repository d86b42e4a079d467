"""Made the data in this folder. It belongs to commit ec5eff2, and the data must not change.

It ran in the top folder of that commit, with that commit's package, after a build of the chapters
that enter claims: `python -m released.ec5eff2.record`.
"""

import json
import operator
import re
import shutil
from pathlib import Path

import numpy as np

import sshd

from ..e0639e5 import record as earlier
from . import program

HERE = Path(__file__).parent


def mirrored(x, y):
    return np.allclose(abs(x), abs(y), atol=1e-5)


# Each stored exploration: the problem, the start, and the other arguments.
EXPLORATIONS = {
    "unfinished": (sshd.problems.rosenbrock(-1, 5.5), [0.8, 1, 1], {}),
    "finished": (sshd.problems.rosenbrock(-1, 5.5), [0.8, 1, 1], {"seed": 2, "effort": 0.5}),
    "capped": (
        program.quadratic(symmetry=mirrored),
        program.X0,
        {"starts": [[0, 0, 1]], "max_energy": 2.5},
    ),
    "downward": (program.double_well(), [0, 0], {"direction": "down"}),
    "atoms": (program.triangle(), [0, 0, 0, 1.1, 0, 0, 0.4, 0.9, 0.1], {"max_index": 0}),
    "continuum": earlier.EXPLORATIONS["continuum"],
}


def contents(landscape):
    """All that a program can read from a landscape, as JSON would hold it."""
    found = earlier.contents(landscape)
    found["transitions"] = [list(transition) for transition in landscape.transitions]
    for entry, point in zip(found["points"], landscape.points, strict=True):
        entry["uncertainty"] = None if np.isnan(point.uncertainty) else point.uncertainty
        entry["modes"] = [point.mode_forces.tolist(), point.mode_curvatures.tolist()]
    return found


def write(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    for part in program.PARTS:
        part()

    skipped = "paper", "problems", "Status", "Landscape"
    names = [name for name in sshd.__all__ if name not in skipped]
    names += [f"problems.{name}" for name in sshd.problems.__all__]
    names += [f"plot.{name}" for name in sshd.plot.__all__]
    names += ["Problem.from_expression"]
    names += [f"Landscape.{name}" for name in ("load", "route", "save", "to_csv", "to_networkx")]
    write("signatures.json", {n: earlier.arguments(operator.attrgetter(n)(sshd)) for n in names})
    targets = re.search(r"\.PHONY: (.*)", Path("Makefile").read_text(encoding="utf-8"))[1].split()
    statuses = list(sshd.Status.__members__)
    write("names.json", {"exported": sshd.__all__, "statuses": statuses, "targets": targets})
    notebooks = sorted(Path().glob("notebooks/*.ipynb"))
    write("parameters.json", {path.name: earlier.parameters(path) for path in notebooks})

    read = {}
    for name, (problem, x0, options) in EXPLORATIONS.items():
        path, budget = HERE / f"{name}.json", 9 if name == "unfinished" else 20_000
        path.unlink(missing_ok=True)
        sshd.explore(problem, x0, **options, max_searches=budget, checkpoint=path)
        read[name] = contents(sshd.Landscape.load(path))
    write("contents.json", read)

    shutil.copy("_build/html/ledger.json", HERE)
    (run,) = Path("_build/runs").glob("table-1.*.ipynb")
    text = run.read_text(encoding="utf-8").replace(f"{Path.cwd()}/", "")
    (HERE / "table.ipynb").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
