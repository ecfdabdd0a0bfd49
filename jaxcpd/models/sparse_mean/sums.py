"""Each level's unpenalised score at any splits: exactly, or bounded from above at less cost."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.models.sparse_mean.blocks import ColumnBlocks
from jaxcpd.models.sparse_mean.kernel import SPLITS_PER_TILE, sums_by_device
from jaxcpd.runtime import backend
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.stats.sparsity import SparsityGrid, sparsity_grid

# On noise the bound of level t is about t^2 / 300, which passes the penalties beyond this t.
LARGEST_BOUNDED_LEVEL = 64
ROUNDING_ALLOWANCE = 1e-6
MOST_REQUESTS = 1 << 16


class LevelSums:
    """Scores the series in `blocks`, each on its own grid.

    The kernel takes `width` sparse levels a pass. Screening is one pass: all but the last slot
    hold the densest levels, and the last holds H = sum of max(c - nu, 0), with the nu of the next
    level. A sparser level t with a positive sum has a column above nu_t, so its sum is at most
    H - (nu_t - nu).
    """

    def __init__(
        self, blocks: ColumnBlocks, grids: Sequence[SparsityGrid], screening: bool = True
    ) -> None:
        self.blocks = blocks
        self.active = (blocks.scales > 0).sum(axis=1)
        self._series_of_row = np.repeat(np.arange(len(grids)), np.diff(blocks.edges))
        # From the padded length, so that similar lengths share the compiled kernel.
        longest = bucket(int(np.diff(blocks.edges).max()))
        sparse = sparsity_grid(longest, blocks.p).sparsities[1:]
        unbounded = int((sparse > LARGEST_BOUNDED_LEVEL).sum())
        self.width = max(2, 1 + unbounded if screening else len(sparse))
        self._capacity = min(
            (48 if screening else 2) * blocks.rows, MOST_REQUESTS * backend.current().tile_factor
        )
        self.passes = -(-max(len(grid.cuts) - 1 for grid in grids) // self.width)
        self.levels = 1 + self.passes * self.width
        self.cuts = self.table([grid.cuts for grid in grids])
        self.centres = self.table([grid.centres for grid in grids], fill=0)

        exact = np.stack([self.cuts[:, 1:], self.centres[:, 1:]])
        screen = exact[:, :, : self.width].copy()
        screen[0, :, -1] = screen[1, :, -1]
        rules = np.concatenate([screen, exact], axis=2).reshape(2, -1, self.width)
        self._rules = np.zeros((2, bucket(rules.shape[1], smallest=16), self.width))
        self._rules[:, : rules.shape[1]] = rules

    def table(self, rows: Sequence[Floats], fill: float = np.inf) -> Floats:
        """Lay out a value per series and level; levels that a series lacks get `fill`."""
        table = np.full((len(rows), self.levels), fill, np.float64)
        for target, row in zip(table, rows, strict=True):
            target[: len(row)] = row
        return table

    def series_at(self, start: Ints) -> Ints:
        """Return the series that each row belongs to."""
        return self._series_of_row[start]

    def exact(self, start: Ints, split: Ints, end: Ints) -> Floats:
        """Return the sums as (split, level)."""
        series = self.series_at(start)
        rule = series * (1 + self.passes) + 1 + np.arange(self.passes)[:, None]
        sums = self._run(*(np.tile(x, self.passes) for x in (start, split, end)), rule.ravel())
        sums = sums.reshape(1 + self.width, self.passes, len(split))
        sparse = sums[1:].transpose(1, 0, 2).reshape(self.levels - 1, len(split))
        return np.vstack([sums[0, 0] - self.active[series], sparse]).T

    def may_exceed(self, start: Ints, split: Ints, end: Ints, penalties: Floats) -> Bools:
        """Mark the splits at which some level could be above its (series, level) penalty."""
        bounded = slice(self.width, None)
        head_start = self.centres[:, bounded] - self.centres[:, self.width, None]
        limits = np.column_stack(
            [penalties[:, : self.width], (penalties[:, bounded] + head_start).min(axis=1)]
        )
        limits[:, 0] += self.active
        limits = limits.T * (1 - max(ROUNDING_ALLOWANCE, 100 * backend.current().eps))
        series = self.series_at(start)
        sums = self._run(start, split, end, series * (1 + self.passes))
        over = sums > (limits if len(self.active) == 1 else limits.take(series, 1))
        return np.asarray(over.any(axis=0))

    def _run(self, *fields: Ints) -> Floats:
        """Add the kernel's sums over all blocks, for requests given field by field."""
        total = np.zeros((1 + self.width, len(fields[0])))
        capacity = self._capacity
        chunks = [
            _requests([field[first : first + capacity] for field in fields], capacity)
            for first in range(0, total.shape[1], capacity)
        ]

        def on_block(prefix: jax.Array) -> list[Floats]:
            def on_chunk(chunk: tuple[Ints, int]) -> Floats:
                return np.asarray(sums_by_device(self.blocks.mesh, prefix, *chunk, self._rules))[
                    ..., : chunk[1]
                ]

            alone = len(self.blocks.columns) == 1
            return in_parallel(on_chunk, chunks) if alone else list(map(on_chunk, chunks))

        for pieces in self.blocks.each(on_block) if chunks else ():
            for index, piece in enumerate(pieces):
                total[:, index * capacity : (index + 1) * capacity] += (
                    piece[0] if len(piece) == 1 else piece.sum(axis=0)
                )
        return self.blocks.team.sum(total)


def _requests(fields: list[Ints], capacity: int) -> tuple[Ints, int]:
    count = len(fields[0])
    requests = aligned_empty((len(fields), capacity), np.int32)
    for row, field in zip(requests, fields, strict=True):
        row[:count] = field
    requests[:, count : count + SPLITS_PER_TILE] = requests[:, :1]  # the last tile is read whole
    return requests, count
