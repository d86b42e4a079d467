"""A program written against commit e0639e5, with every name, argument and attribute it offered.

It must keep passing as it is. It asks for results, never for how much work they took.
"""

import csv
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import sshd

# E = x² + 2y² + 3z². On the sphere, axis i is stationary with index i and energy i + 1.
A = np.diag([2.0, 4.0, 6.0])
X0, V0, MUCH = [1, 2, 0.5], [[1, 0, 0]], 2**28


def quadratic(**options):
    return sshd.Problem(lambda x: A @ x, lambda x: A, energy=lambda x: x @ A @ x / 2, **options)


def refuses(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except ValueError:
        return True
    return False


def a_problem_keeps_its_arguments():
    arguments = {
        "gradient": lambda x: A @ x,
        "hessian": lambda x: A,
        "energy": lambda x: x @ A @ x / 2,
        "linear": A,
        "constraint": sshd.Sphere(),
        "preconditioner": lambda tau: np.linalg.inv(np.eye(3) + tau * A),
        "symmetry": "sign",
        "dimension": 3,
    }
    problem, assigned = sshd.Problem(**arguments), sshd.Problem(lambda x: -x)
    for name, value in arguments.items():
        setattr(assigned, name, value)
    for each in (problem, assigned):
        x = np.array([0.0, 1, 0])
        assert_allclose([each.gradient(x), each.hessian(x) @ x, each.linear @ x], [A @ x] * 3)
        assert_allclose(each.preconditioner(1.0) @ x, x / 5)
        assert (each.energy(x), each.symmetry, each.dimension) == (2, "sign", 3)
        assert each.constraint == sshd.Sphere() and each.variables is None
        assert_allclose(sshd.find_saddle(each, X0).energy, 2)
        assert refuses(sshd.find_saddle, each, [1, 2, 3, 4])


def a_formula():
    problem = sshd.Problem.from_expression(
        text="x^2 + a y^2 + b z^2",
        variables="z y x",
        constants={"a": 2, "b": "6/2"},
        constraint="x^2 + y^2 + z^2 = 4",
        symmetry="sign",
    )
    assert problem.variables == ("z", "y", "x")
    assert_allclose(abs(sshd.find_saddle(problem, X0, 0).x), [0, 0, 2], atol=1e-7)


def the_derivative_check():
    assert not refuses(sshd.check_derivatives, problem=quadratic(), x=X0, rtol=1e-6)
    assert refuses(sshd.check_derivatives, sshd.Problem(lambda x: A @ x, lambda x: -A), X0)


def the_constraints():
    ball = sshd.Equalities(
        c=lambda x: np.array([x @ x - 4]),
        jacobian=lambda x: 2 * x[None],
        hessians=lambda x: 2 * np.eye(3)[None],
    )
    for constraint, index, energy in [
        (sshd.Sphere(), 2, 3),
        (sshd.Unconstrained(), 0, 0),
        (sshd.Spheres(n=1), 1, 2),
        (ball, 1, 8),
        (sshd.Equalities(ball.c, ball.jacobian), 0, 4),
    ]:
        found = sshd.find_saddle(quadratic(constraint=constraint), X0, index)
        assert found.converged
        assert_allclose(found.energy, energy, atol=1e-10)
    assert sshd.Spheres(4).n == 4 and ball.hessians(X0).shape == (1, 3, 3)


def the_first_error_of_table_1():
    problem, x0, v0 = sshd.problems.rosenbrock(a=-1, b=5.5), [0.8, 1, 1], [1, -0.4, -0.4]
    coarse = sshd.integrate(problem, x0, v0, 2**-6, 10)
    fine = sshd.integrate(problem, x0, v0, 2**-13, 10, "semi-implicit", 128, path="compiled")
    assert isinstance(fine, sshd.Trajectory) and fine.path == coarse.path == "compiled"
    assert (fine.t.shape, fine.x.shape, fine.v.shape) == ((641,), (641, 3), (641, 1, 3))
    assert f"{np.linalg.norm(coarse.x - fine.x, axis=1).max():.2E}" == "1.65E-02"


def the_dynamics():
    start = {"x0": X0, "v0": V0, "max_bytes": MUCH}
    exact = sshd.reference(problem=quadratic(), t=[0, 0.5, 1], rtol=1e-9, atol=1e-11, **start)
    steps = start | {"problem": sshd.Problem(lambda x: A @ x), "tau": 2**-8, "t_end": 1}
    for scheme in ("semi-implicit", "explicit"):
        run = sshd.integrate(
            **steps, scheme=scheme, save_every=128, path="numpy", dimer_length=1e-3
        )
        assert run.path == "numpy"
        assert_allclose(run.t, exact.t)
        assert_allclose(run.x, exact.x, atol=0.01)
        assert_allclose(run.v, exact.v, atol=0.01)
    defects = sshd.defects(**steps | {"v0": np.eye(3)[:2]}, dimer_length=1e-3)
    keys = [f"{a}_{b}_transport" for a in ("overlap", "length") for b in ("before", "after")]
    for key in ("retraction", "transport", "gram_schmidt", *keys):
        assert 0 < defects[key] < 100 * steps["tau"] ** 2
    assert refuses(sshd.integrate, **steps | {"max_bytes": 100})


def a_failed_step():
    problem = sshd.Problem(
        lambda x: np.where(x < 0.6, -1.0, np.nan), constraint=sshd.Unconstrained()
    )
    try:
        sshd.integrate(problem, [0], [], 0.25, 2)
    except sshd.StepError as error:
        assert isinstance(error, RuntimeError) and error.step == len(error.trajectory.t)
        assert_allclose(error.trajectory.x[:3, 0], [0, 0.25, 0.5])
    else:
        raise AssertionError("the run went on")


def one_saddle():
    states = []
    found = sshd.find_saddle(
        problem=quadratic(),
        x0=X0,
        index=1,
        v0=V0,
        tolerance=1e-9,
        max_steps=500,
        callback=states.append,
        progress=False,
        max_bytes=MUCH,
    )
    assert isinstance(found, sshd.Saddle) and found.converged
    assert found.status is sshd.Status.CONVERGED and isinstance(found.status, str)
    assert (found.index, found.nullity, found.nullity_exact) == (1, 0, True)
    assert_allclose([*found.x, found.energy, found.residual], [0, 1, 0, 2, 0], atol=1e-8)
    assert_allclose(found.eigenvalues, [-2, 2])
    assert_allclose(abs(found.eigenvectors), [[1, 0, 0], [0, 0, 1]], atol=1e-7)
    assert min(found.steps, found.gradients, found.hessians) > 0 and found.solves >= 0
    first = states[0]
    assert isinstance(first, sshd.SearchState) and (first.step, first.x.shape) == (1, (3,))
    assert min(first.residual, first.tau, first.gradients) > 0
    assert sshd.find_saddle(quadratic(), X0, max_steps=1).status is sshd.Status.MAX_STEPS
    assert sshd.find_saddle(quadratic(), X0, callback=lambda _: True).status is sshd.Status.STOPPED


def a_landscape():
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as threads:
        folder = Path(name)
        landscape = sshd.explore(
            problem=quadratic(symmetry="sign"),
            x0=X0,
            max_index=2,
            executor=threads,
            seed=1,
            tolerance=1e-9,
            max_searches=5000,
            checkpoint=folder / "checkpoint.json",
            progress=False,
        )
        landscape.save(path=folder / "saved.json")
        loaded = [sshd.Landscape.load(path=path) for path in folder.glob("*.json")]
        landscape.to_csv(path=folder / "points.csv")
        rows = list(csv.DictReader((folder / "points.csv").read_text().splitlines()))
    assert len(loaded) == 2
    for each in (landscape, *loaded):
        assert_allclose([(p.index, p.energy) for p in each.points], [(0, 1), (1, 2), (2, 3)])
        assert (each.finished, each.morse_sum, each.euler_characteristic) == (True, 2, 2)
        assert each.non_isolated == [] and each.gradients > 0
    columns = "point", "index", "nullity", "energy", "residual", "x1", "x2", "x3"
    assert_allclose([abs(float(rows[1][c])) for c in columns], [1, 1, 0, 2, 0, 0, 1, 0], atol=1e-8)

    assert {(2, 1, "down"), (1, 0, "down")} <= set(landscape.edges)
    for edge in landscape.edges:
        assert edge == (edge.source, edge.target, "down" if edge[0] > edge[1] else "up")
        assert edge.direction == edge[2]
    for search in landscape.searches:
        source, sought, target, status, gradients = search
        assert (source, sought, target) == (search.source, search.sought, search.target)
        assert (status, gradients) == (search.status, search.gradients)
        assert isinstance(status, sshd.Status)
    assert all(search.target is None for search in landscape.failures)
    graph = landscape.to_networkx()
    node = graph.nodes[1]
    assert_allclose([node["index"], node["nullity"], node["energy"], len(node["x"])], [1, 0, 2, 3])
    assert graph.edges[1, 0]["direction"] == "down"


def symmetries_of_ones_own():
    def same(x, y):
        return np.allclose(abs(x), abs(y), atol=1e-5)

    assert len(sshd.explore(quadratic(symmetry=same), X0, progress=False).points) == 3
    height = sshd.Problem.from_expression(
        "z^2",
        variables=["x", "y", "z"],
        symmetry=(lambda p, q: abs(p[2] - q[2]) < 1e-5, lambda p: np.array([[-p[1], p[0], 0]])),
    )
    points = sshd.explore(height, X0, progress=False).points
    assert [(p.index, p.nullity) for p in points] == [(0, 1), (2, 0), (2, 0)]


def the_ready_made_problems():
    tetrahedron = sshd.find_saddle(sshd.problems.thomson(n=4), np.sin(np.arange(12) ** 2), 0)
    assert_allclose([tetrahedron.energy, tetrahedron.nullity], [6 / np.sqrt(8 / 3), 3])
    free = sshd.problems.condensate(
        beta=0, n=127, dim=1, half_width=6, trap=lambda x: x**2 / 2, max_bytes=MUCH
    )
    x = sshd.find_saddle(free, free.guess(1), 1).x
    assert_allclose(free.chemical_potential(x), 1.5, atol=0.01)
    hermite = np.sqrt(2 / np.sqrt(np.pi)) * free.grid * np.exp(-(free.grid**2) / 2)
    assert_allclose(abs(free.wavefunction(x)), abs(hermite), atol=0.01)
    plane = sshd.problems.condensate(10, 15, dim=2)
    assert plane.wavefunction(plane.guess(1, 0)).shape == (15, 15)


PARTS = [
    a_problem_keeps_its_arguments,
    a_formula,
    the_derivative_check,
    the_constraints,
    the_first_error_of_table_1,
    the_dynamics,
    a_failed_step,
    one_saddle,
    a_landscape,
    symmetries_of_ones_own,
    the_ready_made_problems,
]
