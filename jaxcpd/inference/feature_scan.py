"""Tests for one change in the mean of many features, on any intervals of their rows."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, accumulate
from jaxcpd.inference.block_gains import VARIANCE_FLOOR, Scan, largest_gains
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.keys import seed_words
from jaxcpd.runtime.placement import Placement

DRAWS = 32, 256  # the second only where the first leaves a chance within DOUBTFUL
DOUBTFUL = 1e-7, 0.03
FEWEST_BLOCKS = 10
CELLS_PER_CALL = 1 << 22
CPU_CELLS = 1 << 13  # of the tests in one call, each of its blocks by at least 16 columns

Interval = tuple[int, int]
Test = tuple[Floats, Ints, Ints]  # block sums, their number, and which splits are allowed


class Verdict(NamedTuple):
    p_value: float
    split: int
    edges: Ints  # of the blocks
    weights: Floats  # of the blocks, in the direction that tells the two sides apart


class Features:
    """Rows of features, and their tests on any intervals."""

    def __init__(self, rows: AnyArray, scan: Scan, reach: int = 0) -> None:
        """A row's features see `reach` rows to each side, so also across a neighbouring change."""
        self.rows, self.scan, self.reach = rows, scan, reach
        self.prefix = np.zeros(
            (len(rows) + 1, rows.shape[1]), np.int32 if rows.dtype == bool else float
        )
        self.prefix[1:] = rows
        accumulate(self.prefix)
        sample = rows[:: max(1, len(rows) // 1000)].astype(np.float32)
        spread = sample.std(axis=0)
        self.weights = 1 / np.where(spread > 1e-4, spread, 1)
        self.known: dict[Interval, Verdict] = {}

    def verdicts(
        self, intervals: Sequence[Interval], min_size: int, seed: int, placement: Placement
    ) -> list[Verdict]:
        edges = {own: self._edges(*own) for own in intervals if own not in self.known}
        edges = {
            own: x
            for own, x in edges.items()
            if len(x) > FEWEST_BLOCKS and own[1] - own[0] >= 2 * min_size
        }
        new, size = list(edges), max(1, CELLS_PER_CALL // (self.scan.blocks * self.rows.shape[1]))
        for group in (new[first : first + size] for first in range(0, len(new), size)):
            tests = {own: self._test(own, edges[own], min_size) for own in group}
            for draws in DRAWS:
                found = _drawn(list(tests.values()), self.scan, draws, seed, placement)
                for own, (chance, split, weights) in zip(tests, found, strict=True):
                    self.known[own] = Verdict(chance, int(edges[own][split]), edges[own], weights)
                tests = {
                    own: x
                    for own, x in tests.items()
                    if DOUBTFUL[0] < self.known[own].p_value < DOUBTFUL[1]
                }
        nothing = np.empty(0, np.int64), np.empty(0)
        return [
            self.known.get(own) or Verdict(math.inf, sum(own) // 2, *nothing) for own in intervals
        ]

    def scores(self, verdict: Verdict, start: int, end: int) -> Floats:
        """Return one number for each row: its features along the direction of the change."""
        sums = self._block_sums(verdict.edges)
        direction = (
            verdict.weights @ sums / ((sums**2).mean(axis=0) + VARIANCE_FLOOR) * self.weights
        )
        return np.einsum("ij,j->i", self.rows[start:end], direction.astype(np.float32)).astype(
            np.float64
        )

    def _edges(self, start: int, end: int) -> Ints:
        start, end = start + self.reach * (start > 0), end - self.reach * (end < len(self.rows))
        count = min(self.scan.blocks, max(end - start, 0) // self.scan.shortest_block)
        return start + np.arange(count + 1) * (end - start) // max(count, 1)

    def _block_sums(self, edges: Ints) -> Floats:
        sums, sizes = np.diff(self.prefix[edges], axis=0), np.diff(edges)[:, None]
        return (sums - sizes * (sums.sum(axis=0) / sizes.sum())) / np.sqrt(sizes) * self.weights

    def _test(self, interval: Interval, edges: Ints, min_size: int) -> Test:
        (count, width), blocks = (len(edges) - 1, self.rows.shape[1]), self.scan.blocks
        sums = np.zeros((blocks, coarse_bucket(width)), np.float32)
        sums[:count, :width] = self._block_sums(edges)
        allowed = np.zeros(blocks - 1, np.int32)
        allowed[: count - 1] = (
            np.minimum(edges - interval[0], interval[1] - edges)[1:-1] >= min_size
        )
        return sums, np.array(count), allowed


def _drawn(
    tests: list[Test], scan: Scan, draws: int, seed: int, placement: Placement
) -> Iterator[tuple[float, int, Floats]]:
    """Yield each test's p-value, its best split in blocks, and the blocks' weights."""
    if not tests:
        return
    fields = [np.stack(field) for field in zip(*tests, strict=True)]
    call = partial(
        largest_gains, scan, draws, placement.accelerated, np.append(seed_words(seed), np.uint32(0))
    )
    if placement.accelerated:
        found = placement.all_at_once(call, fields, 8 * draws * scan.blocks + fields[0][0].size)
    else:
        together = max(1, CPU_CELLS // fields[0][0].size) if draws == DRAWS[0] else 1
        found = placement.in_chunks(call, fields, capacity=together)
    reached = (1 + (found[0][:, 1:] >= found[0][:, :1]).sum(axis=1)) / (1 + draws)
    for count, chance, largest, split, weights in zip(fields[1], reached, *found, strict=True):
        if chance < 0.08:  # too few draws reach it to tell
            chance = tail_chance(largest[:1], largest[1:, None])
        yield (
            chance if scan.exchangeable else max(chance, 2.0 ** (1 - int(count))),
            split,
            weights[:count],
        )


def tail_chance(observed: Floats, draws: Floats) -> float:
    """Take the largest statistic, each on its own scale. Beyond the draws, its law is Gumbel's."""
    centre, spread = draws.mean(axis=0), np.maximum(draws.std(axis=0), 1e-3)
    own, largest = ((observed - centre) / spread).max(), ((draws - centre) / spread).max(axis=1)
    if (beyond := int((largest >= own - 1e-3).sum())) >= 8:
        return (beyond + 1) / (len(draws) + 1)
    decay = max(float(largest.std()), 1e-3) * math.sqrt(6) / math.pi
    return math.exp(-min((own - largest.mean()) / decay + np.euler_gamma, 600))
