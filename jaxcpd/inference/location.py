"""How sharply each change is located, from each row's loss under the fits on its two sides."""

import math
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, residuals_between
from jaxcpd.costs.base import Costs
from jaxcpd.noise.tails import normal_scores
from jaxcpd.search.lines import best_split

REACH = 30  # times variance / drift^2: a random walk does not come back from further
CELLS_PER_BATCH = 1 << 21
FARTHEST_MOVE = 5000  # rows
PRIOR_ROWS = 50  # of the spread that two sides share, in each one's own
HUBER = 2.5
PLAIN_KURTOSIS = 4.5

# What each row before a change, and each row from it on, would lose under the other side's fit.
Prices = tuple[Floats, Floats]


def prices_of_moving(costs: Costs, bounds: Ints, dimension: float) -> list[Prices]:
    own, as_before, as_after = costs.neighbour_losses(bounds)
    later, earlier = np.nan_to_num([as_after - own, as_before - own]).clip(-1e12, 1e12)
    spans = pairwise(pairwise(bounds))
    return [_out_of_sample(later[a:v], earlier[v:b], dimension) for (a, v), (_, b) in spans]


def _out_of_sample(before: Floats, after: Floats, dimension: float) -> Prices:
    """Two fits of d parameters seem d/2 (1/m + 1/m') further apart a row than the truths are.

    What is left is uncertain, so it is lowered by a standard error too.
    """
    harmonic, drift = 1 / len(before) + 1 / len(after), (before.mean() + after.mean()) / 2
    error = math.sqrt(max(2 * drift * harmonic - dimension * harmonic**2 / 2, 0))
    taken = min(dimension * harmonic / 2 + error, 0.95 * max(drift, 0))
    share = taken / drift if drift > 0 else 0
    return before - share * before.mean(), after - share * after.mean()


def likely_rows(costs: Costs, bounds: Ints, margin: int, level: float) -> Ints:
    """Return each change's first and last row at which refits of both sides are nearly as good.

    The bound on the likelihood ratio is that of a step, and ample for a bend.
    """
    limits = np.tile(bounds[1:-1, None], 2)
    for k, (start, split, end) in enumerate(zip(bounds, bounds[1:], bounds[2:], strict=False)):
        rows = np.union1d(np.arange(start + margin, end - margin + 1), split)
        gains = costs.gains(np.full_like(rows, start), rows, np.full_like(rows, end))
        likely = rows[(gains >= gains.max() + math.log(1 - math.sqrt(level))) | (rows == split)]
        limits[k] = likely[0], likely[-1]
    return limits


def prices_of_scores(scores: Floats, split: int) -> Prices:
    """For one number a row, whose mean changes at `split`."""
    before, after = scores[:split].mean(), scores[split:].mean()
    variance = residuals_between(scores[:, None], np.array([0, split, len(scores)])).var()
    odds = (
        (scores - (before + after) / 2)
        * (after - before)
        / (variance + 1e-12 * scores.var() + 1e-300)
    )
    return -odds[:split], odds[split:]


def intervals(points: Ints, prices: list[Prices], level: float, draws: int, seed: int) -> Ints:
    """Return each change's first and last plausible row, by a bootstrap of its prices."""
    tail, rng = (1 - level) / 2, np.random.default_rng(seed)
    limits = np.empty((len(points), 2), np.int64)
    for k, (before, after) in enumerate(prices):
        left, left_gain = _best_move(before, draws, rng)
        right, right_gain = _best_move(after, draws, rng)
        errors = np.where(left_gain > right_gain, -left, right)
        low = np.quantile(errors, tail, method="lower")
        high = np.quantile(errors, 1 - tail, method="higher")
        # A method that does not maximise this likelihood may be off its peak, so both count.
        walk = np.concatenate([before[::-1].cumsum()[::-1], [0], after.cumsum()])
        peak = int(walk.argmin()) - len(before) if walk.min() < 0 else 0
        offsets = high - min(peak, 0), low - max(peak, 0)
        limits[k] = points[k] - np.clip(offsets, 1 - len(after), len(before) - 1)
    return limits


