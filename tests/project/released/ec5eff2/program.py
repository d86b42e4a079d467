"""A program written against commit ec5eff2, with what that commit offered beyond e0639e5.

It must keep passing as it is. It asks for results, never for how much work they took.
"""

import csv
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sshd

# E = x² + 2y² + 3z². On the sphere, axis i is stationary with index i and energy i + 1.
A = np.diag([2.0, 4.0, 6.0])
X0, V0, MUCH = [1, 2, 0.5], [[1, 0, 0]], 2**28
FREE = sshd.Unconstrained()


def quadratic(**options):
    return sshd.Problem(lambda x: A @ x, lambda x: A, energy=lambda x: x @ A @ x / 2, **options)


def double_well():
    """Minima at (±1, 0), and between them a saddle of energy 1."""
    return sshd.Problem(
        lambda p: np.array([4 * p[0] * (p[0] ** 2 - 1), 2 * p[1]]),
        energy=lambda p: (p[0] ** 2 - 1) ** 2 + p[1] ** 2,
        constraint=FREE,
    )


def triangle():
    """Three atoms, joined by springs of length 1."""

    def parts(x):
        gaps = x.reshape(3, 1, 3) - x.reshape(1, 3, 3)
        return gaps, np.linalg.norm(gaps, axis=-1) + np.eye(3)

    def gradient(x):
        gaps, r = parts(x)
        return ((1 - 1 / r)[..., None] * gaps).sum(axis=1).ravel()

    def energy(x):
        return ((parts(x)[1] - 1) ** 2).sum() / 4

    return sshd.Problem(gradient, energy=energy, constraint=FREE, symmetry="atoms")


def the_papers_cases():
    assert list(sshd.paper.CASES) == ["a", "b", "c", "d"]
    case = sshd.paper.CASES["c"]
    assert (case.a, case.b, case.x0.tolist(), case.v0.shape) == (-0.5, 1.5, [0.8, 1, 1], (2, 3))
    assert isinstance(case.problem, sshd.Problem)


def table_1():
    case = sshd.paper.CASES["a"]
    study = sshd.convergence(
        problem=case.problem,
        x0=case.x0,
        v0=case.v0,
        taus=[2**-7, 2**-6],
        t_end=10,
        reference=2**-13,
        scheme="semi-implicit",
    )
    assert [f"{error:.2E}" for error in study.errors[:, 0]] == ["1.65E-02", "8.29E-03"]
    assert (study.taus.tolist(), study.variables) == ([2**-6, 2**-7], ["x", "v1"])
    assert study.peak_times.shape == (2, 2) and study.path == "compiled"
    assert np.isnan(study.rates[0]).all()
    assert_allclose([study.rates[1], study.slopes], [[0.99, 1.16]] * 2, atol=0.005)
    assert "1.65E-02" in str(study) and "1.65E-02" in study._repr_html_()
    assert study.to_latex().startswith(r"\begin{tabular}") and "8.29E-03" in study.to_latex()


def a_scheme_of_ones_own():
    problem, calls = quadratic(), []

    def two_halves(problem, x, v, tau):
        calls.append(tau)  # A record of the calls is no state of the scheme.
        x, v = sshd.step(problem=problem, x=x, v=v, tau=tau / 2)
        return sshd.step(problem, x, v, tau / 2)

    class Paper:
        def __call__(self, problem, x, v, tau):
            return list(sshd.step(problem, x, v, tau))

    fine = sshd.integrate(problem, X0, V0, 2**-5, 0.5)
    assert_allclose(sshd.integrate(problem, X0, V0, 2**-4, 0.5, two_halves).x, fine.x[::2])
    assert_allclose(sshd.integrate(problem, X0, V0, 2**-5, 0.5, scheme=Paper()).v, fine.v)
    assert set(calls) == {2**-4}
    for reference in ("exact", 2**-9, lambda t: sshd.reference(problem, X0, V0, t)):
        study = sshd.convergence(problem, X0, V0, [2**-4, 2**-5], 0.25, reference, two_halves)
        assert_allclose(study.slopes, 1, atol=0.2)


def a_noisy_gradient():
    random = np.random.default_rng(0)
    problem = sshd.Problem(lambda x: A @ x + 1e-6 * random.standard_normal(3), noise=1e-6)
    found = sshd.find_saddle(problem, X0, 0)
    assert found.converged and problem.noise == 1e-6 and 0 <= found.uncertainty < 1e-3
    assert_allclose(abs(found.x), [1, 0, 0], atol=1e-4)


def a_point_of_any_index():
    for index, x0 in enumerate(np.eye(3) + 0.01):
        found = sshd.find_saddle(quadratic(), x0, index=None)
        assert found.converged and found.index == index
    for name in ("NOT_SOFT", "NONE_NEAR", "NO_MINIMUM", "NOT_JOINED"):
        assert isinstance(sshd.Status[name], str)


def free_atoms():
    found = sshd.find_saddle(triangle(), [0, 0, 0, 1.1, 0, 0, 0.4, 0.9, 0.1], 0)
    assert found.converged and (found.index, found.nullity) == (0, 6)
    assert_allclose(found.energy, 0, atol=1e-12)
    assert_allclose([found.mode_forces, found.mode_curvatures], np.zeros((2, 6)), atol=1e-5)


