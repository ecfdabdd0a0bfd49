"""Changes in the covariance, with or without the mean."""

from dataclasses import dataclass
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Fits, Floats, Ints, root_mean_square, segment_means
from jaxcpd.costs.rounding import is_collinear
from jaxcpd.inference.assumptions import GAUSSIAN_SEGMENTS
from jaxcpd.inference.columns import changed_columns
from jaxcpd.models.contract import (
    Description,
    Model,
    Placement,
    Problem,
    Remarks,
    Series,
    TracedProblem,
)
from jaxcpd.noise.scale import REPEATS, smallest_spread
from jaxcpd.result.subjects import Subject
from jaxcpd.stats.moments import LogDeterminant


@dataclass(frozen=True)
class Variance(Model):
    """m/2 log det of a segment's covariance about the mean of the whole series.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.variance(n=200, changes=[80], ratio=5)
    >>> cpd.pelt(X, model=Variance()).change_points
    array([81])
    """

    assumes = GAUSSIAN_SEGMENTS
    subject = Subject.COVARIANCE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        return _problem(series.X.values.astype(np.float64), placement, own_mean=False)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        return _traced(X, own_mean=False)


@dataclass(frozen=True)
class MeanVariance(Model):
    """m/2 log det of a segment's covariance about its own mean.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.meanvariance(n=200, changes=[80])
    >>> cpd.pelt(X, model=MeanVariance()).change_points
    array([79])
    """

    assumes = GAUSSIAN_SEGMENTS
    subject = Subject.COVARIANCE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        return _problem(series.X.values.astype(np.float64), placement, own_mean=True)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        return _traced(X, own_mean=True)


def _problem(values: Floats, placement: Placement, own_mean: bool) -> Problem:
    n, p = values.shape
    placement.memory.require(64 * p * p, f"A covariance of {p:,} columns", "Use mxpbf")
    centre = values.mean(axis=0)
    used = _independent_columns(values - values[0])
    units, repeats = smallest_spread(values[:, used])
    q = max(len(used), 1)
    dimension, min_size = _sizes(q, own_mean)

    def describe(bounds: Ints, fits: Fits) -> Description:
        lengths = np.diff(bounds)[:, None, None]
        means = segment_means(values, bounds) if own_mean else np.tile(centre, (len(lengths), 1))
        pieces = (values[a:b] - mean for (a, b), mean in zip(pairwise(bounds), means, strict=True))
        covariances = np.stack([z.T @ z for z in pieces]) / lengths
        variances = np.einsum("kii->ki", covariances)[..., None]
        uncertainty = np.dstack([variances, variances * variances.mT + covariances**2]) / lengths
        columns = changed_columns(np.dstack([means, covariances]), uncertainty)
        params = [{"mean": m, "covariance": c} for m, c in zip(means, covariances, strict=True)]
        return Description(params, columns, None)

    left_out = f"Constant or collinear columns were left out: {p - len(used)} of {p}."
    return Problem(
        family=LogDeterminant(q, own_mean),
        rows=(values - centre)[:, used] / units if len(used) else np.zeros((n, 1)),
        dimension=dimension,
        min_size=min_size,
        describe=describe,
        cost_per_row=float(np.log(units).sum()),
        remarks=Remarks((REPEATS,) * bool(repeats.any()), notes=(left_out,) * (len(used) < p)),
    )


def _traced(X: Array, own_mean: bool) -> TracedProblem:
    units, _ = smallest_spread(X)
    is_degenerate = (units == 0).any() | is_collinear(jnp.diff(X, axis=0))
    units = jnp.where(units > 0, units, 1)
    rows = (X - X.mean(axis=0, keepdims=True)) / units[None]
    family = LogDeterminant(X.shape[1], own_mean)
    sizes = _sizes(X.shape[1], own_mean)
    return TracedProblem(family, rows, *sizes, is_degenerate, cost_per_row=jnp.log(units).sum())


def _sizes(q: int, own_mean: bool) -> tuple[float, int]:
    """Return the number of parameters of a segment, and its fewest rows."""
    return q * (q + 1) / 2 + q * own_mean, 2 * q + 8


def _independent_columns(shifted: Floats) -> Ints:
    """Judge by first differences, in which one huge common jump does not hide the noise."""
    from scipy import linalg  # slow to import

    steps = np.diff(shifted, axis=0)
    if len(steps) == 0:
        return np.empty(0, np.int64)
    triangle, order = linalg.qr(steps / root_mean_square(steps), mode="r", pivoting=True)
    pivots = abs(np.diag(triangle)) / len(steps) ** 0.5
    return np.sort(order[: len(pivots)][pivots > 1e-6])
