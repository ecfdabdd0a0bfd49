"""The intervals in which binary segmentation looks for one change each."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from jaxcpd.arrays import Ints, ragged_range
from jaxcpd.search.splits import Intervals

INTERVALS_PER_PIECE = 1 << 16


def seeded(edges: Ints, shortest: Ints, decay: float) -> Iterator[Intervals]:
    """Layer k has 2 ceil(decay^-k) - 1 evenly shifted intervals of length n decay^k.

    From Kovács, Li, Bühlmann and Munk, "Seeded binary segmentation".
    """
    lengths, layer = np.diff(edges), 0
    while len(series := np.flatnonzero(lengths * decay**layer + 1 > shortest)):
        count = 2 * math.ceil(decay**-layer - 1e-9) - 1
        size = lengths[series, None] * decay**layer
        shift = (lengths[series, None] - size) / max(count - 1, 1)
        step = INTERVALS_PER_PIECE // len(series) + 1
        for first in range(0, count, step):
            left = np.arange(first, min(first + step, count)) * shift
            start = (left + 1e-7).astype(np.int64)
            end = np.ceil(left + size - 1e-7).astype(np.int64)
            is_long = end - start >= shortest[series, None]
            yield Intervals(*((edges[series, None] + x)[is_long] for x in (start, end)))
        layer += 1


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
