"""Prefix sums of the standardised data, held in blocks of columns.

Every ESAC statistic is a sum over columns, so blocks are scored apart and added. Several series
may lie end to end along the rows: a CUSUM does not depend on where its prefix sums start.
"""

import math
from collections.abc import Callable, Iterator
from itertools import groupby, pairwise
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import is_on_disk
from jaxcpd.runtime import memory
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.threads import in_parallel, thread_count
from jaxcpd.stats.cumulative import running_sum
from jaxcpd.stats.noise import scale_along_time

WIDEST_BLOCK = 512
CELLS_PER_BLOCK = 1 << 22
COPIES_WHILE_BUILDING = 4
BYTES_PER_ROW = 400  # the search's intervals, and the scores of the longest one
ALWAYS_KEPT_BYTES = 450e6
BLOCKS_PER_WAVE = 16

Value = TypeVar("Value")

_running_sum = jax.jit(running_sum)


class ColumnBlocks:
    """Keeps as many blocks as the memory budget allows, and rebuilds the others at each use."""

    def __init__(self, values: NDArray, edges: Ints, scales: Floats | None = None) -> None:
        """Series i is values[edges[i]:edges[i + 1]]. Its scales are estimated unless given."""
        n, p = values.shape
        self.values, self.edges = values, edges
        self.rows = bucket(n + 1)
        self.width = _block_width(self.rows, p)
        self.columns = [slice(i, min(i + self.width, p)) for i in range(0, p, self.width)]
        self.scales = np.empty((len(edges) - 1, p))
        if scales is not None:
            self.scales[:] = scales
        self._kept: dict[int, jax.Array] = {}
        keep = self._blocks_to_keep()

        def prepare(block: int) -> None:
            if scales is None:
                for series, data in self._stacks(self.values[:, self.columns[block]]):
                    estimate = scale_along_time(data.transpose(0, 2, 1), np)
                    self.scales[series, self.columns[block]] = estimate
            if block < keep:
                self._kept[block] = self._prefix_sums(block)

        in_parallel(prepare, range(len(self.columns)))

    def each(self, function: Callable[[jax.Array], Value]) -> Iterator[Value]:
        """Yield `function` of each block in order, computing a few at a time in parallel."""

        def apply(block: int) -> Value:
            return function(self._kept[block] if block in self._kept else self._prefix_sums(block))

        blocks = range(len(self.columns))
        for first in blocks[::BLOCKS_PER_WAVE]:
            yield from in_parallel(apply, blocks[first : first + BLOCKS_PER_WAVE])

    def at_rows(self, rows: Ints) -> Floats:
        """Return the prefix sums of all columns at `rows`."""
        pieces = self.each(lambda sums: np.asarray(sums)[rows])
        return np.concatenate(list(pieces), axis=-1)[..., : self.values.shape[1]]

    def _prefix_sums(self, block: int) -> jax.Array:
        data = self.values[:, self.columns[block]]
        n, used = data.shape
        padded = aligned_empty((self.rows, self.width))
        padded[0] = padded[n + 1 :] = padded[:, used:] = 0
        scales = self.scales[:, None, self.columns[block]]
        scales = np.where(scales > 0, scales, np.inf)  # a constant column becomes zeros
        targets = self._stacks(padded[1 : n + 1, :used])
        for (series, source), (_, target) in zip(self._stacks(data), targets, strict=True):
            np.subtract(source, source.mean(axis=1, keepdims=True, dtype=np.float64), out=target)
            target /= scales[series]
        return _running_sum(padded).block_until_ready()

    def _stacks(self, data: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Yield each run of equally long series as one (series, time, column) view."""
        first = 0
        for length, run in groupby(end - start for start, end in pairwise(self.edges.tolist())):
            last = first + len(list(run))
            rows = data[self.edges[first] : self.edges[last]]
            yield slice(first, last), rows.reshape(last - first, length, data.shape[1])
            first = last

    def _blocks_to_keep(self) -> int:
        n, p = self.values.shape
        block_bytes = 8 * self.rows * self.width
        builders = min(thread_count(), len(self.columns))
        working = COPIES_WHILE_BUILDING * block_bytes * builders + BYTES_PER_ROW * n
        memory.require(working, f"ESAC on {n:,} x {p:,} values", "Use fewer rows at a time")
        in_proportion = 0 if is_on_disk(self.values) else 1.25 * self.values.nbytes
        wanted = min(block_bytes * len(self.columns), max(ALWAYS_KEPT_BYTES, in_proportion))
        return int((memory.budget(working + wanted) - working) // block_bytes)


def _block_width(rows: int, p: int) -> int:
    """Share the columns evenly among blocks whose width suits vector instructions."""
    widest = min(WIDEST_BLOCK, max(8, CELLS_PER_BLOCK // rows))
    width = math.ceil(p / math.ceil(p / widest))
    unit = 1 if width <= 4 else 8 if width <= 128 else 32
    return unit * math.ceil(width / unit)
