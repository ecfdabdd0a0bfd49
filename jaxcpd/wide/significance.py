"""From the sums of the columns' squared z-scores to a surprise, -log p, for each window.

As in ESAC there are three statistics: for a change in all columns, in some and in one. Each has a
law in theory, and takes the table's own tail over time where that is longer.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.significance import SPARSITY_TESTS
from jaxcpd.decomposition.statistics.evidence import ALL, MEAN_EXCESS, ONE, SOME_THRESHOLD
from jaxcpd.wide.statistics.contrasts import Windows
from jaxcpd.wide.statistics.scan import PAIRED, Pooled
from jaxcpd.wide.windows import STEP_PLACES, Levels

# The variances err a little in all columns alike, so no more than so many count as independent.
MOST_INDEPENDENT = 400, 1000  # in the sum of all, and in that of some
FINER_PAIRS, PLAIN_RISE = 10, 1.2  # the pairs that the width before counts for; of a redundancy
PLAIN_EXCESS = 0.5  # of a redundancy over 1, which its estimate from a few pairs has by chance
BEND_SHARE = 0.1  # of the false alarms
BEND_SPREAD = 2.0  # faint drift in all columns raises the sums of wide bends, which mimic it
WIDTH_POWER = 0.3  # a level's share grows with its width, since only wide windows see weak steps
MANY_WINDOWS = 16  # end to end, from which a level has a tail of its own
PLAIN_SURPRISE, FEWEST_QUIET = 4.6, 0.3  # of a window that may hold a change; the others' share
NEARBY_WIDTHS = 4
TAIL_SCALE = 0.7  # of the exponential tail through the upper quintile, which is long for a sum
TAIL_MEMORY = 0.7  # of the largest square's tail, at the next width


class Tail(NamedTuple):
    """How much longer a level's tails are than in theory."""

    of_sums: float = 1.0  # in standard deviations
    of_largest: float = 1.0  # in surprise


def surprise_of(z: Floats) -> Floats:
    """Return -log P(Z > z) of a standard normal Z, from a close bound on Mills's ratio."""
    z = np.maximum(z, 0)
    return z**2 / 2 + np.log(math.sqrt(math.pi / 2) * (z + np.sqrt(z**2 + 8 / math.pi)))


def surprise_of_largest(largest: Floats, count: Floats) -> Floats:
    return surprise_of(np.sqrt(largest)) - np.log(2 * np.maximum(count, 1))


def standard_scores(pooled: Pooled, redundancy: Floats | float) -> Floats:
    """Return z-scores of the two sums: Wilson and Hilferty's, and that of a compound Poisson."""
    count = np.maximum(pooled.count, 1)
    in_all, in_some = (np.hypot(np.minimum(redundancy, count), count / x) for x in MOST_INDEPENDENT)
    variance = 2 * in_all / (9 * count)
    of_total = (np.cbrt(pooled.total / count) - 1 + variance) / np.sqrt(variance)
    of_excess = (np.sqrt(pooled.excess) - np.sqrt(MEAN_EXCESS * count)) / np.sqrt(in_some)
    return np.stack([of_total, of_excess])


def surprise_at_one_place(squares: Floats, redundancy: Floats) -> Floats:
    """Return the surprise of each row of squared z-scores, at a place that nobody had to seek."""
    count = np.full(len(squares), squares.shape[1])
    pooled = Pooled(count, squares.sum(axis=1), np.maximum(squares - SOME_THRESHOLD, 0).sum(axis=1))
    of_sums = surprise_of(_cautious_scores(pooled, redundancy, 1.0)).max(axis=0)
    of_largest = surprise_of_largest(squares.max(axis=1, initial=0), count)
    return np.maximum(of_sums, of_largest) - math.log(SPARSITY_TESTS)


def redundancies(products: Floats, p: int, windows: Windows, levels: Levels) -> Floats:
    """Return how many of the p columns count as one, at each level.

    That is p times the mean squared cosine between the contrasts of two windows that lie apart.
    """
    start, end = windows.outer_start[:, PAIRED], windows.end[:, PAIRED]
    squares = np.einsum("gii->gi", products)
    norms = squares[:, :, None] * squares[:, None]
    is_pair = (end[:, :, None] <= start[:, None]) & (norms > 0)
    cosines = np.where(is_pair, products**2 / (norms + 1e-30), 0)
    totals = p * np.bincount(windows.level[:, 0], cosines.sum(axis=(1, 2)))
    pairs = np.bincount(windows.level[:, 0], is_pair.sum(axis=(1, 2)))
    redundancy, rise = np.ones((2, len(levels)))
    redundancy[0] = max(totals[0] / max(pairs[0], 1), 1)
    for level in range(1, len(levels)):
        finer = levels.finer(level)
        expected = FINER_PAIRS * redundancy[finer] * rise[finer]
        redundancy[level] = max((totals[level] + expected) / (pairs[level] + FINER_PAIRS), 1)
        if pairs[level]:
            rise[level] = max(redundancy[level] / redundancy[finer] / PLAIN_RISE, 1)
    return redundancy


