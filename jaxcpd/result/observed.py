"""The data that a result refers to, for its plots and residuals."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import Floats
from jaxcpd.inputs.table import Table

LARGEST_COPY = 1 << 20
SAMPLED_LINES = 32


@dataclass(frozen=True)
class Observed:
    """A small table is copied. A large one is referred to, with a sample to notice changes."""

    table: Table
    sample: NDArray
    residuals: Floats | None  # None when they are the data less each segment's mean
    response: Table | None

    @staticmethod
    def of(table: Table, residuals: Floats | None, y: Table | None) -> "Observed":
        if table.values.nbytes <= LARGEST_COPY:
            table = replace(table, values=table.values.copy())
        response = None if y is None else replace(y, values=y.values.copy())
        return Observed(table, _sample(table.values).copy(), residuals, response)

    def unchanged_table(self) -> Table:
        if not np.array_equal(self.sample, _sample(self.table.values), equal_nan=True):
            raise ValueError(
                "The array that this result was computed from has been changed since. "
                "Pass a copy to the method if you mean to reuse the array."
            )
        return self.table


def _sample(values: NDArray) -> NDArray:
    rows, columns = (max(1, size // SAMPLED_LINES) for size in values.shape)
    return values[::rows, ::columns]
