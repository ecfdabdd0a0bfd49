"""From rough proposals to a partition that exact fits cannot improve locally."""

from collections.abc import Callable

import numpy as np

from jaxcpd.arrays import Floats, Ints, best_in_groups, ragged_range
from jaxcpd.search.objective import Objective, Sweep
from jaxcpd.search.splits import between_neighbours

MOST_ROUNDS = 12
OFFSETS = np.unique(np.round(2 ** np.arange(0, 31, 0.5)).astype(np.int64))


def polish(select: Callable[[Ints], Ints], nearby: Callable[[Ints], Ints], proposals: Ints) -> Ints:
    """Select the best changes among the proposals, then among them and the rows `nearby`."""
    points = select(proposals)
    for _ in range(MOST_ROUNDS):
        if len(points) == 0:
            break
        previous, points = points, select(np.union1d(points, nearby(points)))
        if np.array_equal(previous, points):
            break
    return points


def better_rows(
    gains: Callable[[Ints, Ints, Ints], Floats], objective: Objective, points: Ints
) -> Ints:
    """Return each change's best row among those at geometric distances from it."""
    around = between_neighbours(points, objective.edges)
    margin = objective.min_size[objective.series_at(points)]
    rows = points[:, None] + np.concatenate([[0], -OFFSETS, OFFSETS])
    first, last = around.start + margin, around.end - margin
    change, offset = np.nonzero((rows >= first[:, None]) & (rows <= last[:, None]))
    rows = rows[change, offset]
    return rows[best_in_groups(change, gains(around.start[change], rows, around.end[change]))]


def even_rows(edges: Ints, parts: Ints | int) -> Ints:
    """Return the rows that cut each series into equal parts, its first row included."""
    parts = np.minimum(parts, np.diff(edges))
    series, part = ragged_range(parts)
    return edges[series] + part * np.diff(edges)[series] // parts[series]


def lasting_starts(sweep: Sweep, objective: Objective) -> Ints:
    """Return the rows that were the best last change for a while."""
    rows, durations = np.unique(sweep.starts[np.isfinite(sweep.values)], return_counts=True)
    return rows[durations >= objective.min_size[objective.series_at(rows)]]
