"""ESAC's seeded intervals: layers of growing length, each slid along the series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxcpd.arrays import Ints, ragged_range
from jaxcpd.search.splits import Intervals


@dataclass(frozen=True)
class Ladder:
    growth: float
    shifts_per_half: int

    def rungs(self, n: int) -> list[tuple[int, int]]:
        """Return each layer's half-length and shift, for a series of n rows."""
        rungs, half = [], 1
        while 2 * half <= n:
            rungs.append((half, max(1, half // self.shifts_per_half)))
            half = max(half + 1, int(self.growth * half))
        return rungs

    def layers(self, edges: Ints) -> Iterator[Intervals]:
        """Yield the layers, narrowest first, for series that lie end to end between `edges`."""
        lengths = np.diff(edges)
        for half, shift in self.rungs(int(lengths.max())):
            series, step = ragged_range(np.maximum((lengths - 2 * half) // shift + 1, 0))
            start = edges[series] + step * shift
            yield Intervals(start, start + 2 * half)


FULL_LADDER = Ladder(growth=1.5, shifts_per_half=5)
MIDPOINT_LADDER = Ladder(growth=2, shifts_per_half=4)
