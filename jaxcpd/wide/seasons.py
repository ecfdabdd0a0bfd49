"""The table's periods, from its most periodic columns, and every column's season."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.choices import periods_of
from jaxcpd.decomposition.decompose import Given
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.sample import harmonics_of, standardised
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.lockstep import Schedule, on_numpy
from jaxcpd.stats.along_time import TINY
from jaxcpd.wide.statistics.cleaning import Traits
from jaxcpd.wide.statistics.factors import without
from jaxcpd.wide.statistics.seasons import harmonics, shrunk
from jaxcpd.wide.tiles import Tiles

MOST_COLUMNS = 8  # in which periods are sought
LEAST_PERIODICITY = 3.0  # a weaker peak does not pass the test that follows
FEWEST_WAVES = 12  # as the factors have, so that the two share compiled code


class Seasons(NamedTuple):
    periods: list[float]
    waves: Floats  # (the table's rows, waves)
    coefficients: Floats  # (waves, columns), in the user's units

    @staticmethod
    def none(tiles: Tiles) -> "Seasons":
        return Seasons([], np.zeros((len(tiles.values), 0)), np.zeros((0, len(tiles.scales))))

    def start_without(self, tiles: Tiles) -> None:
        """Bring the tiles back to the table's values, less these seasons."""
        tiles.start_again()
        if not self.periods:
            return
        waves = self.waves[tiles.padded_rows].astype(tiles.dtype)

        def stage(index: int, values: Floats) -> Floats:
            coefficients = tiles.part(self.coefficients, index) / tiles.part(tiles.scales, index)
            return without(values, waves, coefficients.astype(tiles.dtype))

        tiles.add_stage(stage)


def fitted_seasons(
    tiles: Tiles, traits: Traits, periodicity: Floats, given: Given, plan: Plan
) -> Seasons:
    """Fit the named periods, or those that are found, to tiles that are cleaned."""
    periods = given.periods
    if periods is None:
        periods = _found_periods(tiles, np.where(traits.is_tied, 0, periodicity), given, plan)
    if not periods:
        return Seasons.none(tiles)
    position = given.clock.position
    step = float(np.median(np.diff(position[tiles.rows])))
    frequencies = harmonics_of(periods, position[-1] + 1, tiles.n // 2, step)
    if len(frequencies) == 0:
        return Seasons.none(tiles)
    angles = np.outer(position, frequencies)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    spare = bucket(waves.shape[1], FEWEST_WAVES) - waves.shape[1]
    solver = _solver(waves[tiles.rows], round(max(periods) / step))
    errors = np.linalg.norm(np.diff(solver, axis=0, prepend=0, append=0), axis=0) + TINY
    solver = tiles.padded(np.pad(solver, [(1, 0), (0, spare)])).T
    _, coefficients = tiles.sum_and_join(
        lambda i, tile: ((), harmonics(tile[0], tiles.is_read(i), tile[1], solver))
    )
    if (is_fitted := coefficients.any(axis=0)).any():
        coefficients[: len(errors)] = shrunk(coefficients[: len(errors)], errors, is_fitted)
    waves = np.pad(waves, [(0, 0), (0, spare)])
    return Seasons(list(periods), waves, coefficients * traits.unit * tiles.scales)


def _found_periods(tiles: Tiles, periodicity: Floats, given: Given, plan: Plan) -> list[float]:
    columns = np.argsort(-periodicity, kind="stable")[:MOST_COLUMNS]
    columns = columns[periodicity[columns] > LEAST_PERIODICITY]
    if len(columns) == 0:
        return []
    values, clock = tiles.on_host(tiles.rows, columns).T, given.clock.at(tiles.rows)
    sample, _ = standardised(values, np.ones(tiles.n), clock, np.zeros((0, tiles.n)))
    return on_numpy(periods_of(sample, plan._replace(schedule=Schedule.ALONE), tiles.p))


def _solver(waves: Floats, cycle: int) -> Floats:
    """Return the (moves, waves) weights that fit the waves' moves beside a drift.

    They taper over a cycle at each end, or else the first and last rows' noise would count as a
    long season.
    """
    moves = np.diff(waves, axis=0)
    rows = np.arange(len(moves))
    taper = np.minimum((np.minimum(rows, rows[::-1]) + 1) / cycle, 1)[:, None]
    moves -= (taper * moves).sum(axis=0) / taper.sum()
    return taper * moves @ np.linalg.pinv((taper * moves).T @ moves, 1e-10, hermitian=True)
