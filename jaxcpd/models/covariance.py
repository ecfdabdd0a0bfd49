"""Changes in the covariance, with or without the mean."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Fits, Floats, Ints, root_mean_square, segment_means
from jaxcpd.inference.assumptions import GAUSSIAN_SEGMENTS
from jaxcpd.inference.columns import changed_columns
from jaxcpd.models.contract import Description, Model, Placement, Problem, Remarks, Series
from jaxcpd.noise.scale import smallest_spread
from jaxcpd.stats.moments import LogDeterminant


@dataclass(frozen=True)
class Variance(Model):
    """m/2 log det of a segment's covariance about the mean of the whole series."""

    assumes = GAUSSIAN_SEGMENTS

    def prepare(self, series: Series, placement: Placement) -> Problem:
        return _problem(series.X.values.astype(np.float64), placement, own_mean=False)


@dataclass(frozen=True)
class MeanVariance(Model):
    """m/2 log det of a segment's covariance about its own mean."""

    assumes = GAUSSIAN_SEGMENTS

    def prepare(self, series: Series, placement: Placement) -> Problem:
        return _problem(series.X.values.astype(np.float64), placement, own_mean=True)


def _problem(values: Floats, placement: Placement, own_mean: bool) -> Problem:
    n, p = values.shape
    placement.memory.require(64 * p * p, f"A covariance of {p:,} columns", "Use mxpbf")
    centre = values.mean(axis=0)
    used = _independent_columns(values - values[0])
    units, approximations = smallest_spread(values[:, used])
    q = max(len(used), 1)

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
        dimension=q * (q + 1) / 2 + q * own_mean,
        min_size=2 * q + 8,
        describe=describe,
        cost_per_row=float(np.log(units).sum()),
        remarks=Remarks(approximations, notes=(left_out,) * (len(used) < p)),
    )


def _independent_columns(shifted: Floats) -> Ints:
    """Judge by first differences, in which one huge common jump does not hide the noise."""
    from scipy import linalg  # slow to import

    steps = np.diff(shifted, axis=0)
    if len(steps) == 0:
        return np.empty(0, np.int64)
    triangle, order = linalg.qr(steps / root_mean_square(steps), mode="r", pivoting=True)
    pivots = abs(np.diag(triangle)) / len(steps) ** 0.5
    return np.sort(order[: len(pivots)][pivots > 1e-6])
