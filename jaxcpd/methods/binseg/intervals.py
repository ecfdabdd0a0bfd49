"""The intervals in which binary segmentation looks for one change each."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, ragged_range, series_at
from jaxcpd.costs.base import Restless
from jaxcpd.search.splits import Intervals

INTERVALS_PER_PIECE = 1 << 16
ROUNDING = 1e-7  # rows


class Layer(NamedTuple):
    """Evenly shifted intervals of one size, for each of some series."""

    origin: Ints
    size: Floats
    shift: Floats
    shortest: Ints

    def of(self, series: Ints) -> "Layer":
        return Layer._make(field[series] for field in self)

    def intervals(self, index: Ints) -> Intervals:
        left = index * self.shift
        start = (left + ROUNDING).astype(np.int64)
        end = np.ceil(left + self.size - ROUNDING).astype(np.int64)
        return Intervals(self.origin + start, self.origin + end)[end - start >= self.shortest]

    def count_before(self, rows: Ints) -> Ints:
        """Return how many intervals would start before these rows, in an endless layer."""
        return np.ceil((rows - self.origin - ROUNDING) / self.shift).astype(np.int64)


def seeded(
    edges: Ints, shortest: Ints, decay: float, restless: Restless | None = None
) -> Iterator[Intervals]:
    """Layer k has 2 ceil(decay^-k) - 1 evenly shifted intervals of length n decay^k.

    From Kovács, Li, Bühlmann and Munk, "Seeded binary segmentation". The shortest layers have
    nearly all the intervals, and only those in `restless` stretches are made.
    """
    lengths, depth = np.diff(edges), 0
    while (has_layer := lengths * decay**depth + 1 > shortest).any():
        count, size = 2 * math.ceil(decay**-depth - 1e-9) - 1, lengths * decay**depth
        layer = Layer(edges[:-1], size, (lengths - size) / max(count - 1, 1), shortest)
        if restless and depth > 0 and math.ceil(size.max()) < restless.length:
            for stretches in restless.stretches.in_groups(INTERVALS_PER_PIECE):
                yield _starting_in(stretches, edges, layer, count * has_layer)
        else:
            series = np.flatnonzero(has_layer)
            step, layer = INTERVALS_PER_PIECE // len(series) + 1, layer.of(series[:, None])
            for first in range(0, count, step):
                yield layer.intervals(np.arange(first, min(first + step, count)))
        depth += 1


def _starting_in(stretches: Intervals, edges: Ints, layer: Layer, counts: Ints) -> Intervals:
    # A stretch may reach into later series.
    stretch, later = ragged_range(stretches.count_inside(edges) + 1)
    stretches = stretches[stretch]
    series = series_at(edges, stretches.start) + later
    layer, count = layer.of(series), counts[series]
    first = layer.count_before(stretches.start).clip(0, count)
    last = layer.count_before(stretches.end).clip(0, count)
    owner, offset = ragged_range(last - first)
    return layer.of(owner).intervals(first[owner] + offset)


def distinct(pieces: Iterable[Intervals]) -> Intervals:
    """Join intervals without repeats, shortest first."""
    keys = [((piece.end - piece.start) << 32) + piece.start for piece in pieces]
    ordered = np.sort(np.concatenate([np.empty(0, np.int64), *keys]))
    ordered = ordered[np.diff(ordered, prepend=-1) > 0]
    start = ordered & 0xFFFFFFFF
    return Intervals(start, start + (ordered >> 32))


def wild(edges: Ints, shortest: Ints, count: int, seed: int) -> Iterator[Intervals]:
    """Each whole series, and `count` intervals with uniform ends."""
    shares = np.sort(np.random.default_rng(seed).random((count + 1, 2)), axis=1)
    shares[0] = 0, 1 - 1e-12
    slack = np.diff(edges) - shortest
    series, draw = ragged_range(np.where(slack >= 0, count + 1, 0))
    left, right = (shares[draw].T * (slack[series] + 1)).astype(np.int64)
    yield Intervals(edges[series] + left, edges[series] + right + shortest[series])
