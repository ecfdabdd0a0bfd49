"""Prefix sums of the standardised data, held in blocks of columns.

Every ESAC statistic is a sum over columns, so blocks are scored apart and added. Several series
may lie end to end along the rows: a CUSUM does not depend on where its prefix sums start.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.inputs.table import is_on_disk
from jaxcpd.models.sparse_mean.standardise import OnDevice, OnHost
from jaxcpd.runtime import backend, memory, team
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.threads import in_parallel, thread_count
from jaxcpd.stats.cumulative import running_sum

WIDEST_BLOCK = 512
CELLS_PER_BLOCK = 1 << 22
COPIES_WHILE_BUILDING = 4
BYTES_PER_ROW = 400  # the search's intervals, and the scores of the longest one
ALWAYS_KEPT_BYTES = 450e6
BLOCKS_PER_WAVE = 16

Value = TypeVar("Value")

_running_sum = kernel()(running_sum)


class ColumnBlocks:
    """Keeps as many blocks as the memory budget allows, and rebuilds the others at each use."""

    def __init__(self, values: AnyArray, edges: Ints, scales: Floats | None = None) -> None:
        """Series i is values[edges[i]:edges[i + 1]]. Its scales are estimated unless given.

        `values` and `scales` are this process's columns; the attributes cover the whole team's.
        """
        (n, p), self.team = values.shape, team.current()
        self.values, self.edges, self.mesh, self.rows = values, edges, self.team.mesh, bucket(n + 1)
        self.width = _block_width(self.rows, p, max(len(self.team.local), 1))
        self.columns = [slice(i, min(i + self.width, p)) for i in range(0, p, self.width)]
        self._form = (OnHost if backend.current().uses_numpy else OnDevice)(
            edges, (self.rows, self.width)
        )
        self._centres, self._scales = np.empty((2, len(edges) - 1, p))
        self._kept: dict[int, jax.Array] = {}

        def prepare(block: int) -> Floats:
            columns = self.columns[block]
            data = values[:, columns]
            self._centres[:, columns] = centres = self._form.centres(data)
            self._scales[:, columns] = (
                self._form.scales(data, centres) if scales is None else scales[columns]
            )
            standard = self._standardised(block)
            if block < keep:
                self._kept[block] = self._prefix(standard).block_until_ready()
            return self._form.row_squares(standard)[1 : n + 1]

        with self.team.together():
            keep = self._blocks_to_keep()
            squares = sum(self._each_index(prepare), np.zeros(n))
        self.row_squares = self.team.sum(squares)
        self.centres, self.scales = self.team.join(self._centres), self.team.join(self._scales)
        self.p = self.scales.shape[1]

    def each(self, function: Callable[[jax.Array], Value]) -> Iterator[Value]:
        """Yield `function` of each of this process's blocks in order, a few in parallel."""

        def apply(block: int) -> Value:
            kept = self._kept.get(block)
            return function(self._prefix(self._standardised(block)) if kept is None else kept)

        return self._each_index(apply)

    def at_rows(self, rows: Ints) -> Floats:
        """Return the prefix sums of all columns at `rows`."""
        pieces = list(self.each(lambda sums: self._form.at_rows(sums, rows)))
        return self.team.join(np.concatenate(pieces, axis=-1)[..., : self.values.shape[1]])

    def fit_directly(self, series: int, start: int, end: int) -> tuple[Floats, float]:
        """Return a segment's means and its residual sum of squares, from the rows themselves."""
        means, squares = np.empty(self.values.shape[1]), 0.0
        for columns in self.columns:
            rows, scales = (
                np.asarray(self.values[start:end, columns]),
                self._scales[series, columns],
            )
            means[columns] = rows.mean(axis=0, dtype=np.float64)
            squares += (((rows - means[columns]) / np.where(scales > 0, scales, np.inf)) ** 2).sum()
        return self.team.join(means), self.team.sum(squares)

    def _each_index(self, function: Callable[[int], Value]) -> Iterator[Value]:
        blocks = range(len(self.columns))
        for first in blocks[::BLOCKS_PER_WAVE]:
            yield from in_parallel(function, blocks[first : first + BLOCKS_PER_WAVE])

    def _standardised(self, block: int) -> AnyArray:
        columns = np.s_[:, self.columns[block]]
        return self._form.block(self.values[columns], self._centres[columns], self._scales[columns])

    def _prefix(self, standard: AnyArray) -> jax.Array:
        return _running_sum(team.by_columns(self.mesh, standard))

    def _blocks_to_keep(self) -> int:
        n, p = self.values.shape
        block_bytes = 8 * self.rows * self.width
        builders = min(thread_count(), len(self.columns))
        working = COPIES_WHILE_BUILDING * block_bytes * builders + BYTES_PER_ROW * n
        memory.require(working, f"ESAC on {n:,} x {p:,} values", "Use fewer rows at a time")
        in_proportion = 0 if is_on_disk(self.values) else 1.25 * self.values.nbytes
        wanted = min(block_bytes * len(self.columns), max(ALWAYS_KEPT_BYTES, in_proportion))
        return int((memory.budget(working + wanted) - working) // block_bytes)


def _block_width(rows: int, p: int, devices: int) -> int:
    """Share the columns evenly among blocks and devices, in widths that vectorise."""
    widest = backend.current().tile_factor * min(WIDEST_BLOCK, max(8, CELLS_PER_BLOCK // rows))
    width = math.ceil(p / (devices * math.ceil(p / (devices * widest))))
    unit = 1 if width <= 4 else 8 if width <= 128 else 32
    return devices * unit * math.ceil(width / unit)
