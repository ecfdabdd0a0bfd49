"""A large series is fitted on the means of blocks, and its changes are then placed on the rows.

Blocks also end at every strong local contrast, so a short segment or a sudden step stays sharp.
"""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.regression import MOST_ROWS, Plan
from jaxcpd.decomposition.sample import Sample, as_columns
from jaxcpd.decomposition.statistics.contrasts import strong_contrasts, windows_up_to
from jaxcpd.decomposition.statistics.evidence import Levels, merged, term_penalty
from jaxcpd.decomposition.statistics.screening import Folding, screen
from jaxcpd.runtime.lockstep import Procedure, Request, Statistic
from jaxcpd.stats.along_time import padded

SCREEN = Statistic(screen, stage=1)
MOST_CELLS = 1 << 18  # that are fitted as they are
MOST_BLOCKS, FEWEST_BLOCKS = 1024, 48
BLOCK_CELLS = 1 << 16
MOST_PHASES = 1 << 14


class Blocks(NamedTuple):
    rows: Sample  # without seasons or spikes
    season: Floats
    spikes: Floats  # each row's largest squared size
    steps: list[int]  # the strong local contrasts
    edges: Ints
    means: Sample


def fitted_rows(n: int, p: int, is_regression: bool, most_rows: int = MOST_ROWS) -> int:
    """Return n, or about how many blocks stand in for the rows."""
    if is_regression or n <= 2 * FEWEST_BLOCKS or (n <= most_rows and n * p <= MOST_CELLS):
        return n
    return min(max(BLOCK_CELLS // p, FEWEST_BLOCKS), MOST_BLOCKS)


def in_blocks(sample: Sample, plan: Plan) -> Procedure[Blocks]:
    """Take off seasons and spikes, find the sharp steps, and average the rows between edges."""
    (p, n), position = sample.shape, sample.clock.position
    count = fitted_rows(n, p, False, plan.most_rows)
    # Each column is screened by itself, since the work on it is many times its size.
    tiles = [as_columns(sample.part(slice(None), slice(j, j + 1)), plan.schedule) for j in range(p)]
    shape, windows = tiles[0].values.shape, windows_up_to(max(n // count, 4))
    periods = [x for x in sample.periods if not any(y > x and y % x == 0 for y in sample.periods)]
    foldings = [_folding(position, period, shape[1]) for period in periods]
    reaches = tuple(round(period * n / position[-1]) // 2 for period in periods)
    static = plan.spacing.longest_spike, windows, reaches
    calls = [(np.int64(n), tile, foldings) for tile in tiles]
    shape += tuple(len(folding.edges) for folding in foldings)
    answers = yield Request(SCREEN, static, calls, shape, 20 * tiles[0].values.size)
    del tiles, calls  # they are as large as the data
    cleaned, seasons, spikes, contrasts = zip(*answers, strict=True)
    rows = sample._replace(values=np.concatenate(cleaned)[:, :n])
    levels = Levels.of(p, term_penalty(n, plan.false_alarm), n)
    steps = strong_contrasts(windows, list(map(merged, zip(*contrasts, strict=True))), levels, n)

    steps = _apart(steps, plan.spacing.outer, n)
    sharp = np.array(steps[: MOST_BLOCKS // 4], np.int64)
    even = np.arange(1, count) * n // count
    is_apart = abs(even[:, None] - sharp).min(axis=1, initial=n) > n // count // 2
    edges = _with_known(np.unique([0, *even[is_apart], *sharp, n]), sample.known)
    season, sizes = np.concatenate(seasons)[:, :n], np.max(spikes, axis=0)[:n]
    return Blocks(rows, season, sizes, steps, edges, _means(rows, edges))


def _apart(steps: list[int], least: int, n: int) -> list[int]:
    """Keep each step that leaves so many rows to the ends, and to the steps kept before it."""
    is_free, kept = np.zeros(n + 1, bool), []
    is_free[least : n - least + 1] = True
    for row in steps:
        if is_free[row]:
            kept.append(row)
            is_free[max(row - least + 1, 0) : row + least] = False
    return kept


def in_even_blocks(sample: Sample, count: int) -> Blocks:
    """Average values that have no seasons or spikes in so many blocks of equal length."""
    n = sample.shape[1]
    edges = _with_known(np.arange(count + 1) * n // count, sample.known)
    return Blocks(sample, np.zeros((1, n)), np.zeros(n), [], edges, _means(sample, edges))


def _with_known(edges: Ints, known: Ints) -> Ints:
    """A known change takes the place of the nearest edge, so that no block becomes a sliver."""
    nearest = np.searchsorted((edges[:-1] + edges[1:]) / 2, known)
    return np.unique([0, *np.delete(edges, nearest), *known, edges[-1]])


def _means(rows: Sample, edges: Ints) -> Sample:
    def summed(x: Floats) -> Floats:
        return np.add.reduceat(x, edges[:-1], axis=-1)

    masses, sizes = summed(rows.weights), np.diff(edges)
    is_even = rows.weights.min() == rows.weights.max() == 1
    means = summed(rows.values if is_even else rows.weights * rows.values) / (masses + 1e-300)
    time, position = (summed(x) / sizes for x in (rows.clock.time, rows.clock.position))
    clock = rows.clock._replace(time=time, position=position - position[0])
    regressors, known = np.zeros((0, len(sizes))), edges.searchsorted(rows.known)
    return Sample(means, masses, rows.floor, clock, regressors, rows.periods, known)


def _folding(position: Floats, period: float, length: int) -> Folding:
    """A whole period gets a bin for each row of a cycle, and any other as many as it can fill."""
    count = (
        round(period) if period == round(period) else round(min(64 * period, len(position) / 16))
    )
    count = int(np.clip(count, 2, MOST_PHASES))
    bins = (np.floor(position / period * count + 1e-6).astype(np.int64) % count).astype(np.int16)
    bins = padded(bins, 0, length - len(bins))
    return Folding(
        bins, bins.argsort(kind="stable"), padded(np.bincount(bins, None, count).cumsum(), 1, 0)
    )
