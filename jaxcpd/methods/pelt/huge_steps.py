"""Steps in a mean that are so large that their squares round the costs beside them."""

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between
from jaxcpd.search.objective import Objective

LARGEST_RANGE = 3e6  # noise deviations
SMALLEST_JUMP = LARGEST_RANGE / 32  # smaller ones cannot span that range within a block of rows
ROUNDED = "A step is so large that it rounds the costs beside it, where changes may be false."


def certain_changes(rows: Floats, objective: Objective) -> Ints | None:
    """Return the rows of the huge jumps, if the best partition must change at all of them.

    A segment that spans a jump costs at least a quarter of its square. So it must, if that is more
    than the whole objective of the partition that changes there alone.
    """
    squared_jumps = (np.diff(rows, axis=0) ** 2).sum(axis=1)
    points = np.setdiff1d(np.flatnonzero(squared_jumps > SMALLEST_JUMP**2) + 1, objective.edges)
    bounds = objective.bounds(points)
    lengths, series = np.diff(bounds), objective.series_at(bounds[:-1])
    penalties = objective.beta[series] + objective.weight[series] * np.log(lengths)
    value = (residuals_between(rows, bounds) ** 2).sum() / 2 + penalties.sum()
    has_room = (lengths >= objective.min_size[series]).all()
    return points if has_room and (squared_jumps[points - 1] / 4 > value).all() else None


def cut_at(objective: Objective, points: Ints) -> Objective:
    """Return the objective with the pieces between `points` as series of their own."""
    edges = objective.bounds(points)
    series = objective.series_at(edges[:-1])
    return Objective(
        edges, objective.min_size[series], objective.beta[series], objective.weight[series]
    )
