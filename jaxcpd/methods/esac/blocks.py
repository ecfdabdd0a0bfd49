"""Prefix sums of the standardised data, held in blocks of columns.

Every ESAC statistic is a sum over columns, so blocks are scored apart and added. Several series
may lie end to end along the rows: a CUSUM does not depend on where its prefix sums start.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.costs.rounding import cusum_magnitude
from jaxcpd.inputs.table import is_on_disk
from jaxcpd.methods.esac.levels import mean_and_squares
from jaxcpd.methods.esac.standardise import Standardiser
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.devices import by_columns
from jaxcpd.runtime.memory import NEVER_A_PROBLEM
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.threads import in_parallel, thread_count

WIDEST_STRIP = 512
CELLS_PER_STRIP = 1 << 22
COPIES_OF_A_STRIP = 4  # while its scales are estimated; a block may then take their place
BYTES_PER_ROW = 400  # the search's intervals, and the scores of the longest one
BYTES_PER_COLUMN = 100  # its centre and scale, and its evidence for one change
ALWAYS_KEPT_BYTES = 450e6
WORKING_SHARE, KEPT_SHARE = 0.3, 0.75  # of the budget: for the strips, and with the kept blocks
WITH_ROUNDED = 1.5  # the memory of a block and its float32 copy
BLOCKS_PER_WAVE = 16
CELLS_WORTH_THREADS = 1 << 18
CUSUM_ROUNDING = 24 * 2.0**-23  # the most that float32 can err, per unit of the largest prefix sum

Value = TypeVar("Value")


class ColumnBlocks:
    """Keeps as many blocks as the memory budget allows, and rebuilds the others at each use."""

    def __init__(
        self, values: AnyArray, edges: Ints, scales: Floats | None, placement: Placement
    ) -> None:
        """Series i is values[edges[i]:edges[i + 1]]. Its scales are estimated unless given.

        `values` and `scales` are this process's columns; the attributes cover all processes'.
        """
        (n, p), self.placement, self.devices = values.shape, placement, placement.devices
        self.values, self.edges = values, edges
        self.mesh, self.rows = self.devices.mesh, bucket(n + 1)
        self._strip, self.width = _widths(self.rows, p, placement)
        self.columns = _runs(0, p, self.width)
        self._form = Standardiser(edges, (self.rows, self.width))
        self._centres, self._scales = np.empty((2, len(edges) - 1, p))
        self._kept: dict[int, AnyArray] = {}
        self._rounded: dict[int, AnyArray] = {}

        peaks = [0.0]

        def prepare(block: int) -> Floats:
            columns = self.columns[block]
            for strip in _runs(columns.start, columns.stop, self._strip):
                data = values[:, strip]
                self._centres[:, strip] = self._form.centres(data)
                self._scales[:, strip] = (
                    self._form.scales(data) if scales is None else scales[strip]
                )
            standard = self._standardised(block)
            squares = self._form.row_squares(standard)[1 : n + 1]
            if placement.dtype is np.float32:
                peaks.append(float(abs(standard.cumsum(axis=0)).max()))
            if block < self._room:
                self._kept[block] = self._prefix(standard)
            return squares

        with self.devices.sharing_errors():
            self._room = self._room_for_blocks()
            passes = 1 if scales is not None else 4  # estimating them sorts each column
            squares = sum(self._each_index(prepare, passes * n), np.zeros(n))
        placement.require_precision(cusum_magnitude(max(peaks)))
        self.row_squares = self.devices.sum(squares)
        self.centres, self.scales = map(self.devices.join, (self._centres, self._scales))
        self.p = self.scales.shape[1]

    def each(
        self, function: Callable[[AnyArray], Value], rows: int, rounded: bool = False
    ) -> Iterator[Value]:
        """Yield `function`, which reads so many `rows`, of each of this process's blocks."""
        kept = self._rounded if rounded and self._rounded else self._kept

        def apply(block: int) -> Value:
            if block in kept:
                return function(kept[block])
            return function(self._prefix(self._standardised(block)))

        return self._each_index(apply, rows + self.rows * (len(kept) < len(self.columns)))

    def keep_rounded(self, tolerable: float) -> float:
        """Keep float32 copies if there is room and their CUSUMs' error is tolerable. Return it."""
        fits = not self.placement.accelerated and WITH_ROUNDED * len(self.columns) <= self._room
        if self.devices.max(not fits):
            return 0.0

        def rounded(prefix: AnyArray) -> tuple[AnyArray, float]:
            copy = aligned_empty(prefix.shape, np.float32)
            with np.errstate(over="ignore"):
                copy[:] = prefix
            return by_columns(self.mesh, copy), float(max(copy.max(), -copy.min()))

        copies, peaks = zip(*self.each(rounded, self.rows), strict=True)
        if (error := CUSUM_ROUNDING * float(self.devices.max(max(peaks)))) > tolerable:
            return 0.0
        self._rounded = dict(enumerate(copies))
        return error

    def at_rows(self, rows: Ints) -> Floats:
        """Return the prefix sums of all columns at `rows`."""

        def take(prefix: AnyArray) -> Floats:
            return np.asarray(
                prefix[rows] if self.placement.accelerated else np.asarray(prefix)[rows]
            )

        pieces = list(self.each(take, rows.size))
        return self.devices.join(np.concatenate(pieces, axis=-1)[..., : self.values.shape[1]])

    def fit_directly(self, series: int, start: int, end: int) -> tuple[Floats, float]:
        """Return a segment's means and its residual sum of squares, from the rows themselves."""
        scales, strips = self._scales[series], _runs(0, self.values.shape[1], self._strip)
        fits = [mean_and_squares(self.values[start:end, strip], scales[strip]) for strip in strips]
        means, squares = zip(*fits, strict=True)
        return self.devices.join(np.concatenate(means)), self.devices.sum(sum(squares))

    def _each_index(self, function: Callable[[int], Value], rows: int) -> Iterator[Value]:
        blocks = range(len(self.columns))
        # Each block of a wave holds its answer until the wave is over.
        wave = BLOCKS_PER_WAVE if self._room >= len(blocks) else thread_count()
        wave = wave if rows * self.values.shape[1] > CELLS_WORTH_THREADS else 1
        for first in blocks[::wave]:
            yield from in_parallel(function, blocks[first : first + wave])

    def _prefix(self, block: Floats) -> AnyArray:
        prefix = self._form.prefix(block)
        if self.placement.accelerated and self.mesh is None:
            return self.placement.on_device(prefix, len(prefix))
        return by_columns(self.mesh, prefix.astype(self.placement.dtype, copy=False))

    def _standardised(self, block: int) -> AnyArray:
        columns = np.s_[:, self.columns[block]]
        return self._form.block(self.values[columns], self._centres[columns], self._scales[columns])

    def _room_for_blocks(self) -> int:
        n, p = self.values.shape
        block_bytes = 8 * self.rows * self.width
        builders = min(thread_count(), len(self.columns))
        working = COPIES_OF_A_STRIP * 8 * self.rows * self._strip * builders + BYTES_PER_ROW * n
        memory = self.placement.memory
        memory.require(working, f"ESAC on {n:,} x {p:,} values", "Use fewer rows at a time")
        in_proportion = 0 if is_on_disk(self.values) else 1.25 * self.values.nbytes
        everything = block_bytes * math.ceil(WITH_ROUNDED * len(self.columns))
        wanted = min(everything, max(ALWAYS_KEPT_BYTES, in_proportion))
        # JAX may still hold a block that was rebuilt while the next one is.
        working += builders * block_bytes + BYTES_PER_COLUMN * p
        room = memory.on_device((working + wanted) / KEPT_SHARE, self.devices.first)
        return round(KEPT_SHARE * room - working) // block_bytes


