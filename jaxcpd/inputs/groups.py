"""The groups of a pandas groupby. Its frame is taken apart once, and not group by group."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pandas as pd

from jaxcpd.arrays import Ints
from jaxcpd.inputs.frames import unpack_frame
from jaxcpd.inputs.table import Cells, Part


class Whole:
    """The selected columns of a grouped frame or series."""

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        self.data = data

    @cached_property
    def cells(self) -> Cells:
        cells = unpack_frame(self.data)
        # A group's rows keep the numbers that they have in the whole, as pandas has it.
        return cells._replace(index=self.data.index if cells.index is None else cells.index)


class Group(Part):
    def __init__(self, whole: Whole, rows: Ints) -> None:
        self.whole, self.rows = whole, rows
        self.shape = len(rows), *whole.data.shape[1:]
        self.ndim = len(self.shape)

    def cells(self) -> Cells:
        cells = self.whole.cells
        return cells._replace(values=cells.values[self.rows], index=cells.index[self.rows])

    def as_given(self) -> Any:
        return self.whole.data.iloc[self.rows]


def groups_of(groupby: Any) -> dict[Hashable, Group]:
    """Return the groups in pandas' order, without the columns that they are grouped by."""
    first = next((group for _, group in groupby), None)
    if first is None:
        return {}
    data = groupby.obj
    if data.ndim == 2:
        keys = groupby.keys if isinstance(groupby.keys, list) else [groupby.keys]
        names = [key.name if isinstance(key, pd.Series) else key for key in keys]
        labels = {name for name in names if isinstance(name, Hashable)}
        data = data[[column for column in first.columns if column not in labels]]
    whole, numbers = Whole(data), groupby.ngroup().to_numpy()
    in_order = sorted(groupby.indices.items(), key=lambda item: numbers[item[1][0]])
    return {_plain(key): Group(whole, rows) for key, rows in in_order}


def _plain(key: Any) -> Hashable:
    """Return a key with Python's numbers in place of NumPy's, which print with their type."""
    if isinstance(key, tuple):
        return tuple(map(_plain, key))
    return key.item() if pd.api.types.is_number(key) and hasattr(key, "item") else key
