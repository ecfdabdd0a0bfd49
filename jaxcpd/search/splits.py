"""Batches of intervals and of splits, as parallel arrays. An interval holds rows start:end."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from jax.tree_util import register_dataclass

from jaxcpd.arrays import AnyArray, Ints, best_in_groups


@register_dataclass
@dataclass(frozen=True)
class Intervals:
    start: AnyArray
    end: AnyArray

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Any) -> "Intervals":
        return Intervals(self.start[which], self.end[which])

    def count_inside(self, points: Ints) -> Ints:
        """Count the sorted `points` that lie strictly inside each interval."""
        return np.asarray(points.searchsorted(self.end) - points.searchsorted(self.start, "right"))

    def every_split(self, margin: Ints | int = 1) -> tuple[Ints, Ints, Ints]:
        """Return the start, split and end of each split that keeps `margin` rows on both sides."""
        counts = np.maximum(self.end - self.start - 2 * margin + 1, 0)
        firsts = counts.cumsum(dtype=counts.dtype) - counts
        split = np.repeat(self.start + margin - firsts, counts)
        split += np.arange(len(split), dtype=split.dtype)
        return np.repeat(self.start, counts), split, np.repeat(self.end, counts)

    def in_groups(self, rows: int) -> Iterator["Intervals"]:
        """Yield runs of whole intervals with about `rows` rows in all, to bound memory."""
        group = (np.cumsum(self.end - self.start) - 1) // rows
        edges = [0, *(np.flatnonzero(group[1:] != group[:-1]) + 1), len(self)]
        for first, last in pairwise(edges):
            yield self[first:last]

    @staticmethod
    def join(parts: Sequence["Intervals"]) -> "Intervals":
        starts, ends = [part.start for part in parts], [part.end for part in parts]
        return Intervals(np.concatenate(starts), np.concatenate(ends))


@register_dataclass
@dataclass(frozen=True)
class Splits:
    """Each `split` divides its interval into start:split and split:end."""

    start: AnyArray
    split: AnyArray
    end: AnyArray
    score: AnyArray

    def __len__(self) -> int:
        return len(self.split)

    def __getitem__(self, which: Any) -> "Splits":
        return Splits(self.start[which], self.split[which], self.end[which], self.score[which])

    @property
    def fields(self) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
        return self.start, self.split, self.end, self.score

    @property
    def intervals(self) -> Intervals:
        return Intervals(self.start, self.end)

    def in_order(self) -> "Splits":
        return self[np.argsort(self.split, kind="stable")]

    def best_of_each_interval(self) -> "Splits":
        """Keep the best split in each run of splits of one interval."""
        return self[best_in_groups((self.start << 32) + self.end, self.score)]

    def replacing(self, which: Ints, others: "Splits") -> "Splits":
        """Return a copy with `others` at the positions `which`."""
        source = np.arange(len(self))
        source[which] = len(self) + np.arange(len(others))
        return Splits.join([self, others])[source]

    @staticmethod
    def join(parts: Iterable["Splits"]) -> "Splits":
        none = np.empty(0, np.int64)
        fields: list[tuple[Any, ...]] = [(none, none, none, np.empty(0))]
        fields += [part.fields for part in parts]
        return Splits(*map(np.concatenate, zip(*fields, strict=True)))


def between_neighbours(points: Ints, edges: Ints) -> Intervals:
    """Return the interval around each sorted point, up to the next point or edge on each side."""
    bounds = np.union1d(points, edges)
    at = np.searchsorted(bounds, points)
    return Intervals(bounds[at - 1], bounds[at + 1])
