"""Least-squares lines between changes, and the best partition into such lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between, segment_means
from jaxcpd.search.objective import Objective
from jaxcpd.search.partition import RowSweeper
from jaxcpd.search.polish import even_rows

MOST_BLOCKS = 256  # of the grid on which lines are first sought


@dataclass(frozen=True)
class Lines:
    """A straight line in `time` for each segment."""

    time: Floats

    def slopes(self, values: Floats, bounds: Ints) -> Floats:
        offsets = residuals_between(self.time[:, None], bounds)
        covariances = segment_means(offsets * residuals_between(values, bounds), bounds)
        variances = segment_means(offsets**2, bounds)
        return covariances / np.where(variances > 0, variances, np.inf)

    def residuals(self, values: Floats, bounds: Ints) -> Floats:
        offsets = residuals_between(self.time[:, None], bounds)
        slopes = self.slopes(values, bounds).repeat(np.diff(bounds), axis=0)
        return residuals_between(values, bounds) - offsets * slopes

    def savings(self, values: Floats, bounds: Ints) -> Floats:
        """Return the sum of squares that each change saves in each column, between neighbours."""
        time, sizes = self.time[:, None], np.diff(bounds)[:, None]
        slopes = self.slopes(values, bounds)
        step = np.diff(segment_means(values, bounds), axis=0)
        pair = sizes[:-1] * sizes[1:] / (sizes[:-1] + sizes[1:])
        spreads = sizes * segment_means(residuals_between(time, bounds) ** 2, bounds)
        apart = np.diff(segment_means(time, bounds), axis=0)
        # One line would share a slope among both segments and the step between their centres.
        weights = np.stack([spreads[:-1], spreads[1:], pair * apart**2])
        each = np.stack([slopes[:-1], slopes[1:], step / np.where(apart > 0, apart, np.inf)])
        shared = (weights * each).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
        return (weights * (each - shared) ** 2).sum(axis=0)


def best_lines(
    values: Floats, time: Floats, penalty: float, min_size: int, also: Sequence[int] = ()
) -> Ints:
    """Return the partition into lines of least RSS plus a `penalty` per change.

    The changes are sought on a grid, and `also` at those rows unless they are many.
    """
    n = len(values)
    values = Lines(time).residuals(values, np.array([0, n]))
    t = ((time - time.mean()) / (np.ptp(time) or 1))[:, None]
    grid = even_rows(np.array([0, n]), MOST_BLOCKS)
    rows = np.union1d(grid, [*(also if len(also) <= MOST_BLOCKS else ()), n])
    sums = [np.add.reduceat(x, rows[:-1]) for x in (np.ones_like(t), t, t**2, values, t * values)]
    prefix = [np.vstack([0 * x[0], x.cumsum(axis=0)]) for x in sums]

    def cost(start: Ints, end: Ints) -> Floats:
        first, last = rows.searchsorted(start), rows.searchsorted(end)
        return -_explained_by_line(*(x[last] - x[first] for x in prefix)).sum(axis=1)

    objective = Objective(
        rows[[0, -1]], np.array([min(min_size, n)]), np.array([penalty]), np.zeros(1)
    )
    return RowSweeper(cost, rows, prune=False)(objective, None).change_points(objective.edges)


def _explained_by_line(count: Floats, t: Floats, tt: Floats, x: Floats, tx: Floats) -> Floats:
    spread = tt - t**2 / count
    return x**2 / count + (tx - t * x / count) ** 2 / np.where(spread > 1e-12 * tt, spread, np.inf)
