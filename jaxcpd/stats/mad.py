"""Each column's noise scale, from first differences so that changes barely move it.

The formulas take the array library as `xp`: on CPU, NumPy sorts many times faster than XLA.
Time is the last axis throughout.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.columns import as_columns

MAD_TO_SCALE = 1.4826 / math.sqrt(2)
BLIP_TO_SCALE = 0.4  # the sub-Gaussian scale of a rare 0/1 event
NOISE_FREE_SCALE = 1e-4  # of the smallest step: any step then passes any threshold


def noise_scale(X: ArrayLike) -> Float[Array, " p"]:
    """Estimate each column's noise as 1.4826 * MAD(first differences) / sqrt(2).

    Where many differences are equal the MAD is zero or coarse. Such a column gets the root mean
    square of its differences; a noise-free staircase gets a tiny scale, and a constant one 0.

    >>> round(noise_scale(jnp.array([0.0, 1.0, -1.0, 2.0, 0.5, 0.0])).item(), 2)
    1.57
    """
    return scale_along_time(as_columns(X).T, jnp)


def scale_along_time(series: AnyArray, xp: Any) -> AnyArray:
    """Return `noise_scale` for series whose last axis is time."""
    if series.shape[-1] < 2:
        return xp.zeros(series.shape[:-1], series.dtype)
    if xp is np:
        steps = np.subtract(series[..., 1:], series[..., :-1], order="C", dtype=np.float64)
        steps.sort()
    else:
        steps = jnp.sort(jnp.diff(series))
    magnitude = abs(series[..., 0].astype(steps.dtype)) + abs(steps[..., 0]) + abs(steps[..., -1])
    rounding = 4 * xp.finfo(steps.dtype).eps * magnitude
    mad = sorted_mad(steps, xp)
    tied = (mad <= rounding) | _has_ties_at_median(steps, rounding)
    scale = MAD_TO_SCALE * mad
    if xp is not np:
        return jnp.where(tied, _tied_scale(series, mad <= rounding, rounding, jnp), scale)
    if tied.any():
        chosen = series[tied].astype(np.float64)
        scale[tied] = _tied_scale(chosen, (mad <= rounding)[tied], rounding[tied], np)
    return scale


def sorted_mad(ordered: AnyArray, xp: Any) -> AnyArray:
    """Return the median absolute deviation of sorted values, without sorting again."""
    m = ordered.shape[-1]
    median = (ordered[..., (m - 1) // 2, None] + ordered[..., m // 2, None]) / 2

    def deviation(rank: int) -> AnyArray:
        # The `rank` values nearest to the median are consecutive.
        below, above = median - ordered[..., : m - rank + 1], ordered[..., rank - 1 :] - median
        return xp.maximum(below, above).min(axis=-1)

    return deviation(m // 2 + 1) if m % 2 else (deviation(m // 2) + deviation(m // 2 + 1)) / 2


def _has_ties_at_median(ordered: AnyArray, rounding: AnyArray) -> AnyArray:
    m = ordered.shape[-1]
    middle, reach = m // 2, max(3, m // 64)
    if middle + reach >= m:
        return False
    below = ordered[..., middle] - ordered[..., middle - reach]
    above = ordered[..., middle + reach] - ordered[..., middle]
    return (below <= rounding) | (above <= rounding)


def _tied_scale(series: AnyArray, mostly_flat: AnyArray, rounding: AnyArray, xp: Any) -> AnyArray:
    """Return the scale of series that take few values: counts, flags and noise-free steps."""
    n = series.shape[-1]
    sizes = abs(xp.diff(series))
    moves = sizes > rounding[..., None]
    ordered = xp.sort(xp.where(moves, sizes, xp.inf))
    count = moves.sum(axis=-1, keepdims=True)
    typical = xp.take_along_axis(ordered, xp.maximum(count - 1, 0) // 2, axis=-1)
    typical = xp.where(count > 0, typical, 1)
    relative = xp.minimum(sizes / typical, 6)  # a huge change must not count as noise
    spread = typical[..., 0] * xp.sqrt((relative**2).mean(axis=-1) / 2)

    # A blip is a level that lasts only a few rows: noise, where a lasting level is a change.
    short = min(3, max(1, n // 10))
    blip = xp.maximum(sizes[..., :short].max(axis=-1), sizes[..., -short:].max(axis=-1))
    for gap in range(1, min(short + 1, n - 1)):
        blip = xp.maximum(blip, xp.minimum(sizes[..., gap:], sizes[..., :-gap]).max(axis=-1))

    # Rounding in the prefix sums must stay below the scale.
    floor = 10 * n**1.5 * xp.finfo(sizes.dtype).eps * xp.ptp(series, axis=-1)
    noise_free = xp.maximum(NOISE_FREE_SCALE * ordered[..., 0], floor)
    flat = xp.where(blip > rounding, xp.maximum(spread, BLIP_TO_SCALE * blip), noise_free)
    return xp.where(count[..., 0] > 0, xp.where(mostly_flat, flat, spread), 0)
