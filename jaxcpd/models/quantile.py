"""A change in a quantile, such as the median."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.models.changed import changed_columns
from jaxcpd.models.contract import Description, Model, Problem
from jaxcpd.models.costs.order_statistics import CheckLoss
from jaxcpd.result.frozen import Stacked
from jaxcpd.stats.noise import scale_along_time

ROWS_PER_BLOCK = 25


@dataclass(frozen=True)
class Quantile(Model):
    """The check loss about each column's quantile at `level`, by default the median.

    It is divided by level (1 - level) / density, so that gains behave like a likelihood's.
    """

    level: float = 0.5

    def __post_init__(self) -> None:
        options.probability("level", self.level)

    def prepare(self, X: Table, y: Table | None) -> Problem:
        values, q = X.values.astype(np.float64), self.level
        centre = np.median(values, axis=0)
        units = q * (1 - q) * _inverse_density(values - centre, q)
        varying, units = int((units > 0).sum()), np.where(units > 0, units, 1)

        def describe(bounds: Ints, fits: Floats) -> Description:
            quantiles, lengths = centre + units * fits, np.diff(bounds)
            columns = changed_columns(fits, 1 / (q * (1 - q) * lengths[:, None]))
            return Description(
                Stacked(quantile=quantiles), columns, values - np.repeat(quantiles, lengths, axis=0)
            )

        return Problem(
            family=CheckLoss(q),
            rows=(values - centre) / units,
            dimension=max(varying, 1),
            min_size=math.ceil(4 / min(q, 1 - q)),
            describe=describe,
        )


def _inverse_density(values: Floats, q: float) -> Floats:
    """The larger of a Gaussian's, and the spacing of quantiles about local medians."""
    gaussian = scale_along_time(values.T, np) / NormalDist().pdf(NormalDist().inv_cdf(q))
    if (n := len(values) // ROWS_PER_BLOCK * ROWS_PER_BLOCK) == 0:
        return gaussian
    blocks, half = values[:n].reshape(-1, ROWS_PER_BLOCK, values.shape[1]), min(q, 1 - q) / 2
    residuals = (blocks - np.median(blocks, axis=1, keepdims=True)).reshape(n, -1)
    low, high = np.quantile(residuals, [q - half, q + half], axis=0)
    return np.maximum(gaussian, (high - low) / (2 * half))
