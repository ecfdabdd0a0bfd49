"""From a table to the prefix sums of its columns' own parts, and of their common factors."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.decompose import Given
from jaxcpd.decomposition.regression import Plan
from jaxcpd.runtime.kernels import Kernel, kernel
from jaxcpd.runtime.placement import NeedsFloat64
from jaxcpd.stats.along_time import window_sums
from jaxcpd.wide.seasons import Seasons, fitted_seasons
from jaxcpd.wide.statistics import factors
from jaxcpd.wide.statistics.cleaning import (
    FARTHEST,
    SPIKE_CLIP,
    Cells,
    IsRead,
    Traits,
    cleaned,
    row_volatility,
)
from jaxcpd.wide.statistics.contrasts import LARGEST_SUM, VOLATILITY_ERROR, mass_quantum, prefixes
from jaxcpd.wide.statistics.seasons import periodicity
from jaxcpd.wide.tiles import Tiles

SAMPLED_ROWS = 256  # in which factors are sought
FEWEST_READINGS = 12  # of held values; fewer are levels
LARGEST_ROUNDING = 0.25  # of a column's unit
NEARBY_ROWS = 5  # on each side, over which the table's volatility is smoothed
QUIETEST = 0.3  # of the mean volatility: no row weighs more than such a one
OVERLAP = 1.5  # neighbouring cells share a move, which raises the variance of their mean

ROW_COMPONENTS = Kernel(factors.row_components, (), reorder=False)

Cleaned = tuple[Cells, Traits]


class Survey(NamedTuple):
    """What the first sweep learns."""

    traits: Traits
    periodicity: Floats
    products: Floats  # of the sampled rows' moves


class Prepared(NamedTuple):
    """Arrays by column have the tiles' padding. The factors follow it, where they are counted."""

    tiles: Tiles  # at the stage of `Prefixes`
    units: Floats  # of each column, in the user's
    drift: Floats  # likewise, per row of the table
    seasons: Seasons
    loadings: Floats  # (factors, columns), in those units
    own_units: Floats  # of what the factors leave of each column, and of the factors
    volatility: Floats  # of each row
    weights: Floats  # the user's, over that
    rhythm: int  # rows for each reading

    @property
    def is_peer(self) -> Bools:
        return (self.own_units > 0) & (np.arange(len(self.own_units)) < self.tiles.p)

    def on_host(self, rows: Ints, columns: Ints) -> Floats:
        """Return some rows of a few columns in their units, without their seasons and drifts."""
        season = self.seasons.waves[rows] @ self.seasons.coefficients[:, columns]
        values = self.tiles.on_host(rows, columns) - season - np.outer(rows, self.drift[columns])
        return values / self.units[columns]


