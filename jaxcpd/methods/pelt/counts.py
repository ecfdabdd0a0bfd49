"""The best partitions by their number of changes: one count, or a whole range of penalties."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.messages import worded
from jaxcpd.runtime.memory import MemoryBudget
from jaxcpd.search.objective import Objective, Sweeper

MOST_PENALTIES_TRIED = 20


def by_layers(sweeper: Sweeper, objective: Objective, count: int, memory: MemoryBudget) -> Ints:
    """Return the best partition with `count` changes: a sweep for each further segment."""
    objective = objective.at(0)
    rows = int(objective.edges[-1])
    memory.require(
        8 * count * rows,
        worded("{n_changes=} on {:,} rows", rows, n_changes=count),
        "Give a penalty",
    )
    sweep, layers = sweeper(objective, np.full(rows, np.inf)), []
    for _ in range(count):
        sweep = sweeper(replace(objective, opening=np.inf), sweep.values)
        layers.append(sweep.starts)
    points = [objective.edges[1:]]
    for starts in reversed(layers):
        points.append(starts[np.searchsorted(sweep.ends, points[-1])])
    return np.sort(np.array(points[1:], np.int64).ravel())


def by_penalty(sweeper: Sweeper, objective: Objective, count: int, memory: MemoryBudget) -> Ints:
    """As `by_layers`, but first seek a penalty that gives the count, since penalties prune."""
    beta = objective.beta
    low, high = np.zeros_like(beta), np.full_like(beta, np.inf)
    for _ in range(MOST_PENALTIES_TRIED if count > 1 else 0):
        points = sweeper(objective.at(beta), None).change_points(objective.edges)
        surplus = objective.counts(points) - count
        if not surplus.any():
            return points
        low = np.where(surplus > 0, beta, low)
        high = np.where(surplus < 0, beta, high)
        between = np.where(low == 0, high / 3, np.sqrt(low * np.minimum(high, 9 * low)))
        beta = np.where(surplus == 0, beta, between)
    return by_layers(sweeper, objective, count, memory)


def penalty_path(
    solve: Callable[[float], tuple[Ints, float]], low: float, high: float
) -> list[tuple[float, float, Ints, float]]:
    """Return each (lowest penalty, highest penalty, changes, cost) that is ever the best.

    CROPS, from Haynes, Eckley and Fearnhead: between two optima, solve where their lines cross.
    """
    by_count = {len(points): (points, cost) for points, cost in (solve(low), solve(high))}

    def crossing(more: int, fewer: int) -> float:
        return (by_count[fewer][1] - by_count[more][1]) / (more - fewer)

    gaps = [(max(by_count), min(by_count))]
    while gaps:
        more, fewer = gaps.pop()
        if more > fewer + 1:
            points, cost = solve(min(max(crossing(more, fewer), low), high))
            if fewer < len(points) < more:
                by_count[len(points)] = points, cost
                gaps += [(more, len(points)), (len(points), fewer)]
    # The lower envelope. An approximate solver can return partitions that are not on it.
    path, beta = [], low
    count = min(by_count, key=lambda k: (by_count[k][1] + low * k, k))
    while True:
        crossings = ((crossing(count, k), k) for k in by_count if k < count)
        until, following = min(crossings, default=(high, -1))
        path.append((beta, min(max(until, beta), high), *by_count[count]))
        if until >= high:
            return path
        beta, count = path[-1][1], following
