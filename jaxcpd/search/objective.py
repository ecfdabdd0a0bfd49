"""What a partition search minimises, for one series or several that lie end to end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, segment_bounds, series_at


@dataclass(frozen=True)
class Objective:
    """The sum over segments of cost + weight * log(length), plus beta for each change.

    Series i is the rows edges[i]:edges[i + 1], and the other fields have a value per series.
    """

    edges: Ints
    min_size: Ints
    beta: Floats
    weight: Floats
    opening: float = 0.0  # the value before a series' first row

    def series_at(self, rows: Ints) -> Ints:
        return series_at(self.edges, rows)

    def counts(self, points: Ints) -> Ints:
        return np.diff(np.searchsorted(points, self.edges))

    def bounds(self, points: Ints) -> Ints:
        return segment_bounds(self.edges, points)

    def at(self, beta: Floats | float) -> "Objective":
        return replace(self, beta=np.zeros_like(self.beta) + beta)


class Sweep(NamedTuple):
    """At each of some increasing rows, the best objective up to there, and its last segment."""

    ends: Ints
    values: Floats
    starts: Ints

    def change_points(self, edges: Ints) -> Ints:
        """Follow the last segments back from the end of each series."""
        points = self.bounds_up_to(int(edges[-1]))
        return points[edges[np.searchsorted(edges, points)] != points]

    def bounds_up_to(self, row: int) -> Ints:
        """Return the bounds of the best segments from 0 to `row`."""
        dense, bounds = len(self.ends) == self.ends[-1], [row]
        while row > 0:
            row = self.starts.item(row - 1 if dense else int(np.searchsorted(self.ends, row)))
            bounds.append(row)
        return np.array(bounds[::-1], np.int64)


# One pass of the recursion. Given entries, a segment that starts at a sweep's end e follows a
# partition of value entries[e], and not the sweep's own best one.
Sweeper = Callable[[Objective, Floats | None], Sweep]
