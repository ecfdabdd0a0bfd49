"""Compiling is most of a first call, so a second core compiles the kernels that come last."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.wide.description import FEWEST_SEGMENTS
from jaxcpd.wide.scanner import CHANGES_AT_ONCE
from jaxcpd.wide.statistics.cleaning import Traits
from jaxcpd.wide.statistics.contrasts import BLOCK_ROWS, Noise, Prefixes, Windows
from jaxcpd.wide.statistics.description import Columns, Rows, described
from jaxcpd.wide.statistics.scan import examined
from jaxcpd.wide.tiles import CPU_TILE_CELLS, Tiles
from jaxcpd.wide.windows import Levels

Value = TypeVar("Value")

_warm_shapes: set[tuple[object, ...]] = set()


def while_warming(tiles: Tiles, search: Callable[[], Value]) -> Value:
    """Return `search()`. If the tiles' shape is new, run the last kernels on zeros meanwhile."""
    shape = tiles.length, tiles.width, tiles.dtype, tiles.gaps is None
    is_small = tiles.length * tiles.width <= CPU_TILE_CELLS
    if shape in _warm_shapes or not (is_small and tiles.in_threads):
        return search()
    _warm_shapes.add(shape)
    tiles.in_threads = False  # each thread would compile the same kernel
    tasks: list[Callable[[], object]] = [search, lambda: _on_zeros(tiles)]
    return in_parallel(lambda task: task(), tasks)[0]  # type: ignore[return-value]


def _on_zeros(tiles: Tiles) -> None:
    length, width, levels = tiles.length, tiles.width, Levels.of(tiles.length)
    is_read = tiles.is_read(0)

    def floats(*shape: int) -> AnyArray:
        return np.zeros(shape, tiles.dtype)

    def integers(*shape: int, size: int = 4) -> AnyArray:
        return np.zeros(shape, f"i{size}")

    rows = Rows(integers(length), floats(length), floats(length))
    columns = Columns(
        floats(width), floats(width), floats(width), integers(FEWEST_SEGMENTS, 4, width)
    )
    described(tiles.is_wide, floats(length, width), is_read, rows, columns)

    flags, shape = np.zeros(width, bool), (CHANGES_AT_ONCE, len(levels.of_steps))
    tile = Prefixes(
        sums=integers(length + 1, width, size=np.dtype(tiles.dtype).itemsize),
        quantum=floats(width),
        masses=integers(length + 1, is_read.shape[1]),
        volatility=floats(length // BLOCK_ROWS + 1, width),
        blocks=integers(),
        traits=Traits._make([*floats(6, width), flags, flags]),
    )
    windows = Windows._make([*integers(5, *shape), np.zeros(shape, np.float32)])
    examined(tile, windows, Noise(*floats(4, len(levels), width)), floats(CHANGES_AT_ONCE))
