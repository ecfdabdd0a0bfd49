"""Changes in the covariance, with or without the mean."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Table
from jaxcpd.models.changed import changed_columns, segment_means
from jaxcpd.models.contract import Description, Model, Problem
from jaxcpd.models.design import root_mean_square
from jaxcpd.runtime import backend, memory
from jaxcpd.stats.moments import LogDeterminant
from jaxcpd.stats.noise import scale_along_time


@dataclass(frozen=True)
class Variance(Model):
    """m/2 log det of a segment's covariance about the mean of the whole series."""

    def prepare(self, X: Table, y: Table | None) -> Problem:
        return _problem(X.values.astype(np.float64), own_mean=False)


@dataclass(frozen=True)
class MeanVariance(Model):
    """m/2 log det of a segment's covariance about its own mean."""

    def prepare(self, X: Table, y: Table | None) -> Problem:
        return _problem(X.values.astype(np.float64), own_mean=True)


def _problem(values: Floats, own_mean: bool) -> Problem:
    n, p = values.shape
    memory.require(64 * p * p, f"A covariance of {p:,} columns", "Use mxpbf")
    centre = values.mean(axis=0)
    used = _independent_columns(values - values[0])
    units, approximations = smallest_spread(values[:, used])
    q = max(len(used), 1)

    def describe(bounds: Ints, fits: None) -> Description:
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
        dimension=q * (q + 1) / 2 + q * own_mean,
        min_size=2 * q + 8,
        describe=describe,
        cost_per_row=float(np.log(units).sum()),
        notes=(left_out,) * (len(used) < p),
        approximations=approximations,
    )


def smallest_spread(values: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Return the standard deviation below which a column's spread means nothing, and its note.

    A run of equal counts or rounded readings is chance, though its variance is zero.
    """
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    repeats = (np.diff(values, axis=0) == 0).sum(axis=0) > 0.02 * len(values)
    lattice = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf) / 12**0.5
    repeats &= lattice < np.inf
    arithmetic = backend.current().eps ** 0.3 * scale_along_time(values.T, np)
    said = ("Values repeat, so the variance of their rounding was added.",) * bool(repeats.any())
    return np.where(repeats, np.maximum(lattice, arithmetic), arithmetic), said


def _independent_columns(shifted: Floats) -> Ints:
    """Judge by first differences, in which one huge common jump does not hide the noise."""
    from scipy import linalg  # slow to import

    steps = np.diff(shifted, axis=0)
    if len(steps) == 0:
        return np.empty(0, np.int64)
    triangle, order = linalg.qr(steps / root_mean_square(steps), mode="r", pivoting=True)
    pivots = abs(np.diag(triangle)) / len(steps) ** 0.5
    return np.sort(order[: len(pivots)][pivots > 1e-6])
