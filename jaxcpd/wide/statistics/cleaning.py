"""Each column in the units of its moves, without its drift and its spikes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY

Cells = Float[Array, "rows columns"]
ByColumn = Float[Array, " columns"]
IsRead = Bool[Array, "rows #columns"]  # False for gaps and for padding

FARTHEST = 1e15  # values are clipped there, so that their squares fit in float32
MOVE_CLIP = 4.0  # typical moves
SPIKE_CLIP = 3.0  # units, from the median of five
GEOMETRIC_TO_MEAN = 3.56  # of the squares of Gaussian noise
PLAIN_DRIFT = 4.0  # standard errors of the mean move
STRETCHES, DISSENTING = 16, 2  # and how many of their rises may go against a slope
RISE_CLIP = 4.0  # median deviations
LEVELS_SHARE, MOST_LEVELS = 0.05, 12  # with fewer moves, a column has levels and no noise
NOISELESS = 1e-2  # the unit of such a column, as a share of its moves
GAUSSIAN_KURTOSIS = 5.0  # of the departures from the median of five, a fifth of which are 0
QUIETEST, LOUDEST = 0.01, 50.0  # of a cell's volatility


class Traits(NamedTuple):
    """What cleaning learns of each column. Sizes are in its `unit`."""

    unit: ByColumn  # the standard deviation if the noise is white; 0 if the column is constant
    drift: ByColumn  # per row, before the division by the unit; 0 unless it is plain
    blip: ByColumn  # the size of the rare departures that make its tails heavy
    hold: ByColumn  # the mean number of rows for which a value is held
    reach: ByColumn  # its largest level, with any drift
    has_noise: Bool[Array, " columns"]
    is_tied: Bool[Array, " columns"]  # whether most rows repeat the one before


def mean_where(values: Array, is_counted: Array) -> ByColumn:
    count = is_counted.sum(axis=0, dtype=values.dtype)
    return jnp.where(is_counted, values, 0).sum(axis=0) / jnp.maximum(count, 1)


def moves_of(values: Cells, is_read: IsRead) -> tuple[Cells, IsRead]:
    """Return each row less the one before, and whether that row has a reading."""
    earlier = jnp.concatenate([values[:1], values[:-1]])
    return values - earlier, is_read & (jnp.arange(len(values)) > 0)[:, None]


def typical_square(moves: Cells, is_counted: Array) -> ByColumn:
    """Return a winsorised mean square, which a few steps or spikes of any size barely move."""
    squares = moves**2
    typical = GEOMETRIC_TO_MEAN * jnp.exp(mean_where(jnp.log(squares + TINY), is_counted))
    return mean_where(jnp.minimum(squares, MOVE_CLIP**2 * typical), is_counted)


def _padded(values: Cells) -> Cells:
    """Add two rows at each end. They mirror the third and fourth, so that no row meets itself.

    A tile's own padding begins in the same way.
    """
    return jnp.concatenate([values[3:1:-1], values, values[-2:]])


def row_numbers(is_read: IsRead) -> Array:
    """Return the row that each of a tile's rows is or repeats, counted from the middle one."""
    rows, n = jnp.arange(len(is_read)), is_read.any(axis=1).sum()
    return (jnp.where(rows < n, rows, jnp.maximum(2 * n - 3 - rows, n - 4)) - n // 2)[:, None]


def median_of_five(values: Cells) -> Cells:
    padded = _padded(values)
    a, b, c, d, e = (padded[lag : lag + len(values)] for lag in range(5))
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
    return jnp.clip(e, jnp.minimum(low, high), jnp.maximum(low, high))


def volatility(values: Cells) -> Cells:
    """Return the square of the smaller move over two rows, before and after each cell.

    A step makes only one of the two large, so it does not count. Moves over one row would miss
    much of the noise that the median has smoothed.
    """
    padded = _padded(values)
    smaller = jnp.minimum(abs(values - padded[:-4]), abs(padded[4:] - values))
    return jnp.clip(smaller**2, QUIETEST, LOUDEST)


def _plain_slope(values: Cells, is_read: IsRead, drifts: Array) -> ByColumn:
    """Return the slope of a column that `drifts`, or whose stretches agree on one; or else 0.

    It is that of least squares, as a weighted mean of the rises from one stretch to the next. Those
    are winsorised, so that a step is little part of it.
    """
    size = jnp.maximum(is_read.any(axis=1).sum() // STRETCHES, 1)
    stretch = jnp.arange(len(values)) // size
    sums = (stretch == jnp.arange(STRETCHES)[:, None]).astype(values.dtype) @ values
    rises, middle = jnp.diff(sums, axis=0), STRETCHES // 2 - 1
    median = jnp.sort(rises, axis=0)[middle]
    limit = RISE_CLIP * jnp.sort(abs(rises - median), axis=0)[middle]
    weights = np.arange(1, STRETCHES) * np.arange(STRETCHES - 1, 0, -1)
    rise = (weights / weights.sum()).astype(values.dtype) @ jnp.clip(
        rises, median - limit, median + limit
    )
    is_plain = (rises * median <= 0).sum(axis=0) <= DISSENTING
    per_row = ((is_plain | drifts) & (size > 1)).astype(values.dtype) / size**2
    return rise * per_row


@kernel(reorder_sums=True)
def cleaned(values: Cells, is_read: IsRead, clip: Array) -> tuple[Cells, Traits]:
    """Standardise each column, and clip its values to within `clip` of the median of five."""
    values = jnp.clip(values, -FARTHEST, FARTHEST)
    moves, has_move = moves_of(values, is_read)
    count = has_move.sum(axis=0, dtype=values.dtype)
    is_moving = has_move & (moves != 0)
    moving = is_moving.sum(axis=0, dtype=values.dtype)
    has_noise = moving > jnp.minimum(LEVELS_SHARE * count, MOST_LEVELS)

    # A held value seldom moves twice in a row, and a blip always does.
    twice = (is_moving[1:] & is_moving[:-1]).sum(axis=0)
    is_held = 3 * twice < moving

    square = typical_square(moves, is_moving)
    limit = MOVE_CLIP * jnp.sqrt(square)
    drift = mean_where(jnp.clip(moves, -limit, limit), has_move)
    drift = jnp.where(has_noise & (count * drift**2 > PLAIN_DRIFT**2 * square), drift, 0)
    about_drift = mean_where(jnp.minimum((moves - drift) ** 2, limit**2), is_moving)
    unit = jnp.sqrt(jnp.maximum(about_drift, 1e-12 * square) / 2)
    unit *= jnp.where(has_noise, 1, NOISELESS)

    rows = row_numbers(is_read).astype(values.dtype)
    values = (values - drift * rows) * jnp.where(unit > 0, 1 / unit, 0)
    median = median_of_five(values)
    departures = jnp.clip(values - median, -clip, clip)
    squares = jnp.minimum(departures**2, SPIKE_CLIP**2)
    variance = mean_where(squares, is_read)
    excess = mean_where(squares**2, is_read) / (variance + TINY) - GAUSSIAN_KURTOSIS * variance
    slope = has_noise * _plain_slope(median + departures, is_read, drift != 0)
    traits = Traits(
        unit=unit,
        drift=drift + slope * unit,
        blip=jnp.sqrt(jnp.maximum(excess, 0)),
        hold=jnp.where(is_held, count / moving, 1),
        reach=abs(median).max(axis=0) + abs(drift) * count / (unit + TINY),
        has_noise=has_noise,
        is_tied=2 * moving < count,
    )
    return median + departures - slope * rows, traits


@kernel(reorder_sums=True)
def row_volatility(values: Cells, is_read: IsRead, traits: Traits) -> Float[Array, "2 rows"]:
    """Return each row's sum of the untied columns' relative volatility, and their number."""
    is_counted = is_read & (traits.unit > 0) & ~traits.is_tied
    of_cells = jnp.where(is_counted, volatility(values), 0)
    total = of_cells @ (is_read.sum(axis=0) / (of_cells.sum(axis=0) + 1))
    return jnp.stack([total, is_counted.sum(axis=1, dtype=values.dtype)])
