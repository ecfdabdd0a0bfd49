"""Move each change to the best split within two thirds of the way to its neighbours.

From Rinaldo, Wang, Wen, Willett and Yu, "Localizing changes in high-dimensional regression models".
"""

from collections.abc import Callable

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.search.splits import Intervals


def windows_around(points: Ints, n: int) -> Intervals:
    bounds = np.concatenate([[0], points, [n]])
    return Intervals((2 * bounds[:-2] + points) // 3, -(-(points + 2 * bounds[2:]) // 3))


def refine_locally(
    objectives: Callable[[int, Ints, int], Floats],
    points: Ints,
    n: int,
    min_size: int,
    most_splits: int,
) -> Ints:
    """A window with over `most_splits` splits is searched at a stride, then ever more finely."""
    windows, moved = windows_around(points, n), points.copy()
    for k, (start, end) in enumerate(
        zip(windows.start.tolist(), windows.end.tolist(), strict=True)
    ):
        low, high, stride = start + 1, end - 1, 2
        while stride > 1:
            stride = -(-(high - low + 1) // most_splits)
            splits = np.union1d(np.arange(low, high + 1, stride), moved[k])
            values = objectives(start, splits, end)
            tied = splits[values <= values.min() + 1e-9 * abs(values.min())]
            moved[k] = tied[abs(tied - moved[k]).argmin()]
            low = max(low, moved[k] - 2 * stride)
            high = min(high, moved[k] + 2 * stride)
    # Windows overlap, so neighbours can meet. Those that come too close stay where they were.
    allowed = np.minimum(min_size, np.diff(points, prepend=0, append=n))
    while (short := np.diff(moved, prepend=0, append=n) < allowed).any():
        moved = np.where(short[:-1] | short[1:], points, moved)
    return moved
