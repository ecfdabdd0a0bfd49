"""Waiting times."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import EPS, Fits, Ints, segment_means
from jaxcpd.inference.assumptions import WHITE
from jaxcpd.inference.columns import changed_columns
from jaxcpd.models.contract import Description, Model, Placement, Problem, Remarks, Series
from jaxcpd.result.frozen import Stacked
from jaxcpd.stats.moments import MomentCost, Moments


@dataclass(frozen=True)
class Exponential(Model):
    """Independent exponential columns. The cost is m (1 + log mean), summed over them."""

    assumes = WHITE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        values = series.X.values.astype(np.float64)
        series.X.require(values >= 0, "Exponential needs values of at least 0")
        # Zeros are times too short to record, so no mean is believed far below the shortest other.
        shortest = np.where(values > 0, values, np.inf).min(axis=0)
        zeros = (values == 0).any(axis=0) & (shortest < np.inf)
        rounding = EPS**0.6 * values.mean(axis=0)
        units = np.maximum(rounding, np.where(zeros, shortest / 2, 0))
        units = np.where(units > 0, units, 1)

        def describe(bounds: Ints, fits: Fits) -> Description:
            means = segment_means(values, bounds)
            columns = changed_columns(np.log(means + units), 1 / np.diff(bounds)[:, None])
            return Description(Stacked(mean=means), columns, None)

        said = "There are zeros, so half the shortest time was added to each mean."
        return Problem(
            family=LogMean(0),
            rows=values / units,
            dimension=series.X.shape[1],
            min_size=5,
            describe=describe,
            cost_per_row=float((1 + np.log(units)).sum()),
            remarks=Remarks(approximations=(said,) * bool(zeros.any())),
        )


@dataclass(frozen=True)
class LogMean(MomentCost):
    """m log(mean + 1) over the columns, in units of their smallest believable mean."""

    def __call__(self, moments: Moments, origin: Array) -> Array:
        return moments.size * jnp.log1p(jnp.maximum(moments.mean + origin, 0)).sum(axis=0)
