"""Each series' sparsity levels and penalties, as (series, level) tables."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from jaxcpd.arrays import Floats, Ints, series_at
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.esac import SparsityGrid, sparsity_grid


class Columns(Protocol):
    """Series in noise units, with rows counted end to end: blocks on a CPU, or a stack."""

    edges: Ints
    centres: Floats
    scales: Floats  # (series, column); 0 for a constant column
    row_squares: Floats
    placement: Placement

    def at_rows(self, rows: Ints) -> Floats:
        """Return the prefix sums of all columns at `rows`."""

    def fit_directly(self, series: int, start: int, end: int) -> tuple[Floats, float]:
        """Return a segment's means and its residual sum of squares, from the rows themselves."""


class Levels:
    def __init__(
        self, columns: Columns, grids: Sequence[SparsityGrid], kinds: Ints | slice = slice(None)
    ) -> None:
        """Series i has the grid kinds[i]; by default its own."""
        self.kinds = kinds
        self.edges, self.varying = columns.edges, (columns.scales > 0).sum(axis=1)
        # From the padded length, so that similar lengths share the compiled kernel.
        longest, p = int(np.diff(self.edges).max()), columns.scales.shape[1]
        self.widest = sparsity_grid(bucket(longest), p)
        self.cuts = self.table([grid.cuts for grid in grids])
        self.centres = self.table([grid.centres for grid in grids], fill=0)

    def table(self, rows: Sequence[Floats], fill: float = np.inf) -> Floats:
        """Lay out a value per grid and level by series; levels that a series lacks get `fill`."""
        table = np.full((len(rows), len(self.widest.cuts)), fill, np.float64)
        for target, row in zip(table, rows, strict=True):
            target[: len(row)] = row
        return table[self.kinds]

    def series_at(self, rows: Ints) -> Ints:
        return series_at(self.edges, rows)


def mean_and_squares(rows: Floats, scales: Floats) -> tuple[Floats, float]:
    means = rows.mean(axis=0, dtype=np.float64)
    return means, (((rows - means) / np.where(scales > 0, scales, np.inf)) ** 2).sum()
