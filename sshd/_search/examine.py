"""The eigenpairs on which the check rests, found without any vector of the search."""

import itertools

import numpy as np

from .._base.checks import Array, Frame, Vector
from .point import Point
from .rows import TINY, lengths
from .spectrum import Sample, Spectrum, lobpcg, rayleigh_ritz, rough_lowest

_ITERATIONS = 5000  # Enough for a stiff problem that has no preconditioner.
_ROWS_PER_GUARD = 4  # The block has one spare row for so many, lest its edge split a cluster.
_SPARE = 5  # An operator's products are dear, so it has these rows instead, which need none.
_TIGHTEST = 1e-6  # This relative residual is asked of an eigenpair at first.
_LOOSEST = 1e-2  # No more than this is ever allowed.
_PATIENCE = 50  # After so many iterations the demand begins to ease.
_OUTLIER = 1e3  # A value counts as at most this many times the block's last, or its error leaks.

# Where products cost gradients.
_AGREEMENT = 1e-3  # Two measures of an eigenvalue that agree to this share leave no doubt of it.
_MOST_GROWTH = 1e3  # The most leeway for a hidden vector's growth: the values must keep six digits.
_HINTED = 3  # The iterations for which the hint is better than the values of random rows.


def examine(point: Point, count: int, whole: bool, hint: Vector) -> tuple[Spectrum, Vector]:
    """The lowest eigenpairs, and the length of each pair's residual."""
    if point.hessian.is_costly and point.space.dimension:
        return _by_differences(point, count, whole, hint)
    if whole:
        return rayleigh_ritz(point, point.space.basis()), np.zeros(point.space.dimension)

    def allowed(values: Vector, iteration: int) -> Vector:
        limits = _limits(values, iteration)
        limits[count:] = np.inf
        return limits

    rows, spare = count + 1 + count // _ROWS_PER_GUARD, 0
    if point.hessian.is_operator:
        rows, spare = count, _SPARE + count // _ROWS_PER_GUARD
    start = rough_lowest(point, point.space.random(rows, count), hint)
    preconditioner = point.preconditioners.suited_to(hint)
    vectors = lobpcg(point, start, preconditioner, allowed, _ITERATIONS, spare).vectors
    return _measured(point, vectors[:count])


def _limits(values: Vector, iteration: int, leeway: float = 1.0) -> Vector:
    """The residuals allowed. Less is asked as time goes on: in a cluster they fall slowly."""
    sizes = np.minimum(np.abs(values), _OUTLIER * abs(values[-1]))
    return sizes * min(_TIGHTEST * max(leeway, (iteration / _PATIENCE) ** 2), _LOOSEST)


def _measured(point: Point, vectors: Frame) -> tuple[Spectrum, Vector]:
    """Take the products afresh, since a long iteration gathers rounding errors."""
    vectors = vectors / lengths(vectors)[:, None]
    images = point.hessian.product(vectors)
    values = np.einsum("ij,ij->i", images, vectors)
    return Spectrum(values, vectors), lengths(images - values[:, None] * vectors)


def _by_differences(point: Point, count: int, whole: bool, hint: Vector) -> tuple[Spectrum, Vector]:
    """One-sided differences cost half. They serve if central ones bear out the lowest pairs."""
    for product in (point.hessian.check_times, point.hessian.times):
        sample = Sample(point, count, product)
        if whole:
            sample.extend(point.space.basis())
        else:
            _davidson(point, sample, count, hint)
        values, vectors = sample.spectrum(None if whole else count)
        residuals = np.zeros(len(values))
        (lowest, vectors[:count]), residuals[:count] = _measured(point, vectors[:count])
        softest, gap = np.abs(values).min(), np.abs(lowest - values[:count]).max()
        agree = point.errors.floor < softest and gap <= _AGREEMENT * softest
        values[:count] = lowest
        if point.model.problem.noise or (agree and (residuals <= _LOOSEST * np.abs(values)).all()):
            break
    return Spectrum(values, vectors), residuals * (not whole)


def _davidson(point: Point, sample: Sample, count: int, hint: Vector) -> None:
    """Fill the sample from random rows until it holds the lowest eigenvectors."""
    sample.extend(rough_lowest(point, point.space.random(count, count), hint))
    iterations = itertools.count()

    def mend(values: Vector, mixing: Array) -> tuple[Array, Frame]:
        iteration, values, mixing = next(iterations), values[:count], mixing[:count]
        # A tight residual guards against an eigenvalue below zero that the random rows barely
        # held. Its share has since grown as Chebyshev's polynomial, so that much less is asked.
        rate = 2 * np.sqrt(abs(values[-1]) / (point.errors.hessian_norm + TINY))
        growth = np.cosh(min(rate * iteration, np.arccosh(_MOST_GROWTH)))
        limits = np.maximum(_limits(values, iteration, growth), point.errors.floor / 2)
        residuals = sample.beyond(mixing)
        poor = residuals[lengths(residuals) > limits]
        inverse = point.preconditioners.suited_to(hint if iteration < _HINTED else values)
        return mixing, inverse(poor) if len(poor) else poor

    sample.improve(mend, _ITERATIONS)
