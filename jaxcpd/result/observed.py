"""The data that a result refers to, for its plots and residuals."""

import pickle
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.table import Table, as_table

SAMPLED_LINES = 32


class Terms(NamedTuple):
    """What a wide table's fit has beside its segments' means, too large to be held cell by cell."""

    time: Floats
    centres: Floats  # (segments, 1): the time at which each segment's line has its mean
    waves: Floats  # (rows, waves)
    harmonics: Floats  # (waves, columns)


class Reduced(NamedTuple):
    """The result on fewer rows, where some were dropped or pooled."""

    result: Any
    rows: Ints  # their positions
    are_means: bool


@dataclass(frozen=True)
class Observed:
    """A small table is copied. A large one is referred to, with a sample to notice changes."""

    table: Table
    sample: NDArray | None  # None if the table cannot be changed: a copy, or on a device
    residuals: Floats | None  # None when they are the data less each segment's mean
    response: Table | None
    model: object = None  # None for the methods that have their own
    cleaned: Table | None = None  # without seasons and outliers, if there were any
    trend: Floats | None = None  # the fit without seasons, unless it is each segment's mean
    terms: Terms | None = None
    profiles: Any = None  # the likelihood of each change's row, where the search has measured it
    gapless: Reduced | None = None

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.model)
        except (AttributeError, TypeError, pickle.PicklingError):  # a loss may be a lambda
            return vars(self) | {"model": "unpicklable"}
        return vars(self)

    @staticmethod
    def of(table: Table, residuals: Floats | None, y: Table | None, model: object) -> "Observed":
        response = None if y is None else replace(y, values=y.values.copy())
        table = table.private()
        sample = None if table.is_private else _sample(table.values).copy()
        return Observed(table, sample, residuals, response, model)

    def unchanged_table(self) -> Table:
        sample, values = self.sample, self.table.values
        if sample is not None and not np.array_equal(sample, _sample(values), equal_nan=True):
            raise ValueError(
                "The array that this result was computed from has been changed since. "
                "Pass a copy to the method if you mean to reuse the array."
            )
        return as_table(self.table)


def _sample(values: NDArray) -> NDArray:
    rows, columns = (max(1, size // SAMPLED_LINES) for size in values.shape)
    return values[::rows, ::columns]