def paths():
    problem = double_well()
    saddle = sshd.find_saddle(problem, [0.1, 0.1])
    down = sshd.descend(problem=problem, saddle=saddle, tolerance=1e-9)
    across = sshd.connect(
        problem=problem,
        a=[-0.9, 0.1],
        b=sshd.find_saddle(problem, [0.9, 0.1], 0),
        tolerance=1e-9,
        max_strings=10,
        seed=1,
        progress=False,
    )
    for path in (down, across, sshd.descend(problem, [0, 0])):
        assert path.converged and path.status is sshd.Status.CONVERGED and path.gradients > 0
        assert [point.index for point in path.points] == [0, 1, 0]
        assert_allclose(path.x[list(path.rows)], [point.x for point in path.points], atol=1e-7)
        assert_allclose(path.energies[list(path.rows)], [0, 1, 0], atol=1e-9)
        assert_allclose([path.barrier, path.distances[-1]], [1, 2], atol=1e-3)
    assert_allclose(across.x[[0, -1]], [[-1, 0], [1, 0]], atol=1e-7)
    assert_allclose([piece.barrier for piece in across.pieces], [1])


def a_steered_landscape():
    top = sshd.find_saddle(quadratic(), X0, 2)
    problem = quadratic(symmetry="sign")
    below = sshd.explore(problem, top, direction="down", progress=False)
    assert_allclose([point.energy for point in below.points], [1, 2, 3])
    low = sshd.explore(problem, X0, starts=[[1, 0, 0]], max_energy=2.5, effort=0.5, progress=False)
    assert_allclose([point.energy for point in low.points], [1, 2])
    assert low.finished and low.unseen >= 0


def transitions():
    landscape = sshd.explore(double_well(), [0.9, 0.1], progress=False)
    (transition,) = landscape.transitions
    assert transition == (transition.saddle, transition.a, transition.b) == (2, 0, 1)
    assert landscape.route(a=0, b=1) == [0, 2, 1]
    graph = landscape.to_networkx(transitions=True, coordinates=False)
    ((_, _, edge),) = graph.edges(data=True)
    assert_allclose([edge["saddle"], edge["energy"]], [2, 1])
    assert "x" not in graph.nodes[0]
    with tempfile.TemporaryDirectory() as name:
        file = Path(name, "table.csv")
        landscape.to_csv(file, variables=["p", "q"])
        assert file.read_text().splitlines()[0] == "point,index,nullity,energy,residual,p,q"
        landscape.to_csv(file, transitions=True)
        (row,) = csv.DictReader(file.read_text().splitlines())
    columns = "saddle", "a", "b", "energy", "barrier_from_a", "barrier_from_b"
    assert_allclose([float(row[column]) for column in columns], [2, 0, 1, 1, 1, 1])


def a_rotating_condensate():
    """Without interaction, one vortex has the energy 2 − Ω and the angular momentum 1."""
    problem = sshd.problems.rotating_condensate(
        beta=0, omega=0.25, n=32, half_width=6, max_bytes=MUCH
    )
    x = sshd.find_saddle(problem, problem.guess(vortices=1), index=None).x
    assert_allclose([problem.chemical_potential(x), problem.angular_momentum(x)], [1.75, 1], 1e-5)
    assert problem.wavefunction(x).shape == (32, 32) and len(problem.grid) == 32
    assert_allclose(problem.vortices(x), [[0, 0, 1]], atol=0.2)


def figures():
    problem, plane = quadratic(), double_well()
    run = sshd.integrate(problem, X0, V0, 2**-4, 1)
    study = sshd.convergence(problem, X0, V0, [2**-3, 2**-4], 0.5, 2**-6)
    landscape = sshd.explore(plane, [0.9, 0.1], progress=False)
    path = sshd.descend(plane, [0, 0])
    keys = {"colorbar": False, "legend": False}
    names = ["one", "other", "pass"]
    for figure, arguments in [
        (sshd.plot.convergence, {"study": study, "order": 2}),
        (sshd.plot.convergence, {"study": {"mine": study}, "order": None}),
        (sshd.plot.trajectory, {"run": run, "problem": problem}),
        (
            sshd.plot.trajectory,
            {"run": [run], "problem": problem, "view": X0, "radius": 1, "frames": 2, **keys},
        ),
        (sshd.plot.path, {"path": path}),
        (sshd.plot.path, {"path": path, "problem": plane}),
        (sshd.plot.disconnectivity, {"landscape": landscape, "labels": names}),
        (sshd.plot.landscape, {"landscape": landscape, "labels": names}),
        (sshd.plot.landscape, {"landscape": landscape, "thumbnail": lambda ax, p: ax.plot(p.x)}),
        (
            sshd.plot.landscape,
            {"landscape": landscape, "problem": plane, "view": [0, 0], "radius": [2, 1], **keys},
        ),
    ]:
        ax = Figure().subplots()
        assert figure(ax=ax, **arguments) is ax
        assert ax.has_data() or ax.child_axes


PARTS = [
    the_papers_cases,
    table_1,
    a_scheme_of_ones_own,
    a_noisy_gradient,
    a_point_of_any_index,
    free_atoms,
    paths,
    a_steered_landscape,
    transitions,
    a_rotating_condensate,
    figures,
]