def prepared(tiles: Tiles, given: Given, plan: Plan) -> Prepared:
    """Clean the columns, at the rhythm of their readings and without their seasons."""
    has_spikes = plan.spacing.longest_spike >= min(2, tiles.n // 8)
    clip = tiles.dtype(SPIKE_CLIP if has_spikes else FARTHEST)
    survey = _surveyed(tiles, clip, Seasons.none(tiles))
    _require_precision(survey.traits, tiles)
    if (rhythm := _rhythm(survey.traits, tiles.n)) > 1:
        firsts = tiles.rows[tiles.rows.searchsorted(given.known)]
        tiles = tiles.of_rows(np.union1d(tiles.rows[::rhythm], firsts))
        survey = _surveyed(tiles, clip, Seasons.none(tiles))
    seasons = fitted_seasons(tiles, survey.traits, survey.periodicity, given, plan)
    if seasons.periods:
        survey = _surveyed(tiles, clip, seasons)
    loadings = _separate_factors(tiles, survey, clip)

    (total, count), own = tiles.sum_and_join(
        lambda i, tile: (row_volatility(tile[0], tiles.is_read(i), tile[1]), tile[1])
    )
    weights = np.ones(tiles.n) if given.weights is None else given.weights[tiles.rows]
    volatility = _common_volatility(total[: tiles.n] * weights, count[: tiles.n].astype(float))
    weights = weights / volatility
    quanta = np.ceil(weights / weights.mean() / mass_quantum(tiles.length)).astype(np.int32)
    padded = np.pad(quanta, (0, tiles.length - tiles.n))
    tiles.add_stage(
        lambda i, tile: prefixes(tiles.is_wide, tile[0], tiles.is_read(i), tile[1], padded)
    )
    units, drift = survey.traits.unit * tiles.scales, survey.traits.drift * tiles.scales / rhythm
    own_units = own.unit if len(loadings) else 1.0 * (own.unit > 0)
    return Prepared(tiles, units, drift, seasons, loadings, own_units, volatility, weights, rhythm)


def _sampled_rows(tiles: Tiles) -> Any:
    """Return the rows whose moves are sampled, padded with row 0, which has none."""
    rows = np.zeros(min(SAMPLED_ROWS, tiles.length), np.int32)
    count = min(len(rows), tiles.n - factors.LAG)
    rows[:count] = factors.LAG + np.arange(count) * (tiles.n - factors.LAG) // count
    return rows


@kernel(reorder_sums=True)
def _survey(values: Cells, is_read: IsRead, traits: Traits, rows: Array) -> tuple[Array, Array]:
    return factors.row_products(values, rows, traits), periodicity(values, is_read)


def _surveyed(tiles: Tiles, clip: Any, seasons: Seasons) -> Survey:
    """Bring the tiles to the stage of `Cleaned`."""
    rows = _sampled_rows(tiles)

    def of_tile(index: int, tile: Cleaned) -> tuple[Any, Any]:
        products, peaks = _survey(tile[0], tiles.is_read(index), tile[1], rows)
        return products, (tile[1], peaks)

    seasons.start_without(tiles)
    tiles.add_stage(lambda i, values: cleaned(values, tiles.is_read(i), clip))
    products, (traits, peaks) = tiles.sum_and_join(of_tile)
    return Survey(traits, peaks, products)


def _require_precision(traits: Traits, tiles: Tiles) -> None:
    """Give up float32 if a column's noise is lost beside its levels, in its values or its sums."""
    rounding = max(float(np.finfo(np.float32).eps), tiles.n / LARGEST_SUM)
    if tiles.dtype is np.float32 and traits.reach.max() * rounding > LARGEST_ROUNDING:
        raise NeedsFloat64


def _rhythm(traits: Traits, n: int) -> int:
    """Return for how many rows the median column holds its readings."""
    holds = traits.hold[traits.unit > 0]
    hold = float(np.median(holds)) if len(holds) else 1
    return round(hold) if 2 <= hold <= n / FEWEST_READINGS else 1


def _separate_factors(tiles: Tiles, survey: Survey, clip: Any) -> Floats:
    """Take any factors off the columns, and add them as a tile. Return their loadings."""
    p = tiles.dtype(np.count_nonzero((survey.traits.unit > 0) & ~survey.traits.is_tied))
    find = ROW_COMPONENTS if tiles.placement.accelerated else factors.row_components
    components, rows = np.asarray(find(survey.products, p)), _sampled_rows(tiles)
    count = np.count_nonzero(components.any(axis=0))
    if count == 0:
        return np.zeros((0, len(survey.traits.unit)))
    scores, loadings = tiles.sum_and_join(
        lambda _, tile: factors.factor_scores(tile[0], rows, tile[1], components)
    )

    def own_part(index: int, tile: Cleaned) -> Cleaned:
        values = factors.without(tile[0], scores, tiles.part(loadings, index))
        return cleaned(values, tiles.is_read(index), clip)

    tiles.add_stage(own_part)
    as_tile = np.pad(scores, [(0, 0), (0, tiles.width - scores.shape[1])])
    tiles.add_tile(cleaned(as_tile, tiles.is_read(tiles.count), clip))
    return loadings[:count].astype(np.float64)


def _common_volatility(total: Floats, count: Floats) -> Floats:
    """Return each row's variance, from the `total` volatility of so many columns.

    It is a smooth part times the row's own. Each is shrunk by as much as chance would vary it.
    """

    def shrunk(ratios: Floats, cells: Floats) -> Floats:
        by_chance = np.mean(VOLATILITY_ERROR**2 / np.maximum(cells, 1))
        ratios = np.where(cells > 0, ratios, 1)
        return 1 + (ratios - 1) * max(1 - by_chance / (np.mean((ratios - 1) ** 2) + 1e-30), 0)

    total = total * count.sum() / (total.sum() + 1e-30)
    nearby = window_sums(count, NEARBY_ROWS)
    smooth = shrunk(window_sums(total, NEARBY_ROWS) / np.maximum(nearby, 1), nearby / OVERLAP)
    smooth = np.maximum(smooth, QUIETEST)
    own = shrunk(total / np.maximum(count, 1) / smooth, count)
    return np.maximum(smooth * own, QUIETEST)
