"""Waiting times."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import EPS, AnyArray, Fits, Ints, segment_means
from jaxcpd.inference.assumptions import WHITE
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
from jaxcpd.result.frozen import Stacked
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.moments import MomentCost, Moments

MIN_SIZE = 5


@dataclass(frozen=True)
class Exponential(Model):
    """Independent exponential columns. The cost is m (1 + log mean), summed over them.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.exponential(n=200, changes=[80], ratio=20)
    >>> cpd.pelt(X, model=Exponential()).change_points
    array([79])
    """

    assumes = WHITE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        values = series.X.values.astype(np.float64)
        series.X.require(values >= 0, "Exponential needs values of at least 0")
        units, zeros = _smallest_means(values)

        def describe(bounds: Ints, fits: Fits) -> Description:
            means = segment_means(values, bounds)
            columns = changed_columns(np.log(means + units), 1 / np.diff(bounds)[:, None])
            return Description(Stacked(mean=means), columns, None)

        message = "There are zeros, so half the shortest time was added to each mean."
        return Problem(
            family=LogMean(0),
            rows=values / units,
            dimension=series.X.shape[1],
            min_size=MIN_SIZE,
            describe=describe,
            cost_per_row=float((1 + np.log(units)).sum()),
            remarks=Remarks(approximations=(message,) * bool(zeros.any())),
        )

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        units, _ = _smallest_means(X)
        return TracedProblem(
            family=LogMean(0),
            rows=X / units[None],
            dimension=X.shape[1],
            min_size=MIN_SIZE,
            is_invalid=(X < 0).any(),
            cost_per_row=(1 + jnp.log(units)).sum(),
        )


def _smallest_means(values: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Zeros are times too short to record, so no mean is believed far below the shortest other."""
    xp = namespace(values)
    shortest = xp.where(values > 0, values, xp.inf).min(axis=0)
    zeros = (values == 0).any(axis=0) & (shortest < xp.inf)
    rounding = EPS**0.6 * values.mean(axis=0)
    units = xp.maximum(rounding, xp.where(zeros, shortest / 2, 0))
    return xp.where(units > 0, units, 1), zeros


@dataclass(frozen=True)
class LogMean(MomentCost):
    """m log(mean + 1) over the columns, in units of their smallest believable mean."""

    def __call__(self, moments: Moments, origin: Array) -> Array:
        return moments.size * jnp.log1p(jnp.maximum(moments.mean + origin, 0)).sum(axis=0)
