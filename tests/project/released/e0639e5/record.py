"""Made the data in this folder. It belongs to commit e0639e5, and the data must not change.

It ran in the top folder of that commit, after `make book`, with that commit's Python.
"""

import inspect
import json
import shutil
from pathlib import Path

import nbformat
import numpy as np

import sshd

HERE = Path(__file__).parent

# Each stored exploration: the problem, the start, and the other arguments.
EXPLORATIONS = {
    "unfinished": (sshd.problems.rosenbrock(-1, 5.5), [0.8, 1, 1], {}),
    "charges": (sshd.problems.thomson(3), np.sin(np.arange(9) ** 2), {"max_index": 0, "seed": 3}),
    "continuum": (sshd.Problem(lambda x: np.array([0, 0, 2 * x[2]])), [1, 2, 3], {}),
}
POINT = "x energy index nullity nullity_exact eigenvalues eigenvectors residual converged"
WORK = "steps gradients hessians solves"
LANDSCAPE = "edges finished morse_sum euler_characteristic non_isolated gradients"


def contents(landscape):
    """All that a program can read from a landscape, as JSON would hold it."""
    found = {name: getattr(landscape, name) for name in LANDSCAPE.split()}
    names = f"{POINT} {WORK}".split()
    found["points"] = [{name: getattr(p, name) for name in names} for p in landscape.points]
    for name in ("searches", "failures"):
        found[name] = [s._replace(status=s.status.name) for s in getattr(landscape, name)]
    return json.loads(json.dumps(found, default=lambda value: value.tolist()))


def arguments(function):
    """The name of each argument, whether it may be given by position, and its default."""
    return [
        [p.name, p.kind != p.KEYWORD_ONLY, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def parameters(path):
    cells = nbformat.read(path, 4).cells
    (cell,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", []))
    values = {}
    exec(cell.source, {}, values)
    return values


def write(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    import program

    for part in program.PARTS:
        part()

    names = [name for name in sshd.__all__ if name not in ("problems", "Status", "Landscape")]
    names += [f"problems.{name}" for name in sshd.problems.__all__]
    names += ["Problem.from_expression"]
    names += [f"Landscape.{name}" for name in ("load", "save", "to_csv", "to_networkx")]
    write("signatures.json", {name: arguments(eval(f"sshd.{name}")) for name in names})
    write("names.json", {"exported": sshd.__all__, "statuses": list(sshd.Status.__members__)})
    write("parameters.json", {p.name: parameters(p) for p in sorted(Path().glob("notebooks/*nb"))})

    read = {}
    for name, (problem, x0, options) in EXPLORATIONS.items():
        path, budget = HERE / f"{name}.json", 6 if name == "unfinished" else 20_000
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
