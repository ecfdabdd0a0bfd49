"""How sharply each change is located, from each row's loss under the fits on its two sides."""

from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.base import Costs

REACH = 30  # times variance / drift^2: a random walk does not come back from further
CELLS_PER_BATCH = 1 << 21

# What each row before a change, and each row from it on, would lose under the other side's fit.
Prices = tuple[Floats, Floats]


def prices_of_moving(costs: Costs, bounds: Ints) -> list[Prices]:
    own, as_before, as_after = costs.neighbour_losses(bounds)
    later, earlier = np.nan_to_num([as_after - own, as_before - own]).clip(-1e12, 1e12)
    return [(later[a:v], earlier[v:b]) for (a, v), (_, b) in pairwise(pairwise(bounds))]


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
        limits[k] = points[k] - np.clip([high, low], 1 - len(after), len(before) - 1)
    return limits


def posterior_medians(white: Floats, points: Ints, margin: int) -> Ints:
    """Move each change to the median of its likelihood, which errs less often than the peak."""
    bounds = [0, *points.tolist(), len(white)]
    for k in range(1, len(bounds) - 1):
        z = white[bounds[k - 1] : bounds[k + 1]]
        left = np.arange(margin, len(z) - margin + 1)
        sums = np.cumsum(z - z.mean(axis=0), axis=0)[left - 1]
        gains = np.einsum("ij,ij->i", sums, sums) * len(z) / (2.0 * left * (len(z) - left))
        mass = np.cumsum(np.exp(gains - gains.max()))
        bounds[k] = bounds[k - 1] + int(left[np.searchsorted(mass, mass[-1] / 2)])
    return np.array(bounds[1:-1], np.int64)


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
