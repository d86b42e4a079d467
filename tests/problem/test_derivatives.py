"""check_derivatives passes right derivatives and names the fault in wrong ones."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sshd
from sshd import Problem, check_derivatives

X = np.array([0.3, -0.7, 0.5])
FORMS = [np.asarray, sparse.csr_matrix, sparse.coo_array, aslinearoperator]
ENERGIES = [
    "x^4 + y^4 + z^4 + x*y*z",
    "x^2 + 2y^2 + 3z^2",
    "(x^2 - 1)^2 + 2(y^2 - 1)^2 + 3(z^2 - 1)^2",
    "3 - cos(x) - cos(y) - cos(z - x)",
    "exp(x) - 1 - x + y^2 + exp(-z^2)",
    "sqrt(1 + x^2 + y^2) - 1 + log(1 + z^2)",
]


def scaled(text, energy=1.0, length=1.0, offset=0.0):
    """Energy, gradient and Hessian of offset + energy * E(x / length)."""
    p = Problem.from_expression(text)
    return (
        lambda x: offset + energy * p.energy(x / length),
        lambda x: energy / length * p.gradient(x / length),
        lambda x: energy / length**2 * p.hessian(x / length),
    )


def check(functions, x, **options):
    energy, gradient, hessian = functions
    return check_derivatives(Problem(gradient, hessian, energy=energy), x, **options)


def times(factor, function):
    return lambda x: factor * function(x)


@pytest.mark.slow
@pytest.mark.parametrize("text", ENERGIES)
@pytest.mark.parametrize(
    ("energy", "length"), [(1, 1), (1e-100, 1), (1e100, 1), (1e-19, 1e-10), (1, 1e12), (1e8, 1e-4)]
)
def test_the_verdict_does_not_depend_on_scale(text, energy, length):
    e, g, h = scaled(text, energy, length)
    for x in (X, 1e-9 * X, 0 * X, np.array([1.0, 0, 0]), 30 * X):
        check((e, g, h), length * x)
    with pytest.raises(ValueError, match="gradient does not match energy.*wrong sign"):
        check((e, times(-1, g), times(-1, h)), length * X)
    with pytest.raises(ValueError, match="hessian does not match gradient.*1.001 times"):
        check((e, g, times(1.001, h)), length * X)


@pytest.mark.parametrize("text", ENERGIES[1:])
@pytest.mark.parametrize(("factor", "message"), [(-1, "wrong sign"), (0.5, "wrong factor")])
def test_a_fault_is_found_from_a_stationary_point(text, factor, message):
    e, g, h = scaled(text)
    assert not g(np.zeros(3)).any()
    with pytest.raises(ValueError, match=f"near x.*{message}"):
        check((e, times(factor, g), times(factor, h)), np.zeros(3))


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("1e15 + sin(x) + y^2", [0.3, 0.4]),
        ("(1e8 + sin(x)) - 1e8 + x^2 + y^2", [0.3, 0.4]),
        ("x^4 - 4x^3 + 6x^2 - 4x + 1 + y^6", [1, 0]),
        ("cos(x) - 1 + x^2 + y^2", [1e-20, 1e-17]),
        ("x^2 + 1e-9*sin(1e6*x) + y^2", [0.3, 0.4]),
        ("sin(2*pi*x) + cos(y)", [1e6, -3e8]),
        ("x*log(x) + sqrt(y)", [1e-12, 1e-7]),
        ("(x/1e-8)^4 + (y/1e8)^4 + x*y", [1e-8, 1e8]),
        ("1/x^12 - 1/x^6 + exp(50y)", [0.01, 5]),
        ("|x| + |y|^3", [1e-6, -0.5]),
        ("0*x + 0*y + 7", [1, 2]),
        ("x + 2y", [0, 0]),
    ],
)
def test_right_derivatives_of_awkward_functions_pass(text, x):
    assert check(scaled(text), x) is None


def test_a_forgotten_term_is_found_beside_a_large_one():
    e, _, _ = scaled("x^2 + y^2 + sin(x)")
    _, g, h = scaled("x^2 + y^2")
    with pytest.raises(ValueError, match=r"gradient .*entry \[0\]"):
        check((e, g, h), [300, 400])
    with pytest.raises(ValueError, match="wrong sign"):
        check((scaled("x^2 + y^2", -1, offset=1e9)[0], g, h), [0.3, 0.4])


def chain(d):
    """A stiff energy with a tridiagonal Hessian, and a smooth point."""
    a = d * sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(d, d), format="csr")
    functions = (
        lambda x: x @ (a @ x) / 2 + np.sum((x * x) ** 2) / 4,
        lambda x: a @ x + x * x * x,
        lambda x: a + sparse.diags_array(3 * x * x),
    )
    return functions, np.sin(np.linspace(0.01, 3.13, d))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("d", [5, 60])
def test_each_form_of_hessian(form, d):
    (e, g, h), x = chain(d)

    def spoilt(*entries):
        fault = np.zeros((d, d))
        for entry in entries:
            fault[entry] = 0.05
        return e, g, lambda x: form(h(x).toarray() + fault)

    check(spoilt(), x)
    with pytest.raises(ValueError, match="hessian at x is not symmetric"):
        check(spoilt((1, 3)), x)
    with pytest.raises(ValueError, match=r"hessian .*entry \[(1, 3|3, 1)\] is 0.05,"):
        check(spoilt((1, 3), (3, 1)), x)
    with pytest.raises(ValueError, match=r"hessian .*entry \[2, 2\]"):
        check(spoilt((2, 2)), x)


def test_one_wrong_entry_among_many_is_named():
    d = 5000
    (e, g, h), x = chain(d)
    calls = []
    check((e, lambda x: calls.append(0) or g(x), h), x)
    assert len(calls) < 500
    fault = np.zeros(d)
    fault[1234] = 0.5
    with pytest.raises(ValueError, match=r"gradient .*entry \[1234\]"):
        check((e, lambda x: g(x) + fault, h), x)
    with pytest.raises(ValueError, match=r"hessian .*entry \[1234, 1234\]"):
        check((None, g, lambda x: h(x) + sparse.diags_array(fault)), x)


@pytest.mark.parametrize("d", [3, 100])
def test_a_gradient_alone_must_be_a_gradient(d):
    (_, g, _), x = chain(d)
    check((None, g, None), x)
    with pytest.raises(ValueError, match="not the derivative of any function"):
        check((None, lambda x: g(x) + 0.1 * np.roll(x, 1), None), x)


def test_the_derivatives_of_a_constraint():
    good = Problem.from_expression("x*y*z", constraint="x^2/4 + y^2 + z^4 = 1; x*y = z")
    c, jacobian, hessians = good.constraint.c, good.constraint.jacobian, good.constraint.hessians

    def check_with(*functions):
        check_derivatives(Problem(good.gradient, constraint=sshd.Equalities(*functions)), X)

    check_with(c, jacobian, hessians)
    check_with(lambda x: x @ x - 1, lambda x: 2 * x, lambda x: 2 * np.eye(3))
    with pytest.raises(ValueError, match="constraint's jacobian.*0.5 times"):
        check_with(lambda x: x @ x - 1, lambda x: x)
    with pytest.raises(ValueError, match=r"constraint's jacobian.*entry \[1, 2\]"):
        check_with(c, lambda x: jacobian(x) * [[1, 1, 1], [1, 1, -1]])
    with pytest.raises(ValueError, match="constraint's hessians.*wrong sign"):
        check_with(c, jacobian, times(-1, hessians))


def test_functions_as_people_write_them():
    buffer = np.empty(3)

    def gradient(x):
        buffer[:] = [math.log(t) + 1 for t in x]  # math.log raises outside its domain.
        x[:] = 0
        return buffer

    x = np.array([1e-3, 0.5, 2])
    check((lambda x: sum(t * math.log(t) for t in x), gradient, lambda x: np.diag(1 / x)), x)
    assert x.tolist() == [1e-3, 0.5, 2]
    single = [lambda x, f=f: np.float32(f(np.float32(x))) for f in scaled(ENERGIES[3])]
    check(single, X)
    with pytest.raises(ValueError, match="wrong sign"):
        check((single[0], times(-1, single[1]), None), X)


def test_rtol_admits_an_approximate_hessian():
    e, g, h = scaled(ENERGIES[0])
    check((e, g, times(1.0001, h)), X, rtol=1e-3)
    with pytest.raises(ValueError, match="1.0001 times"):
        check((e, g, times(1.0001, h)), X)


@pytest.mark.parametrize(
    ("problem", "x", "message"),
    [
        (sshd.problems.rosenbrock(-1, 5.5), [1, 2], "x must have 3 entries"),
        (sshd.problems.rosenbrock(-1, 5.5), [1, 2, np.nan], "x must be finite"),
        (Problem(lambda x: x[:2]), X, "gradient must give shape"),
        (Problem(lambda x: x, lambda x: x), X, "hessian must give shape"),
        (Problem(np.log), X, "gradient is not finite at x"),
        (Problem(np.sqrt), [0, 1], "not finite on all sides"),
    ],
)
def test_what_cannot_be_checked_is_refused(problem, x, message):
    with pytest.raises(ValueError, match=message):
        check_derivatives(problem, x)
