"""Columns of text become columns of numbers, dates or labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxcpd.arrays import Floats
from jaxcpd.files import dates, numbers
from jaxcpd.files.layout import TextTable
from jaxcpd.files.request import Reading
from jaxcpd.inputs.frames import as_pandas


def frame_of(values: Any) -> pd.DataFrame:
    """Give the columns of an array their positions as names."""
    return pd.DataFrame(values, copy=False).rename(columns=str)


def of_frame(given: Any, reading: Reading) -> pd.DataFrame:
    """Make row labels a column, and parse the dates and numbers that are held as text."""
    frame = as_pandas(given)
    if not (frame.index.dtype.kind == "i" and frame.index.name is None):
        names = [name or "index" for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    frame = frame.mask(frame.isin(reading.na)) if reading.na else frame
    frame = frame.set_axis(_unique(map(str, frame.columns)), axis=1)
    for name in frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        if isinstance(frame[name].dtype, pd.PeriodDtype):
            frame[name] = frame[name].dt.to_timestamp()
            continue
        cells = frame[name].astype(object).where(frame[name].notna(), "").map(str).tolist()
        if cells and all(map(dates.is_date, cells)):
            frame[name] = dates.as_labels(cells)
        elif (
            any(cells)
            and frame[name].dtype != "category"
            and "." in (found := numbers.readings(cells))
        ):
            frame[name] = found["."]
    return frame


def typed(table: TextTable, reading: Reading) -> pd.DataFrame:
    """Convert each column. A column that is not asked for stays text, so it cannot be at fault."""
    names = _unique(table.names)
    asked = {part.strip().lower() for name in reading.named for part in (name, *name.split(","))}
    options = {
        j: numbers.readings(table.columns[j])
        for j, kind in enumerate(table.kinds)
        if kind == "number" and (not reading.columns or asked & {names[j].lower(), str(j)})
    }
    certain = {next(iter(found)) for found in options.values() if len(found) == 1}
    usual = {"."} if table.separator == "," else set()
    marks = {reading.decimal} if reading.decimal else certain or usual
    converted: dict[str, Any] = {}
    for j, (name, kind, cells) in enumerate(zip(names, table.kinds, table.columns, strict=True)):
        if j in options:
            found = {mark: x for mark, x in options[j].items() if reading.decimal in (None, mark)}
            converted[name] = _one_reading(found, marks, name, cells, table, reading)
        else:
            converted[name] = dates.as_labels(cells) if kind == "date" else pd.Index(cells, object)
    return pd.DataFrame(converted).set_axis(table.lines)


def _one_reading(
    found: dict[str, Floats],
    marks: set[str],
    name: str,
    cells: tuple[str, ...],
    table: TextTable,
    reading: Reading,
) -> Floats:
    lines, allowed = table.lines, reading.decimal or numbers.PATTERNS
    if not found:
        failures = [
            [i for i, c in enumerate(cells) if numbers.parse(c, m) is None] for m in allowed
        ]
        row = min(failures, key=len)[0]
        raise ValueError(
            f"Line {lines[row]}, column {name!r}: {cells[row]!r:.40} is not a number like the "
            f"others. If it marks a gap, say --na {cells[row]!r:.40}. Or correct it, or choose "
            "other columns with --columns."
        )
    first, last = found.get(".", found.get(",")), found.get(",", found.get("."))
    assert first is not None and last is not None
    differ = np.flatnonzero((first != last) & ~np.isnan(first))
    if len(differ) == 0:
        return first
    if len(marks) == 1:
        return found[next(iter(marks))]
    row = differ[0]
    if np.allclose(first * (last[row] / first[row]), last, rtol=1e-9, atol=0, equal_nan=True):
        likelier = found["," if table.separator == ";" else "."]  # only the unit is in doubt
        reading.notes.append(
            f"Read {cells[row]!r} in column {name!r} as {likelier[row]:g}. The other reading "
            "gives the same changes; --decimal chooses."
        )
        return likelier
    raise ValueError(
        f"Line {lines[row]}, column {name!r}: {cells[row]!r} could be {first[row]:g} or "
        f"{last[row]:g}. Say which with --decimal . or --decimal ,"
    )


def _unique(names: Iterable[str]) -> list[str]:
    """Name the nameless by position, and tell repeated names apart."""
    taken: dict[str, None] = {}
    for position, given in enumerate(names):
        name = given or str(position)
        while name in taken:
            name = f"{name} ({position})"
        taken[name] = None
    return list(taken)
