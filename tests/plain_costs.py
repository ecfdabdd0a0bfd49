"""Costs and optimal partitions from their definitions, sharing no code with the package."""

from functools import cache
from itertools import pairwise

import numpy as np


def rss(X, Y):
    X = np.column_stack([np.ones(len(X)), X])
    return ((Y - X @ np.linalg.lstsq(X, Y)[0]) ** 2).sum()


def log_det(Z):
    return len(Z) / 2 * np.linalg.slogdet(Z.T @ Z / len(Z))[1]


def partitions(n, min_size, start=0):
    """Every list of change points."""
    yield []
    for point in range(start + min_size, n - min_size + 1):
        for rest in partitions(n, min_size, point):
            yield [point, *rest]


def price(penalty, d, n):
    """beta, the adjustment as a function of the length, and the unit of cost."""
    if penalty == "mbic":
        return (d + 2) * np.log(n) / 2, lambda m: d / 2 * np.log(m / n), 1
    if penalty == "mdl":
        return (d + 2) * np.log2(n) / 2, lambda m: d / 2 * np.log2(m / n), np.log(2)
    return (d + 1) * np.log(n) / 2 if penalty == "bic" else penalty, lambda m: 0, 1


def optimum(cost, n, min_size, penalty, d=0):
    """The least objective and its change points, by a recursion that prunes nothing."""
    beta, adjustment, unit = price(penalty, d, n)
    best = {0: (-beta, [])}
    for t in range(min_size, n + 1):
        best[t] = min(
            (value + cost(s, t) / unit + adjustment(t - s) + beta, [*points, s])
            for s, (value, points) in best.items()
            if t - s >= min_size
        )
    return best[n][0], best[n][1][1:]


def best_by_count(cost, n, min_size):
    """The least cost of each number of changes, by trying every partition."""
    cost, best = cache(cost), {}
    for points in partitions(n, min_size):
        total = sum(cost(*segment) for segment in pairwise([0, *points, n]))
        best[len(points)] = min(best.get(len(points), np.inf), total)
    return best
