"""ESAC's intervals: layers of growing length, each slid along the series. Or the whole series."""

import math
from collections.abc import Iterator
from enum import Enum

import numpy as np

from jaxcpd.arrays import Ints, ragged_range
from jaxcpd.inputs import options
from jaxcpd.messages import worded
from jaxcpd.search.splits import Intervals


class Scan(Enum):
    SEEDED = "seeded"  # every split of every seeded interval
    MIDPOINT = "midpoint"  # the middle of every seeded interval
    SINGLE = "single"  # every split of the whole series

    @staticmethod
    def from_options(single: bool, midpoint: bool) -> "Scan":
        single = options.flag("single", single)
        midpoint = options.flag("midpoint", midpoint)
        if single and midpoint:
            raise ValueError(
                worded(
                    "{single=} tests every split, so leave {midpoint=}.",
                    single=True,
                    midpoint=False,
                )
            )
        return Scan.SINGLE if single else Scan.MIDPOINT if midpoint else Scan.SEEDED

    def layer_sizes(self, n: int) -> list[tuple[int, int]]:
        """Return each seeded layer's half-length and shift, for a series of n rows."""
        growth, shifts_per_half = (2, 4) if self is Scan.MIDPOINT else (1.5, 5)  # the authors'
        sizes, half = [], 1
        while 2 * half <= n:
            sizes.append((half, max(1, half // shifts_per_half)))
            half = max(half + 1, int(growth * half))
        return sizes

    def layers(self, edges: Ints) -> Iterator[Intervals]:
        """Yield the intervals, narrowest first, of the series between `edges`."""
        lengths = np.diff(edges)
        if self is Scan.SINGLE:
            yield Intervals(edges[:-1], edges[1:])[lengths > 1]
            return
        for half, shift in self.layer_sizes(int(lengths.max())):
            series, step = ragged_range(np.maximum((lengths - 2 * half) // shift + 1, 0))
            start = edges[series] + step * shift
            yield Intervals(start, start + 2 * half)

    def separate_tests(self, n: int, false_alarm: float, known_noise: bool) -> float:
        """Return how many independent tests raise alarms as often as this scan's dependent ones.

        The splits of an interval are a Markov chain with correlation 1 - (1/left + 1/right) / 2
        between neighbours, and it crosses a height z anew at a rate of about z^2 times that gap.
        """
        height = 2 * math.log(max(n, 2) / false_alarm)

        def per_interval(length: int) -> float:
            left = np.arange(1, length)
            gap = (1 / left + 1 / (length - left)) / 2
            return 1 if self is Scan.MIDPOINT else float((1 / (1 + 1 / (height * gap))).sum())

        if self is Scan.SINGLE:
            return max(1, per_interval(n))
        sizes = self.layer_sizes(n)
        count = sum(((n - 2 * half) // shift + 1) * per_interval(2 * half) for half, shift in sizes)
        overlap, shared_rows = OVERLAP[self]
        # One column with too small an estimated scale raises its alarms in many intervals.
        return max(1, count / (overlap * (1 if known_noise else 1 + shared_rows / max(n, 25))))


# Overlapping intervals and neighbouring levels raise their alarms together. These constants are
# on the safe side of what benchmarks/esac_level.py measures, so that the level holds.
OVERLAP = {Scan.SEEDED: (1.6, 150), Scan.MIDPOINT: (1.2, 100)}
