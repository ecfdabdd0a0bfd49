"""Each column's noise scale, from first differences so that changes barely move it.

The formulas take the array library as `xp`: on CPU, NumPy finds medians far faster than XLA.
Time is the last axis throughout.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcpd.arrays import EPS, AnyArray, Bools, Floats
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.columns import as_shifted_columns, at_least_float32
from jaxcpd.stats.indexing import in_order, materialise

MAD_TO_SCALE = 1.4826 / math.sqrt(2)
BLIP_TO_SCALE = 0.4  # the sub-Gaussian scale of a rare 0/1 event
NOISE_FREE_SCALE = 1e-4  # of the smallest step: any step then passes any threshold
LONGEST_BLIP = 3  # rows
# So many steps on one side of the median must equal it, for the MAD to count as coarse.
FEWEST_TIES = 3
STEPS_PER_TIE = 64
FEWEST_SELECTED = 256  # rows; NumPy sorts fewer as fast as it selects among them


def noise_scale(X: ArrayLike) -> Float[Array, " p"]:
    """Estimate each column's noise as 1.4826 * MAD(first differences) / sqrt(2).

    Where many differences are equal the MAD is zero or coarse. Such a column gets the root mean
    square of its differences; a noise-free staircase gets a tiny scale, and a constant one 0.

    Args:
        X: Rows are time.

    Returns:
        A standard deviation for each column.

    >>> round(noise_scale(jnp.array([0.0, 1.0, -1.0, 2.0, 0.5, 0.0])).item(), 2)
    1.57
    """
    X = as_shifted_columns(X)
    return scale_along_time(at_least_float32(X).T, jnp).astype(X.dtype)


def scale_along_time(series: AnyArray, xp: Any, n: Any = None) -> AnyArray:
    """Return `noise_scale` for series whose last axis is time.

    With a traced `n`, only the first n rows count, and there is at least one more that repeats
    the last of them.
    """
    if series.shape[-1] < 2:
        return xp.zeros(series.shape[:-1], series.dtype)
    is_padded, n = n is not None, series.shape[-1] if n is None else n
    if xp is np:
        steps = np.subtract(series[..., 1:], series[..., :-1], order="C", dtype=np.float64)
    else:
        steps = jnp.diff(series)
    level = abs(series).max(axis=-1) if is_padded else abs(series[..., 0].astype(steps.dtype))
    rounding = 4 * xp.finfo(steps.dtype).eps * (level + 2 * abs(steps).max(axis=-1))
    is_long = xp is np and n > FEWEST_SELECTED
    mad, has_ties = (_by_selection if is_long else _by_sorting)(steps, n - 1, rounding)
    flat = mad <= rounding
    tied = flat | has_ties
    scale: AnyArray = MAD_TO_SCALE * mad
    if xp is np:
        if tied.any():
            chosen = series[tied].astype(np.float64)
            scale[tied] = _tied_scale(chosen, n, flat[tied], rounding[tied], EPS, np)
        return scale
    # A padded series is computed again in float64 if float32 is not enough for its scale.
    eps = EPS if is_padded else float(jnp.finfo(steps.dtype).eps)
    tied |= n < 2

    def mended(scale: AnyArray, series: AnyArray) -> AnyArray:
        return jnp.where(tied, _tied_scale(series, n, flat, rounding, eps, jnp), scale)

    if not is_padded:
        return mended(scale, series)

    # Under `vmap` a condition would always sort again. A loop runs only if some series needs it,
    # and the barrier keeps XLA from moving the work out of it.
    def once(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return mended(*materialise((state[0], series))), ~state[1]

    return lax.while_loop(lambda state: state[1], once, (scale, tied.any()))[0]


def _by_sorting(steps: AnyArray, m: Any, rounding: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the MAD of the first m steps, and whether many of them equal their median."""
    xp, size = namespace(steps), steps.shape[-1]
    if xp is np:
        ordered: AnyArray = np.sort(steps)
    else:
        ordered = in_order(jnp.where(jnp.arange(size) < m, steps, jnp.inf))
    median = (ordered[..., (m - 1) // 2] + ordered[..., m // 2])[..., None] / 2

    def deviation(rank: Any) -> AnyArray:
        # The `rank` values nearest to the median are consecutive.
        if isinstance(rank, int):
            lowest, highest = ordered[..., : m - rank + 1], ordered[..., rank - 1 :]
        else:
            lowest, highest = ordered, ordered[..., (jnp.arange(size) + rank - 1).clip(0, size - 1)]
        return xp.maximum(median - lowest, highest - median).min(axis=-1)

    middle, reach = m // 2, xp.maximum(FEWEST_TIES, m // STEPS_PER_TIE)
    has_room = middle + reach < m
    below = ordered[..., middle] - ordered[..., middle - reach * has_room]
    above = ordered[..., middle + reach * has_room] - ordered[..., middle]
    has_ties = has_room & (xp.minimum(below, above) <= rounding)
    if isinstance(m, int) and m % 2:
        return deviation(m // 2 + 1), has_ties
    return (deviation((m + 1) // 2) + deviation(m // 2 + 1)) / 2, has_ties


def _by_selection(steps: Floats, m: int, rounding: Floats) -> tuple[Floats, Bools]:
    """As `_by_sorting`, in linear time. It overwrites the steps."""
    middle, reach = m // 2, max(FEWEST_TIES, m // STEPS_PER_TIE)

    def median_of(values: Floats) -> Floats:
        values.partition(middle)
        lower = values[..., middle] if m % 2 else values[..., :middle].max(axis=-1)
        return (lower + values[..., middle]) / 2

    median = median_of(steps)
    below = steps[..., :middle] >= (steps[..., middle] - rounding)[..., None]
    above = steps[..., middle + 1 :] <= (steps[..., middle] + rounding)[..., None]
    ties = np.maximum(below.sum(axis=-1, dtype=np.int32), above.sum(axis=-1, dtype=np.int32))
    steps -= median[..., None]
    return median_of(np.abs(steps, out=steps)), ties >= reach


def _tied_scale(
    series: AnyArray, n: Any, mostly_flat: AnyArray, rounding: AnyArray, eps: float, xp: Any
) -> AnyArray:
    """Return the scale of series that take few values: counts, flags and noise-free steps."""
    sizes = abs(xp.diff(series))
    moves = sizes > rounding[..., None]
    ordered = (np.sort if xp is np else in_order)(xp.where(moves, sizes, xp.inf))
    count = moves.sum(axis=-1, keepdims=True)
    typical = xp.take_along_axis(ordered, xp.maximum(count - 1, 0) // 2, axis=-1)
    typical = xp.where(count > 0, typical, 1)
    relative = xp.minimum(sizes / typical, 6)  # a huge change must not count as noise
    mean_square = (relative**2).sum(axis=-1) / xp.maximum(n - 1, 1)
    spread = typical[..., 0] * xp.sqrt(xp.where(count[..., 0] > 0, mean_square, 1) / 2)

    # A blip is a level that lasts only a few rows: noise, where a lasting level is a change.
    short, step = xp.clip(n // 10, 1, LONGEST_BLIP), xp.arange(sizes.shape[-1])
    edge = xp.where(count > 1, short, 1)  # a lone step needs only two rows on each side
    step = step.reshape((1,) * (sizes.ndim - 1) + step.shape)
    blip = (sizes * ((step < edge) | (step >= n - 1 - edge))).max(axis=-1)
    for gap in range(1, min(LONGEST_BLIP + 1, sizes.shape[-1])):
        returned = xp.minimum(sizes[..., gap:], sizes[..., :-gap]).max(axis=-1)
        blip = xp.maximum(blip, returned * (gap <= short))

    # Rounding in the prefix sums must stay below the scale.
    floor = 10 * n**1.5 * eps * xp.ptp(series, axis=-1)
    noise_free = xp.maximum(NOISE_FREE_SCALE * xp.minimum(ordered[..., 0], typical[..., 0]), floor)
    flat = xp.where(blip > rounding, xp.maximum(spread, BLIP_TO_SCALE * blip), noise_free)
    return xp.where(count[..., 0] > 0, xp.where(mostly_flat, flat, spread), 0)