def surprises(
    pooled: Pooled, largest: Floats, windows: Windows, levels: Levels, redundancy: Floats
) -> tuple[Floats, Floats]:
    """Return the three statistics' surprises, and that of the largest square in theory alone.

    All are corrected for the number of tests in the scan.
    """
    is_tested = pooled.count > 0
    counts = np.bincount(windows.level[is_tested], minlength=len(levels))
    corrections = _corrections(levels, counts, int(windows.end.max()))
    in_theory = np.where(is_tested, surprise_of_largest(largest, pooled.count), -np.inf)
    found, tails = np.full((3, *largest.shape), -np.inf), [Tail()] * len(levels)
    for level in np.flatnonzero(counts).tolist():
        own = (windows.level == level) & is_tested
        sums = Pooled(*(x[own] for x in pooled))
        reach = max(levels.widths[level] // levels.strides[level], 1)
        if counts[level] >= MANY_WINDOWS * reach:
            bar = corrections[level] + PLAIN_SURPRISE
            found[:, own], tails[level] = _by_own_tail(
                sums, in_theory[own], redundancy[level], reach, bar
            )
        else:
            finer = tails[levels.finer(level)]
            tail = tails[level] = finer._replace(
                of_largest=1 + TAIL_MEMORY * (finer.of_largest - 1)
            )
            scores = _cautious_scores(sums, redundancy[level], tail.of_sums)
            found[:ONE, own] = surprise_of(scores / (BEND_SPREAD if levels.is_bend[level] else 1))
            found[ONE, own] = in_theory[own] / tail.of_largest
    return found - corrections[windows.level], in_theory - corrections[windows.level]


def _corrections(levels: Levels, counts: Ints, n: int) -> Floats:
    """Return the logarithm of each level's number of tests, over its share of the false alarms."""
    weights = (counts > 0) * np.minimum(levels.widths, n / 2) ** WIDTH_POWER
    of_bends = BEND_SHARE * weights / (weights[levels.is_bend].sum() + 1e-30)
    of_steps = (1 - BEND_SHARE) * weights / (weights[~levels.is_bend].sum() + 1e-30)
    shares = np.where(levels.is_bend, of_bends, of_steps) + 1e-30
    tests = counts * np.minimum(STEP_PLACES * levels.strides / levels.widths, 1)
    return np.log(SPARSITY_TESTS * np.maximum(tests, 1) / shares)


def _cautious_scores(pooled: Pooled, redundancy: Floats | float, spread: float) -> Floats:
    """Return the sums' z-scores where the table is too short to show their tail.

    All of the redundancy may come from one slow factor, whose tail is that of a single column.
    """
    eigenvalue = np.sqrt(pooled.count * np.maximum(redundancy - PLAIN_EXCESS - 1, 0)) + 1e-9
    of_total = np.sqrt(np.maximum(pooled.total - pooled.count, 0) / eigenvalue + 1)
    of_excess = np.sqrt(pooled.excess / eigenvalue + SOME_THRESHOLD)
    return np.minimum(standard_scores(pooled, redundancy) / spread, [of_total, of_excess])


def _by_own_tail(
    pooled: Pooled, in_theory: Floats, redundancy: float, reach: int, bar: float
) -> tuple[Floats, Tail]:
    """Return the surprises of one level's windows, of which so many lie within `reach` of each.

    The sums' tails are measured away from the windows whose surprise passes the `bar`.
    """
    nearby = _nearby_mean(pooled.total / pooled.count, reach)
    scores = standard_scores(pooled._replace(total=pooled.total / nearby), redundancy)
    of_sums, error = surprise_of(scores), math.sqrt(reach / len(in_theory))
    is_quiet = _are_quiet(np.maximum(of_sums.max(axis=0), in_theory) > bar, reach)
    middle, upper = _median_and_quintile(scores[:, is_quiet])
    quintiles = (scores - middle) / (TAIL_SCALE * (upper - middle) + 1e-9)
    of_sums = np.minimum(of_sums, math.log(2) + quintiles * math.log(0.5 / 0.2))
    # In theory the two quantiles lie 0.84 apart for a z-score, and 1.13 for the largest's surprise,
    # whose median is 0.4. Each measured distance is lowered by its standard error.
    spread = (upper - middle)[ALL, 0] / 0.84 - 1.3 * error
    (middle,), (upper,) = _median_and_quintile(in_theory)
    tail = Tail(max(spread, 1), max((upper - middle) / 1.13 - 1.6 * error, 1))
    return np.vstack([of_sums, (in_theory - max(middle - 0.4, 0)) / tail.of_largest]), tail


def _median_and_quintile(values: Floats) -> tuple[Floats, Floats]:
    """Return the 0.5 and 0.8 quantiles along the last axis, which is kept."""
    ordered, last = np.sort(values), values.shape[-1] - 1
    return ordered[..., [round(0.5 * last)]], ordered[..., [round(0.8 * last)]]


def _nearby_mean(means: Floats, reach: int) -> Floats:
    """Return the larger of the mean squares before and after each window, without that window."""
    size = NEARBY_WIDTHS * reach
    padded = np.pad(np.minimum(means, 3 * np.median(means)), size + reach, "reflect")
    running = np.convolve(padded, np.full(size, 1 / size), "valid")
    before, after = running[1 : 1 + len(means)], running[-1 - len(means) : -1]
    return np.maximum(np.maximum(before, after), 0.1)


def _are_quiet(is_loud: Bools, reach: int) -> Bools:
    """Tell the windows that overlap no loud one. If those are few, loud windows are the rule."""
    is_quiet = np.convolve(is_loud, np.ones(2 * reach - 1), "same") == 0
    return is_quiet | (is_quiet.mean() < FEWEST_QUIET)