def posterior_medians(values: Floats, points: Ints, margin: int) -> Ints:
    """Move each change to the median of its likelihood, which errs less often than the peak.

    Each side has its own centre and spread, and Huber's tails. Where heavy tails outweigh the
    step, ranks stand in for the values.
    """
    bounds = [0, *points.tolist(), len(values)]
    for k in range(1, len(bounds) - 1):
        start, split, end = bounds[k - 1 : k + 2]
        rows, size = values[start:end], split - start
        residuals = residuals_between(rows, np.array([0, size, len(rows)]))
        squares = residuals**2
        is_heavy = (squares**2).mean() > PLAIN_KURTOSIS * squares.mean() ** 2
        if is_heavy and (rows.var(axis=0) < 2 * residuals.var(axis=0)).all():
            rows = normal_scores(rows).astype(np.float64)
            size = best_split(rows[:, 0], margin)
            residuals = residuals_between(rows, np.array([0, size, len(rows)]))
        shared = residuals.var(axis=0) + 1e-6
        near = slice(max(size - FARTHEST_MOVE, 0), size + FARTHEST_MOVE)
        before, after = (_losses(rows[near], side, shared) for side in (rows[:size], rows[size:]))
        gains = np.cumsum(after - before)[margin - 1 : len(before) - margin]
        if len(gains):
            mass = np.cumsum(np.exp(gains - gains.max()))
            bounds[k] = start + near.start + margin + int(np.searchsorted(mass, mass[-1] / 2))
    return np.array(bounds[1:-1], np.int64)


def split_of_memory(values: Floats, split: int, margin: int) -> int:
    """Move a change of serial dependence to the best row for an AR(1) on each side, if near."""
    z, n = normal_scores(values).astype(np.float64), len(values)
    reach = min(split, n - split) // 3
    rows = np.arange(max(split - reach, margin, 3), min(split + reach, n - max(margin, 3)) + 1)
    sums = np.cumsum([z[1:] ** 2, z[1:] * z[:-1], z[:-1] ** 2], axis=1)

    def costs(sums: Floats, sizes: Ints) -> Floats:
        left = (sums[0] - sums[1] ** 2 / (sums[2] + 1e-12)) / sizes[:, None]
        return sizes * np.log(left.clip(min=1e-12)).sum(axis=1)

    before = sums[:, rows - 2]
    total = costs(before, rows - 1) + costs(sums[:, -1:] - before, n - rows)
    return int(rows[total.argmin()]) if len(rows) else split


def _losses(rows: Floats, side: Floats, shared: AnyArray) -> Floats:
    spread = np.sqrt(
        (len(side) * side.var(axis=0) + PRIOR_ROWS * shared) / (len(side) + PRIOR_ROWS)
    )
    size = abs(rows - side.mean(axis=0)) / spread
    return (np.minimum(size, HUBER) * (size - np.minimum(size, HUBER) / 2) + np.log(spread)).sum(
        axis=1
    )


def _best_move(prices: Floats, draws: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Resample the rows on one side: return how far the change would move, and what that gains."""
    n, centred = len(prices), prices - prices.mean()
    steps = int(min(n, 5 + REACH * float(prices.var() / (prices.mean() ** 2 + 1e-200))))
    memory = float(centred[1:] @ centred[:-1] / (centred @ centred + 1e-200))
    block = 1 if memory < 2.5 / n**0.5 else int(min(n / 4, 1 + 6 * memory / (1 - memory)) + 1)
    moves, gains = np.empty(draws, np.int64), np.empty(draws)
    size = max(1, CELLS_PER_BATCH // steps)
    for first in range(0, draws, size):
        count = min(size, draws - first)
        rows = rng.integers(n, size=(count, -(-steps // block), 1)) + np.arange(block)
        walk = np.pad(-prices[rows.reshape(count, -1) % n].cumsum(axis=1), ((0, 0), (1, 0)))
        moves[first : first + count] = walk.argmax(axis=1)
        gains[first : first + count] = walk.max(axis=1)
    return moves, gains
