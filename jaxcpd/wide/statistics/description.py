"""Each column's segments as the user sees them: levels or lines, without the outliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.indexing import at
from jaxcpd.wide.statistics.cleaning import (
    FARTHEST,
    ByColumn,
    Cells,
    IsRead,
    median_of_five,
    row_numbers,
)
from jaxcpd.wide.statistics.contrasts import fixed_point_sums


class Rows(NamedTuple):
    segment: AnyArray
    time: AnyArray  # from the middle of that segment
    weights: AnyArray


class Columns(NamedTuple):
    drift: ByColumn  # per row
    outlying: ByColumn  # the distance from the median of five that makes an outlier
    least_share: ByColumn  # of the variance about the segments' means, for slopes to be fitted
    sides: Int[Array, "segments 4 columns"]  # the windows before and after each change


class Description(NamedTuple):
    """Each is (segments, columns)."""

    means: Array
    slopes: Array
    squares: Array  # of the residuals
    beside: Array  # (segments, 2, columns): the mean residuals before and after the segment's end


@kernel("wide", reorder_sums=True)
def described(
    wide: bool, values: Cells, is_read: IsRead, rows: Rows, columns: Columns
) -> tuple[Description, Cells, Bool[Array, " rows"]]:
    """Also return by how much each outlier lies off, with 0 elsewhere, and the rows with any."""
    values = jnp.clip(values, -FARTHEST, FARTHEST)
    drift = columns.drift * row_numbers(is_read).astype(values.dtype)
    median = median_of_five(values - drift) + drift
    precision = jnp.sqrt(jnp.minimum(rows.weights, 1))[:, None]
    is_outlier = is_read & (abs(values - median) * precision > columns.outlying)
    kept = jnp.where(is_outlier, median, values)
    weights = jnp.broadcast_to(jnp.where(is_read, rows.weights[:, None], 0), values.shape)
    time = rows.time[:, None]

    def totals(*terms: Array) -> Array:
        weighted = jnp.stack([weights * term for term in terms], axis=1)
        return jax.ops.segment_sum(
            weighted, rows.segment, columns.sides.shape[0], mode="promise_in_bounds"
        )

    first = totals(jnp.ones_like(time), time, kept)
    mass, moments = first[:, 0], first[:, 1:] / (first[:, :1] + TINY)
    of_rows = at(moments, rows.segment)
    offsets, about_means = time - of_rows[:, 0], kept - of_rows[:, 1]
    spreads, products, squares = totals(offsets**2, offsets * about_means, about_means**2).swapaxes(
        0, 1
    )
    slopes = products / (spreads + TINY)
    share = (slopes * products).sum(axis=0) / (squares.sum(axis=0) + TINY)
    slopes *= share >= columns.least_share

    residuals = about_means - offsets * at(slopes, rows.segment)
    sums, quantum = fixed_point_sums(wide, jnp.hstack([weights * residuals, weights]))
    ends = jnp.take_along_axis(sums[None], jnp.tile(columns.sides, 2), 1, mode="promise_in_bounds")
    beside, masses = jnp.split((ends[:, 1::2] - ends[:, ::2]) * quantum, 2, axis=2)
    means = jnp.where(mass > 0, moments[:, 1] - slopes * moments[:, 0], jnp.nan)
    description = Description(means, slopes, squares - slopes * products, beside / (masses + TINY))
    return description, values - kept, is_outlier.any(axis=1)
