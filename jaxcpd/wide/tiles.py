"""A table as tiles of columns on the device, each kept at its latest stage while memory lasts."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcpd.arrays import AnyArray, Bools, Floats, Ints
from jaxcpd.inputs.integers import less_origin
from jaxcpd.inputs.table import Resident, as_table, is_on_disk
from jaxcpd.runtime.buckets import aligned_empty, bucket, coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance
from jaxcpd.runtime.threads import in_parallel, thread_count
from jaxcpd.stats.along_time import namespace

CPU_TILE_CELLS = 1 << 18
CACHED_CELLS = 1 << 15  # that are converted at a time
FEWEST_COLUMNS = 16  # of a tile, which also holds all the factors
NARROW_TILE, WIDE_TILE = 128, 512  # on a CPU; every other width would compile again
WORKING_NUMBERS = 40  # for each cell of a tile in work
KEPT_NUMBERS = 1.25  # for each cell of a tile that is kept; one more if it has gaps
ALWAYS_KEPT, KEPT_SHARE = 150e6, 0.45  # bytes; and of the data's own
BYTES_PER_COLUMN, BYTES_PER_ROW = 1300, 1200  # beside the tiles: variances; windows
TILES_AT_ONCE = 16  # whose answers wait to be added up
SWEEP_SHARE = 1 / 12  # of the progress bar; how many sweeps there will be is not known
CENTRE_ROWS = 9

Value = TypeVar("Value")
Stage = Callable[[int, Any], Any]


class Tiles:
    """The `rows` of a table. A tile that there is no room for passes its stages again."""

    def __init__(
        self, values: Any, gaps: Bools | None, rows: Ints, placement: Placement, advance: Advance
    ) -> None:
        self.values, self.gaps, self.rows = values, gaps, rows
        self.placement, self.advance, self.dtype = placement, advance, placement.dtype
        self.is_wide = placement.accelerated  # whether kernels take few, wide steps
        self.n, self.p = len(rows), values.shape[1]
        self.length = bucket(self.n + 2)
        self.width, self.most_kept, self.in_threads = self._layout()
        self.count = -(-self.p // self.width)
        mirrored = np.append(rows, rows[-3:-5:-1])
        self.padded_rows = np.pad(mirrored, (0, self.length - len(mirrored)), "edge")
        self.is_row = jax.device_put((np.arange(self.length) < self.n)[:, None])
        # A tile is the table less the centres, over the scales. They are set as it is read.
        self.centres, self.scales = np.zeros((2, self.count * self.width))
        self.as_read: dict[int, AnyArray] = {}  # kept too, where there is room for both
        self.start_again()

    def of_rows(self, rows: Ints) -> "Tiles":
        """Return the same columns in other rows, at the first stage."""
        return Tiles(self.values, self.gaps, rows, self.placement, self.advance)

    def _layout(self) -> tuple[int, int, bool]:
        """Return a tile's columns, how many tiles are kept, and whether threads share them."""
        placement, values = self.placement, self.values
        number = self.length * np.dtype(self.dtype).itemsize
        beside = BYTES_PER_COLUMN * self.p + BYTES_PER_ROW * self.length
        least = beside + FEWEST_COLUMNS * WORKING_NUMBERS * number
        work = f"Searching {self.n:,} x {self.p:,}"
        placement.memory.require(least, work, "Use fewer rows or columns")
        if placement.accelerated:
            width = placement.tile(bucket(self.p, FEWEST_COLUMNS), self.length * WORKING_NUMBERS)
        else:
            most = WIDE_TILE if self.p > WIDE_TILE else NARROW_TILE
            width = min(CPU_TILE_CELLS // coarse_bucket(self.length), most)
        threads = 1 if placement.accelerated else thread_count()
        of_column = threads * WORKING_NUMBERS * number
        data_size = 0 if is_on_disk(values) else getattr(values, "nbytes", np.inf)
        kept_size = number * (KEPT_NUMBERS + (self.gaps is not None))
        wanted = min(max(ALWAYS_KEPT, KEPT_SHARE * data_size), 2 * kept_size * (self.p + width))
        wanted += beside + of_column * width
        room = placement.memory.on_device(wanted, placement.devices.first) - beside
        while width > FEWEST_COLUMNS and of_column * width > room:
            width //= 2
        width = max(width, FEWEST_COLUMNS)
        most_kept = round(max(room - of_column * width, 0) / (kept_size * width))
        return width, most_kept, threads > 1 and of_column * width <= room

    def columns(self, index: int) -> slice:
        return slice(index * self.width, min((index + 1) * self.width, self.p))

    def is_read(self, index: int) -> AnyArray:
        if self.gaps is None:
            return self.is_row
        is_read = np.zeros((self.length, self.width), bool)
        if index < self.count:
            gaps = self.gaps[self.rows, self.columns(index)]
            is_read[: self.n, : gaps.shape[1]] = ~gaps
        else:
            is_read[: self.n] = True
        return is_read

    def on_host(self, rows: Ints, columns: Ints) -> Floats:
        """Return some of the table's rows in a few columns."""
        if not isinstance(values := self.values, Resident):
            return values[np.ix_(rows, columns)].astype(np.float64)
        padded = np.resize(columns, coarse_bucket(len(columns), 8)).astype(np.int32)
        with jax.enable_x64(values.array.dtype.itemsize == 8):
            taken = _columns_of(values.array, values.index or 0, padded)
        return np.asarray(taken, np.float64)[rows, : len(columns)]

    def _read(self, index: int, _: None) -> AnyArray:
        if index in self.as_read:
            return self.as_read[index]
        read = self._from_device if isinstance(self.values, Resident) else self._from_host
        columns = slice(index * self.width, (index + 1) * self.width)
        tile, self.centres[columns], self.scales[columns] = read(index)
        if self.most_kept >= 2 * self.count:
            self.as_read[index] = tile
        return tile

    def _from_host(self, index: int) -> tuple[AnyArray, Floats, Floats]:
        part = self.values[:, self.columns(index)]
        part = part if self.n == len(part) else part[self.rows]
        count, tile = part.shape[1], aligned_empty((self.length, self.width), self.dtype)
        centre, scale = np.zeros(self.width), np.ones(self.width)
        centre[:count], scale[:count] = _centre_and_scale(part[self._centre_rows].astype(float))
        if len(flat := np.flatnonzero(scale == 0)):
            scale[flat] = _largest_departure(part[:, flat], centre[flat])
        shift, factor, step = centre[:count], 1 / scale[:count], CACHED_CELLS // count + 1
        with np.errstate(over="ignore"):
            for first in range(0, self.n, step):
                rows = slice(first, min(first + step, self.n))
                np.multiply(part[rows] - shift, factor, out=tile[rows, :count])
        tile[:, count:] = 0
        tile[self.n :] = tile[self.rows.searchsorted(self.padded_rows[self.n :])]
        return tile, centre, scale

    def _from_device(self, index: int) -> tuple[jax.Array, Floats, Floats]:
        array, series = self.values.array, self.values.index or 0
        columns = np.arange(index * self.width, (index + 1) * self.width, dtype=np.int32)
        rows = self.padded_rows.astype(np.int32)
        with jax.enable_x64(self.dtype is np.float64 or array.dtype.itemsize == 8):
            values = _columns_of(array, series, columns)
            tile, centre, scale = _centred(np.dtype(self.dtype), values, rows, self._centre_rows)
        if np.isnan(scale := np.asarray(scale)).any():
            as_table(np.asarray(self.values))  # which names the cell
        return tile, np.asarray(centre, np.float64), scale

    @property
    def _centre_rows(self) -> Ints:
        return (np.arange(1, 2 * CENTRE_ROWS, 2) * self.n // (2 * CENTRE_ROWS)).astype(np.int32)

    def add_stage(self, stage: Stage) -> None:
        """From now on, a tile is `stage(index, tile)` of what it has been."""
        self.stages.append(stage)

    def add_tile(self, tile: Any) -> None:
        """Add a last tile, of columns that are not the table's, at the present stage."""
        self.kept[self.count] = len(self.stages), tile

    def start_again(self) -> None:
        self.stages: list[Stage] = [self._read]
        self.kept: dict[int, tuple[int, Any]] = {}

    def __getitem__(self, index: int) -> Any:
        done, tile = self.kept.get(index, (0, None))
        for stage in self.stages[done:]:
            tile = stage(index, tile)
        if index < self.most_kept or index == self.count:
            self.kept[index] = len(self.stages), tile
        return tile

    def sweep(self, function: Callable[[int, Any], Value]) -> Iterator[Value]:
        """Yield `function(index, tile)` of each tile in turn, on the host."""
        count = self.count + (self.count in self.kept)

        def answer(index: int) -> Value:
            return jax.tree.map(np.asarray, function(index, self[index]))

        for first in range(0, count, TILES_AT_ONCE):
            indices = range(first, min(first + TILES_AT_ONCE, count))
            yield from in_parallel(answer, indices) if self.in_threads else map(answer, indices)
            self.advance(SWEEP_SHARE * len(indices) / count)

    def sum_and_join(self, function: Callable[[int, Any], tuple[Any, Any]]) -> tuple[Any, Any]:
        """Sweep a function of two parts: one to add up over the tiles, and one by column."""
        total, by_column = None, []
        for summand, of_columns in self.sweep(function):
            total = summand if total is None else jax.tree.map(np.add, total, summand)
            by_column.append(of_columns)
        return total, jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *by_column)

    def part(self, by_column: Value, index: int) -> Value:
        """Return one tile's share of arrays that have the columns along their last axis."""
        columns = slice(index * self.width, (index + 1) * self.width)
        return jax.tree.map(lambda array: array[..., columns], by_column)

    def padded(self, by_row: Floats | Bools) -> Floats:
        result = np.zeros((self.length, *by_row.shape[1:]), self.dtype)
        result[: self.n] = by_row
        return result


def _centre_and_scale(sample: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the median of a few rows, and their median distance from it."""
    xp, middle = namespace(sample), len(sample) // 2
    centre = xp.sort(sample, axis=0)[middle]
    return centre, xp.sort(abs(sample - centre), axis=0)[middle]


def _largest_departure(values: AnyArray, centre: AnyArray) -> AnyArray:
    largest = abs(values - centre).max(axis=0)
    return namespace(values).where(largest > 0, largest, 1)


@kernel()
def _columns_of(array: jax.Array, series: int, columns: Ints) -> jax.Array:
    table = array[series] if array.ndim == 3 else array
    return table.at[:, columns].get(mode="fill", fill_value=0)


@kernel("dtype")
def _centred(dtype: Any, values: jax.Array, rows: Ints, centre_rows: Ints) -> tuple[jax.Array, ...]:
    """Return the tile, its centres and its scales. A column that is not finite gets no scale."""
    is_finite = jnp.isfinite(values).all(axis=0)
    centre = jnp.sort(values[rows[centre_rows]], axis=0)[len(centre_rows) // 2]
    departures = less_origin(values[rows], centre[None], dtype)
    _, scale = _centre_and_scale(departures[centre_rows])
    scale = jnp.where(scale > 0, scale, _largest_departure(departures, 0))
    return (departures / scale).astype(dtype), centre, jnp.where(is_finite, scale, jnp.nan)