def _widths(rows: int, p: int, placement: Placement) -> tuple[int, int]:
    """Return the width of a strip, and of a block: on a CPU a few strips, which saves calls."""
    devices = max(len(placement.devices.local), 1)
    widest = min(WIDEST_STRIP * placement.tile_factor, max(8, CELLS_PER_STRIP // rows))
    column_bytes = COPIES_OF_A_STRIP * 8 * rows * thread_count() / WORKING_SHARE
    room = placement.memory.on_device(min(widest, p) * column_bytes, placement.devices.first)
    if not placement.accelerated:  # other widths round otherwise, so small strips stay as they are
        room = max(room, NEVER_A_PROBLEM)
    widest = max(8, min(widest, round(room / column_bytes)))

    def shared_among(parts: int) -> int:
        width = math.ceil(p / (devices * parts))
        unit = 1 if width <= 4 else 8 if width <= 128 else 32  # so that it vectorises
        return devices * unit * math.ceil(width / unit)

    strips = math.ceil(p / (devices * widest))
    threads = min(thread_count(), strips)
    blocks = threads * math.ceil(strips / (threads * COPIES_OF_A_STRIP))
    return shared_among(strips), shared_among(strips if placement.accelerated else blocks)


def _runs(first: int, end: int, width: int) -> list[slice]:
    return [slice(i, min(i + width, end)) for i in range(first, end, width)]
