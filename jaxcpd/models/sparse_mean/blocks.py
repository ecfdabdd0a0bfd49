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
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.threads import in_parallel, thread_count
from jaxcpd.stats.cumulative import running_sum
from jaxcpd.stats.noise import scale_along_time

WIDEST_BLOCK = 512
CELLS_PER_BLOCK = 1 << 22
COPIES_WHILE_BUILDING = 4
BYTES_PER_ROW = 400  # the search's intervals, and the scores of the longest one
ALWAYS_KEPT_BYTES = 450e6
BLOCKS_PER_WAVE = 16
ROWS_FOR_CENTRE = 64  # any centre near the mean keeps the prefix sums small

Value = TypeVar("Value")

_running_sum = kernel()(running_sum)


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
        self.centres = np.empty_like(self.scales)
        self._kept: dict[int, jax.Array] = {}
        keep = self._blocks_to_keep()

        def prepare(block: int) -> Floats:
            columns = self.columns[block]
            for series, data in self._stacks(self.values[:, columns]):
                sample = data[:, :: max(1, data.shape[1] // ROWS_FOR_CENTRE)]
                self.centres[series, columns] = sample.mean(axis=1, dtype=np.float64)
                if scales is None:
                    self.scales[series, columns] = scale_along_time(data.transpose(0, 2, 1), np)
            standard = self._standardised(block)
            squares = np.vecdot(standard, standard) if self.width > 4 else (standard**2).sum(axis=1)
            if block < keep:
                self._kept[block] = _running_sum(standard).block_until_ready()
            return squares[1 : n + 1]

        self.row_squares = sum(self._each_index(prepare), np.zeros(n))

    def each(self, function: Callable[[jax.Array], Value]) -> Iterator[Value]:
        """Yield `function` of each block in order, computing a few at a time in parallel."""

        def apply(block: int) -> Value:
            kept = self._kept.get(block)
            return function(_running_sum(self._standardised(block)) if kept is None else kept)

        return self._each_index(apply)

    def at_rows(self, rows: Ints) -> Floats:
        """Return the prefix sums of all columns at `rows`."""
        pieces = self.each(lambda sums: np.asarray(sums)[rows])
        return np.concatenate(list(pieces), axis=-1)[..., : self.values.shape[1]]

    def _each_index(self, function: Callable[[int], Value]) -> Iterator[Value]:
        blocks = range(len(self.columns))
        for first in blocks[::BLOCKS_PER_WAVE]:
            yield from in_parallel(function, blocks[first : first + BLOCKS_PER_WAVE])

    def _standardised(self, block: int) -> Floats:
        """Return a block in noise units, padded, after a row of zeros for the empty sum."""
        data = self.values[:, self.columns[block]]
        n, used = data.shape
        padded = aligned_empty((self.rows, self.width))
        padded[0] = padded[n + 1 :] = padded[:, used:] = 0
        scales = self.scales[:, self.columns[block]]
        centres, weights = np.zeros((2, len(scales), 1, self.width))
        centres[:, 0, :used] = self.centres[:, self.columns[block]]
        np.divide(1, scales, out=weights[:, 0, :used], where=scales > 0)  # a constant becomes 0
        targets = self._stacks(padded[1 : n + 1])
        for (series, source), (_, target) in zip(self._stacks(data), targets, strict=True):
            target[..., :used] = source  # arithmetic is faster once the rows are contiguous
            target -= centres[series]
            target *= weights[series]
        return padded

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
