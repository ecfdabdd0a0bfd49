"""Anything table-like becomes a `Table` of finite numbers, or gets an error that says where."""

import mmap
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.inputs.categories import WAY_OUT, Categories, coded
from jaxcpd.inputs.integers import Origins, centred
from jaxcpd.inputs.trees import Layout, flat_rows, is_nested
from jaxcpd.messages import worded
from jaxcpd.runtime import memory
from jaxcpd.runtime.devices import whole

CELLS_PER_CHECK = 1 << 22
LARGEST_COPY = 1 << 20  # bytes; a larger table is referred to
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d|$)")


class Cells(NamedTuple):
    """A frame, taken apart."""

    values: NDArray
    names: tuple[str, ...] | None
    index: Any  # a pandas Index of row labels, or None
    declared: set[int]  # the columns of a categorical type
    origins: Origins = ()


class Part(ABC):
    """One series of a larger frame."""

    @abstractmethod
    def cells(self) -> Cells: ...

    @abstractmethod
    def as_given(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Resident:
    """One series that stays on its device until it is read: `array`, or its entry at `index`."""

    array: jax.Array
    index: int | None
    shape: tuple[int, int]
    ndim: int = 2  # as the user gave it

    @staticmethod
    def of(array: jax.Array, index: int | None = None) -> "Resident":
        n, *p = array.shape[index is not None :]
        return Resident(array, index, (n, p[0] if p else 1), 1 + len(p))

    @staticmethod
    def each_of(stack: jax.Array) -> "list[Resident]":
        first = Resident.of(stack, 0)
        return [Resident(stack, index, first.shape, first.ndim) for index in range(len(stack))]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        values = np.asarray(self.array)  # JAX keeps this copy, for the other entries
        values = values if self.index is None else values[self.index]
        return np.array(values[: len(self)].reshape(self.shape), dtype, copy=copy)

    def as_given(self) -> NDArray:
        return np.asarray(self).reshape(self.shape[: self.ndim])

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def can_reside(data: Any, dimensions: tuple[int, ...]) -> bool:
    """Tell whether `data` is a JAX array of numbers that this process can compute on."""
    is_array = isinstance(data, jax.Array) and data.is_fully_addressable
    return is_array and data.ndim in dimensions and data.size > 0 and data.dtype.kind in "biuf"


@dataclass(frozen=True)
class Table:
    """Rows are time. `values` keeps the caller's memory and type, and cannot be written to."""

    values: Any  # a NumPy array, or a `Resident`
    names: tuple[str, ...] | None = None
    index: Any = None  # a pandas Index of row labels
    is_vector: bool = False  # whether it was given with one dimension
    name: str = "X"  # as the user knows it
    categories: Categories | None = None  # the labels that some columns' numbers stand for
    weights: NDArray | None = None  # of the rows
    offset: NDArray | None = None
    known: NDArray | None = None  # the rows at which the user knows of a change
    gaps: NDArray | None = None  # which cells had no reading, and were filled in
    layout: Layout | None = None  # of rows that were given as images or dicts
    origins: Origins = ()  # that were taken off columns of huge integers
    is_private: bool = False  # whether the user can no longer change the values

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def private(self) -> "Table":
        """Return a copy, unless the table is private already or too large."""
        if self.is_private or self.values.nbytes > LARGEST_COPY:
            return self
        values = self.values.copy()
        values.flags.writeable = False
        return replace(self, values=values, is_private=True)

    def require_one_column(self, user: str, way_out: str) -> None:
        if self.shape[1] != 1:
            raise ValueError(
                f"{user} takes one column, and {self.name} has {self.shape[1]}. {way_out}."
            )

    def require(self, valid: NDArray, rule: str) -> None:
        """Name the first cell that is not `valid`."""
        if not valid.all():
            row, column = np.argwhere(~valid)[0].tolist()
            raise ValueError(
                f"{rule}, but {self.name} has {self.values[row, column]} at "
                f"{_place(self, row, column)}. Recode it, or choose another model."
            )


class Series(NamedTuple):
    """The checked data of one call."""

    X: Table
    y: Table | None = None

    @property
    def is_private(self) -> bool:
        return self.X.is_private and (self.y is None or self.y.is_private)

    def private(self) -> "Series":
        return self if self.is_private else Series(self.X.private(), self.y and self.y.private())

    def on_host(self) -> "Series":
        return self._replace(X=as_table(self.X)) if isinstance(self.X.values, Resident) else self


def as_table(
    data: Any,
    name: str = "X",
    gaps: bool = False,
    on_device: bool = False,
    labels: bool = False,
    nested: bool = False,
    centres: bool = True,
) -> Table:
    """Check `data`, which the user knows as `name`. NaN passes if `gaps` are allowed.

    If the caller can read it `on_device`, a JAX array is left there, and its values unchecked.
    If it reads `labels`, columns of text become categories. If it reads `nested` rows, a row may
    be any array, or a dict of arrays. If it `centres`, huge integers count from an origin.
    """
    if isinstance(data, Table):
        is_moved = isinstance(data.values, Resident) and not on_device
        return as_table(data.values, data.name) if is_moved else data
    if on_device and (isinstance(data, Resident) or can_reside(data, (1, 2))):
        resident = data if isinstance(data, Resident) else Resident.of(data)
        return Table(resident, is_vector=data.ndim == 1, name=name, is_private=True)
    data = whole(data) if isinstance(data, jax.Array) else data
    memory.reuse_freed_arrays()
    library = type(data).__module__.partition(".")[0]
    layout = None
    declared: set[int] = set()
    origins: Origins = ()
    if isinstance(data, Part):
        values, names, index, declared, origins = data.cells()
    elif nested and is_nested(data):
        (values, names, layout), index = flat_rows(data, name), None
    elif library in ("pandas", "polars", "pyarrow"):
        from jaxcpd.inputs.frames import unpack_frame

        values, names, index, declared, origins = unpack_frame(data, centres)
    else:
        values, names, index = _as_array(data, name), None, None
    is_vector = values.ndim == 1 or getattr(data, "ndim", 2) == 1 or type(data).__name__ == "Series"
    values = _two_dimensional(values, name)
    _require_storable(values, name)
    if centres and layout is None and not origins:
        values, origins = centred(values)
    values, categories = coded(values, declared, name) if labels else (values, None)
    values = _numeric(Table(values, names, index), name).view()
    table = Table(values, names, index, is_vector, name, categories, layout=layout, origins=origins)
    table.values.flags.writeable = False
    _require_finite(table, name, gaps)
    return table


def as_series(
    X: Any,
    y: Any,
    name: str = "X",
    gaps: bool = False,
    on_device: bool = False,
    labels: bool = False,
    nested: bool = False,
) -> Series:
    """Check X and any y, and that their rows belong together."""
    table = as_table(X, name, gaps, on_device, labels, nested)
    if y is None:
        return Series(table)
    response = as_table(y, name.replace("X", "y", 1), gaps, nested=nested)
    if table.shape[0] != response.shape[0]:
        raise ValueError(
            f"X has {table.shape[0]} rows and y has {response.shape[0]}. Give one y for each row."
        )
    if table.index is None:
        table = replace(table, index=response.index)
    elif response.index is not None and not table.index.equals(response.index):
        raise ValueError("X and y have different row labels. Align them, or pass y.to_numpy().")
    return Series(table, response)


def is_on_disk(values: Any) -> bool:
    """Tell whether an array is a view of a memory-mapped file."""
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, mmap.mmap)


