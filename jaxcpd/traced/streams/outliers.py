"""An error that is far out is held until the channel's next reading, and counts if that agrees."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxcpd.stats.indexing import materialise, total
from jaxcpd.traced.streams.baseline import Baseline

OUTLYING = 4.0  # standard deviations
CONFIRMING = 0.75  # of the limit, which the next error must pass on the same side
LASTING = 1 / 3  # of the held error, which the next must also pass
FAR = 4  # times the reach
FEWEST_IN_ROW = 4  # channels; among fewer, an outlying row has an outlying cell


class Errors(NamedTuple):
    """One row's errors of prediction, each given the other columns."""

    white: Array  # standardised; 0 where there is no reading
    is_read: Array
    weight: Array  # in a sum
    skewness: Array  # that the variance function implies
    information: Array  # on the variance, where that of a Gaussian reading with a known mean is 1


class Judged(NamedTuple):
    """How those errors count."""

    white: Array  # less the echo of a held error that is confirmed
    kept: Array  # what counts towards the level now, winsorised
    square: Array  # winsorised, unless it is of a rare event
    released: Array  # the held error that this reading confirms, in full; or 0
    credited: Array  # what the held error now counts for
    is_counted: Array  # whether the reading counts towards the level
    is_spread: Array  # whether it counts towards the spread
    held: Array  # the errors that wait for the next reading; or 0


def judged(baseline: Baseline, errors: Errors, held: Array, echo: Array) -> Judged:
    """Set lone outliers aside, in single cells or in whole rows.

    The limit is wider on the side of the long tail, and a lone outlier there counts as one usual
    jump. So a rare event is no outlier, and events that come one at a time still add up. The `echo`
    is what a held error would have added to this prediction, had it been believed.
    """
    white, is_read, skewness = errors.white, errors.is_read, errors.skewness + baseline.skewness
    low = -OUTLYING * (1 - jnp.minimum(skewness, 0))
    high = OUTLYING * (1 + jnp.maximum(skewness, 0))
    before = jnp.clip(held, low, high)
    is_waiting = is_read & (held != 0)
    is_confirmed = (before == high) & (white > jnp.maximum(CONFIRMING * high, LASTING * held))
    is_confirmed |= (before == low) & (white < jnp.minimum(CONFIRMING * low, LASTING * held))
    # Rare events come several at a time by chance, so they make no row outlying.
    is_in_row = is_read & (abs(errors.skewness) < 1)
    is_lone_row, is_second_row = _rows(white * is_in_row, held * is_in_row, is_in_row)
    is_confirmed |= is_second_row & (white * held > (CONFIRMING * OUTLYING) ** 2)
    is_confirmed = materialise(is_confirmed)
    limited = jnp.clip(white, low, high)
    is_outlier = (limited != white) | (is_lone_row & is_in_row)
    is_suspect = materialise(is_outlier & ~is_confirmed)
    is_released = materialise(is_waiting & ~is_suspect & (is_confirmed | is_second_row))

    # Beyond anything that noise gives, it counts for enough to pass any threshold soon.
    reach = jnp.where(abs(white) > FAR * baseline.reach * abs(limited), baseline.reach, 1)
    credited = jnp.where(is_confirmed, reach * limited, before)
    jump = jnp.clip(held, jnp.minimum(skewness, 0), jnp.maximum(skewness, 0))
    jump *= is_waiting & (before != held)
    white = materialise(white - is_released * echo)
    return Judged(
        white=white,
        kept=materialise(jnp.where(is_suspect, 0, jnp.clip(white, low, high))),
        square=jnp.minimum(white**2, OUTLYING**2 * (1 + errors.skewness**2)),
        released=jnp.where(is_released, held, 0),
        credited=materialise(jnp.where(is_released, credited, jump)),
        is_counted=is_read & ~is_suspect,
        is_spread=is_read & (~is_suspect | is_waiting),
        held=jnp.where(is_read, jnp.where(is_suspect, white, 0), held),
    )


def _rows(white: Array, held: Array, is_read: Array) -> tuple[Array, Array]:
    """Tell whether the row is far out by itself, and whether it repeats the one that is held."""
    if len(white) < FEWEST_IN_ROW:
        return jnp.array(False), jnp.array(False)
    now, before = (jnp.clip(x, -OUTLYING, OUTLYING) for x in (white, held))
    terms = is_read.astype(now.dtype), now * now, now * before, before * before
    count, squares, products, held_squares = total(*terms)
    # This is four standard errors of a chi-square, and one outlying cell.
    margin = OUTLYING * jnp.sqrt(2 * count) + OUTLYING**2
    least_correlation = jnp.minimum(OUTLYING / jnp.sqrt(count), 0.5)
    is_repeated = products > jnp.maximum(
        margin / 2, least_correlation * jnp.sqrt(squares * held_squares)
    )
    return materialise(((squares > count + margin) & ~is_repeated, is_repeated))
