"""Partial sums at a geometric grid of past rows, from which an alarm is dated and sized.

The grid is that of gridcp, by Moen, Nielsen, Urheim, Tveten and Glad. Tier k holds the last two
rows whose number is an odd multiple of 2^k. So each row replaces one place, and a window is at most
about 1.5 times the next shorter one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.stats.indexing import at, put

TIERS = 20
PLACES = 2 * TIERS + 1  # the last is a spare, for rows with no reading


class Sums(NamedTuple):
    """Over some rows. They are stored as one array, with these six along an axis."""

    errors: Array  # standardised, and then weighted
    variances: Array  # of those
    squares: Array
    readings: Array
    residuals: Array  # weighted by the variances, as are the means
    means: Array

    @property
    def explained(self) -> Array:
        """What a step takes off the squares."""
        return self.errors * self._averaged(self.errors)

    @property
    def mean(self) -> Array:
        """What was expected."""
        return self._averaged(self.means)

    @property
    def shift(self) -> Array:
        """By how much the readings differed from that."""
        return self._averaged(self.residuals)

    def _averaged(self, total: Array) -> Array:
        return total / jnp.where(self.variances > 0, self.variances, jnp.inf)


class Totals(NamedTuple):
    """The sums up to now, since each channel last changed."""

    steps: Int[Array, ""]  # rows that had a reading
    sums: Float[Array, "6 channels"]
    held_rows: Int[Array, " channels"]  # of the outliers that are held, or else -1


class Grid(NamedTuple):
    """The totals as they were before the row at each place."""

    rows: Int[Array, " places"]  # -1 for an empty place
    sums: Float[Array, "places 6 channels"]
    # A channel's own first row since that place, if it was held or restarted; or else -1.
    first_rows: Int[Array, "places channels"]


def no_totals(zeros: Float[Array, " channels"]) -> Totals:
    sums = jnp.stack([zeros] * len(Sums._fields))
    return Totals(jnp.int32(0), sums, jnp.full(len(zeros), -1, jnp.int32))


def empty_grid(totals: Totals) -> Grid:
    copies = (jnp.repeat(x[None], PLACES, axis=0) for x in (totals.sums, totals.held_rows))
    return Grid(jnp.full(PLACES, -1, jnp.int32), *copies)


def with_place(grid: Grid, totals: Totals, row: Array, has_readings: Array) -> tuple[Grid, Totals]:
    """Store the totals before this row, and read them back, which spares XLA a copy."""
    steps = totals.steps + 1
    tier = jnp.minimum(lax.population_count((steps & -steps) - 1), TIERS - 1)
    place = jnp.where(has_readings, 2 * tier + (steps >> (tier + 1)) % 2, PLACES - 1)
    stored = jnp.where(has_readings, row, -1), totals.sums, totals.held_rows
    grid = Grid(*(put(old, place, new) for old, new in zip(grid, stored, strict=True)))
    return grid, Totals(totals.steps, at(grid.sums, place), at(grid.first_rows, place))


def forgotten(totals: Totals, grid: Grid, has_changed: Array, row: Array) -> tuple[Totals, Grid]:
    """Empty the sums of these channels. Their windows start at this row, or at a held one."""
    first_rows = jnp.where(totals.held_rows >= 0, totals.held_rows, row)
    return (
        totals._replace(sums=jnp.where(has_changed, 0, totals.sums)),
        Grid(
            grid.rows,
            jnp.where(has_changed, 0, grid.sums),
            jnp.where(has_changed, first_rows, grid.first_rows),
        ),
    )