def _as_array(data: Any, name: str) -> NDArray:
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(np.float64), np.nan)
    if hasattr(data, "toarray"):
        raise ValueError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    try:
        values = np.asarray(data)
    except ValueError:
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in data]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if row is None:
            raise ValueError(f"{name} is nested unevenly. Give one number in each cell.") from None
        raise ValueError(
            f"{name} has {lengths[row]} values in row {row} but {lengths[0]} in row 0. "
            "Give every row the same length."
        ) from None
    if values.ndim == 0:
        raise ValueError(
            f"{name} must be an array, a list or a data frame with time along the rows; "
            f"got {type(data).__name__} {data!r:.60}."
        )
    # NumPy turns a whole list into text if one cell is; keep the cells to find that one.
    return np.asarray(data, dtype=object) if values.dtype.kind in "US" else values


def _two_dimensional(values: NDArray, name: str) -> NDArray:
    if values.ndim > 2:
        raise ValueError(
            f"{name} has {values.ndim} dimensions, shape {values.shape}; it needs 1 or 2, with "
            f"time along the rows. Use {name}.reshape(len({name}), -1), or one series at a time."
        )
    if values.size == 0:
        raise ValueError(
            f"{name} is empty: its shape is {values.shape}. Give at least one row and one column."
        )
    return values.reshape(-1, 1) if values.ndim == 1 else values


def _require_storable(values: NDArray, name: str) -> None:
    """Refuse a view, such as a broadcast, that stands for more data than memory could hold."""
    if values.nbytes < memory.NEVER_A_PROBLEM or is_on_disk(values):
        return
    if values.nbytes > (limit := memory.installed()):
        raise MemoryError(
            f"{name} of shape {values.shape} needs {memory.readable(values.nbytes)} of memory and "
            f"the limit is {memory.readable(limit)}. Use fewer rows or columns, or a file opened "
            'with numpy.load(path, mmap_mode="r").'
        )


def _numeric(table: Table, name: str) -> NDArray:
    values = table.values
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.kind == "O":
        for (row, column), cell in np.ndenumerate(values):
            if not (cell is None or isinstance(cell, Real | Decimal | np.bool_)):
                kind = "text" if isinstance(cell, str | bytes) else type(cell).__name__
                raise ValueError(
                    f"{name} has {kind} {cell!r:.40} at {_place(table, row, column)}. "
                    "Convert that column to numbers, or leave it out."
                    + (WAY_OUT if kind == "text" else "")
                )
    elif not np.can_cast(values.dtype, np.float64):  # JAX's bfloat16 can
        raise ValueError(
            f"{name} holds {values.dtype} values, starting at row 0, column 0. "
            "Convert them to real numbers."
        )
    return values.astype(np.float64)


def _require_finite(table: Table, name: str, gaps: bool) -> None:
    if table.values.dtype.kind != "f":
        return
    step = max(1, CELLS_PER_CHECK // table.shape[1])
    for first in range(0, table.shape[0], step):
        rows = table.values[first : first + step]
        if np.isfinite(rows).all():
            continue
        is_bad = np.isinf(rows) if gaps else ~np.isfinite(rows)
        if is_bad.any():
            row, column = np.unravel_index(np.argmax(is_bad), is_bad.shape)
            value = table.values[first + row, column]
            what = "a missing value (NaN)" if np.isnan(value) else f"an infinite value ({value})"
            way_out = worded(", or pass {missing=drop}.") if np.isnan(value) else "."
            raise ValueError(
                f"{name} has {what} at {_place(table, int(first + row), int(column))}. "
                "Drop that row or fill in the value" + way_out
            )


def _place(table: Table, row: int, column: int) -> str:
    label = "" if table.index is None else f" ({table.index[row]})"
    title = "" if table.names is None else f" ({table.names[column]!r})"
    return f"row {row}{label}, column {column}{title}"
