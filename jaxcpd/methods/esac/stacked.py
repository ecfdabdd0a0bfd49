"""A stack of series in noise units, as prefix sums that stay on the device."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcpd.arrays import Floats, Ints, ragged_range
from jaxcpd.costs.rounding import cusum_magnitude
from jaxcpd.inputs.stack import Stack, at_places
from jaxcpd.methods.esac.levels import mean_and_squares
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.cumulative import prefix_sums
from jaxcpd.stats.mad import scale_along_time


class StackedColumns:
    """The `Columns` of a `Stack`. Only a few numbers per row and per column reach the host."""

    def __init__(self, stack: Stack, known: Floats | None, placement: Placement) -> None:
        self.stack, self.edges, self.placement = stack, stack.edges, placement
        count, p = stack.origins.shape
        given = None if known is None else placement.padded(known, stack.values.shape[2])
        self.prefix, *small = _standardised(stack.values, stack.lengths, given)
        centres, scales, squares, peaks = (np.asarray(x, np.float64)[:count] for x in small)
        placement.require_precision(cusum_magnitude(peaks.max()))
        self.centres: Floats = stack.origins + centres[:, :p]
        self.scales: Floats = scales[:, :p] if known is None else np.tile(known, (count, 1))
        self.row_squares: Floats = squares[ragged_range(stack.lengths[:count])]

    def at_rows(self, rows: Ints) -> Floats:
        places = self.stack.places(rows.ravel())
        found = at_places(self.prefix, self.placement.padded(places, coarse_bucket(len(places))))
        sums = np.asarray(found)[: len(places), : self.scales.shape[1]]
        return sums.astype(np.float64).reshape(*rows.shape, -1)

    def fit_directly(self, series: int, start: int, end: int) -> tuple[Floats, float]:
        values, first = np.asarray(self.stack[series].X.values), self.edges[series]
        return mean_and_squares(values[start - first : end - first], self.scales[series])


def standardised(X: Float[Array, "rows p"], n: Array, scales: Array | None) -> tuple[Array, ...]:
    """Return the prefix sums of the first n rows in noise units, which are 0 at both ends.

    Also return the centres, the scales, each row's sum of squares, and the largest number met.
    """
    scales = scale_along_time(X.T, jnp, n) if scales is None else scales
    row = jnp.arange(len(X))[:, None]
    weights = 1 / jnp.where(scales > 0, scales, jnp.inf)[None]
    centres = jnp.where(row < n, X, 0).sum(axis=0, keepdims=True) / n
    z = jnp.where(row < n, (X - centres) * weights, 0)
    prefix = prefix_sums(z[:-1], wide=True)
    prefix -= jnp.minimum(row / n, 1) * prefix[-1:]  # what rounding left of the mean
    peak = jnp.maximum(abs(prefix).max(), abs(X * weights).max())
    return prefix, centres[0], scales, (z**2).sum(axis=1), peak


@kernel()
def _standardised(values: Array, lengths: Array, scales: Array | None) -> tuple[Array, ...]:
    return jax.vmap(standardised, (0, 0, None))(values, lengths, scales)
