"""Columns of text become columns of numbers, dates or labels. Each is judged by all its cells."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcpd.arrays import Floats
from jaxcpd.files import dates, kinds, names, numbers, units
from jaxcpd.files.layout import TextTable
from jaxcpd.files.request import Reading
from jaxcpd.inputs.frames import as_pandas
from jaxcpd.messages import listed, worded

MOST_MARKS = 8  # different words in a column of numbers
FEWEST_NUMBERS = 3  # different ones, where marks are the majority
FEWEST_BESIDE = 10  # values one step from 0, beside which chance would have given a 0


@dataclass
class Numbers:
    """A column's cells without their units and marks."""

    cells: Sequence[str]
    factors: Floats | int = 1
    gap_marks: dict[str, int] = field(default_factory=dict)  # each with its first row
    flags: dict[str, int] = field(default_factory=dict)  # marks beside a number


def frame_of(values: Any) -> pd.DataFrame:
    """Give the columns of an array their positions as names."""
    return pd.DataFrame(values, copy=False).rename(columns=str)


def of_frame(given: Any, reading: Reading) -> pd.DataFrame:
    """Make row labels a column, and parse the dates and numbers that are held as text."""
    frame = as_pandas(given)
    if not (frame.index.dtype.kind == "i" and frame.index.name is None):
        levels = [name or "index" for name in frame.index.names]
        frame = frame.rename_axis(levels).reset_index(allow_duplicates=True)
    frame = frame.set_axis(_unique(map(str, frame.columns)), axis=1).reset_index(drop=True)
    texts: dict[str, Any] = {}
    for name in frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        if frame[name].dtype == "category" and _holds_dates(frame[name].cat.categories):
            frame[name] = frame[name].astype(object)
        if isinstance(frame[name].dtype, pd.PeriodDtype):
            frame[name] = frame[name].dt.to_timestamp()
        elif frame[name].dtype != "category":
            texts[name] = (
                frame[name].astype(object).where(frame[name].notna(), "").map(str).tolist()
            )
    places = Places("Row", range(len(frame)), list(frame.columns))
    for name, column in _converted(texts, places, ",", reading).items():
        frame[name] = column
    return frame


def _holds_dates(labels: pd.Index) -> bool:
    return dates.are_dates(list(map(str, labels[:100])))


def typed(table: TextTable, reading: Reading) -> pd.DataFrame:
    given = _unique(table.names, table.fields)
    columns = dict(zip(given, table.columns, strict=True))
    texts = {name: x for name, x in columns.items() if isinstance(x, list | tuple)}
    places = Places("Line", table.lines, given)
    reading.account.noun, reading.account.rows = "line", table.lines
    reading.account.others = table.others
    return pd.DataFrame(columns | _converted(texts, places, table.separator, reading))


@dataclass(frozen=True)
class Places:
    """How a message points to a cell."""

    noun: str
    rows: Sequence[int]
    columns: list[str]

    def of(self, row: int, name: str) -> str:
        return f"{self.noun} {self.rows[row]}, column {name!r}"


def _converted(
    texts: Mapping[str, Sequence[str]], places: Places, separator: str | None, reading: Reading
) -> dict[str, Any]:
    """A column that is not asked for stays text, so that it cannot be at fault."""
    ignored = names.matching(places.columns, [*reading.ignore, *reading.by])
    asked = names.matching(places.columns, reading.named)
    is_narrowed = bool(names.matching(places.columns, reading.columns))
    stripped = {
        name: _as_numbers(name, x, reading) for name, x in texts.items() if name not in ignored
    }
    non_empty = {name: x for name, x in stripped.items() if x is not None}
    readings = {name: numbers.readings(x.cells) for name, x in non_empty.items()}
    if is_narrowed:  # but it may still tell the time
        clean = (
            x
            for x in non_empty
            if readings[x] and not (non_empty[x].gap_marks or non_empty[x].flags)
        )
        non_empty = {name: non_empty[name] for name in {*clean, *asked} & non_empty.keys()}
    _complain_of_marks(non_empty, places, reading)
    certain = {next(iter(options)) for options in readings.values() if len(options) == 1}
    decimals = (
        {reading.decimal} if reading.decimal else certain or {"."} & {"." * (separator == ",")}
    )
    converted: dict[str, Any] = {}
    for name, cells in texts.items():
        if name in non_empty:
            options = {
                mark: x for mark, x in readings[name].items() if reading.decimal in (None, mark)
            }
            values = _one_reading(
                options, decimals, name, non_empty[name].cells, places, separator, reading
            )
            converted[name] = _with_dashes(values * non_empty[name].factors, cells, name, reading)
        elif dates.are_dates(cells):
            converted[name] = dates.as_labels(cells)
            if converted[name].dtype == object and name not in ignored:
                _note_odd_date(cells, name, places, reading)
        else:
            converted[name] = pd.Series(cells, dtype=object)
    return converted


def _with_dashes(values: Floats, cells: Sequence[str], name: str, reading: Reading) -> Floats:
    """A dash is a gap, unless it is the 0 that a column lacks between its nearest neighbours."""
    gaps = np.flatnonzero(np.isnan(values)).tolist()
    dashes = [k for k in gaps if cells[k] in numbers.DASHES and cells[k] not in reading.na]
    if not dashes:
        return values
    seen, counts = np.unique(np.delete(values, gaps), return_counts=True)
    is_beside_zero = np.isclose(abs(seen), np.diff(seen).min(initial=np.inf), atol=0)
    if (
        0 not in seen
        and is_beside_zero.sum() == 2
        and counts[is_beside_zero].sum() >= FEWEST_BESIDE
    ):
        message = "Read {!r} in {!r} as 0, which the column lacks. If it is a gap, say {na=}."
        reading.note(message, cells[dashes[0]], name, na=cells[dashes[0]])
        values[dashes] = 0
    else:
        reading.note(numbers.DASH_AS_GAP, cells[dashes[0]])
    return values


def _note_odd_date(cells: Sequence[str], name: str, places: Places, reading: Reading) -> None:
    odd = (row for row, cell in enumerate(cells) if cell and kinds.kind_of(cell) not in kinds.DATED)
    if (row := next(odd, None)) is not None:
        reading.note("{}: {!r:.40} is no date. The row was kept.", places.of(row, name), cells[row])


def _as_numbers(name: str, cells: Sequence[str], reading: Reading) -> Numbers | None:
    """Return None for a column of text or dates."""
    if dates.are_dates(cells):
        return None
    counts = Counter(cells)
    cell_kinds = {cell: kinds.GAP if cell in reading.na else kinds.kind_of(cell) for cell in counts}
    if set(cell_kinds.values()) <= {kinds.NUMBER, *kinds.BLANK} and not counts.keys() & set(
        reading.na
    ):
        return Numbers(cells)
    split = {
        cell: units.with_suffix(cell) for cell in cell_kinds if cell_kinds[cell] == kinds.SUFFIXED
    }
    parts = {cell: (cell, "") for cell in cell_kinds if cell_kinds[cell] == kinds.NUMBER}
    parts |= {cell: pair for cell, pair in split.items() if pair}
    marks = [
        cell for cell in cell_kinds if cell not in parts and cell_kinds[cell] not in kinds.BLANK
    ]
    suffixes: Counter[str] = Counter()
    for cell, (_, suffix) in parts.items():
        suffixes["" if suffix in reading.na else suffix] += counts[cell]
    factors, unit = units.factors_of(suffixes)
    flags = suffixes.keys() - factors.keys()
    words = [mark for mark in marks if any(map(str.isalnum, mark))]
    is_mostly = suffixes.total() > sum(counts[x] for x in words) + sum(
        suffixes[x] for x in flags if x.isalnum()
    )
    is_varied = (
        len(parts) >= max(FEWEST_NUMBERS, 2 * len(words)) and len(words) + len(flags) <= MOST_MARKS
    )
    are_labels = names.is_of_labels(name) or _take_turns(cells, len(counts))
    if (words or flags) and (are_labels or not (is_mostly or is_varied)):
        return None
    if not (parts or all(cell_kinds[cell] in kinds.BLANK for cell in cell_kinds)):
        return None
    if unit:
        reading.note("Took the unit {!r} off the numbers of {!r}.", unit, name)
    elif len(factors) > 1:
        reading.note("Read {} in {!r} as multiples.", listed(sorted(filter(None, factors))), name)
    bare = {cell: parts.get(cell, ("", "")) for cell in counts}
    beside = {suffix: cell for cell, (_, suffix) in reversed(parts.items()) if suffix in flags}
    return Numbers(
        cells=[bare[cell][0] for cell in cells],
        factors=np.array([factors.get(bare[cell][1], 1) for cell in cells]),
        gap_marks={mark: cells.index(mark) for mark in marks[: 4 * MOST_MARKS]},
        flags={suffix: cells.index(cell) for suffix, cell in beside.items()},
    )


def _take_turns(cells: Sequence[str], count: int) -> bool:
    """Tell whether the `count` different cells come round in a fixed order, as ids do."""
    return len(cells) >= 3 * count and cells[count:] == cells[:-count]


def _complain_of_marks(by_column: dict[str, Numbers], places: Places, reading: Reading) -> None:
    firsts: dict[str, tuple[int, str]] = {}
    for name, column in by_column.items():
        for mark, row in (column.gap_marks | column.flags).items():
            firsts[mark] = min(firsts.get(mark, (row, name)), (row, name))
    if not firsts:
        return
    marks = sorted(firsts, key=firsts.__getitem__)
    row, name = firsts[marks[0]]
    is_lone = by_column[name].cells.count("") == 1
    others = f" The other marks are {listed(marks[1:])}." * (len(marks) > 1)
    way_out = (
        worded(" If the table starts further down, name its {header_line}.")
        if row < 5 and is_lone
        else ""
    )
    reading.complain(
        "{}: {!r:.40} is no number.{} Say {na=} to take a mark for a gap, or off the number beside "
        "it. Or leave the column out with {ignore}.{}",
        places.of(row, name),
        marks[0],
        others,
        way_out,
        na=marks[0] if len(marks) == 1 else marks[: 4 * MOST_MARKS],
    )


def _one_reading(
    readings: dict[str, Floats],
    decimals: set[str],
    name: str,
    cells: Sequence[str],
    places: Places,
    separator: str | None,
    reading: Reading,
) -> Floats:
    """Choose between the column's values with a decimal point and with a decimal comma."""
    if not readings:
        allowed = reading.decimal or numbers.PATTERNS
        parsed = min(
            ([numbers.parse(x, mark) for x in cells] for mark in allowed),
            key=lambda x: x.count(None),
        )
        row = parsed.index(None)
        advice = "{}: {!r} has another decimal mark than the rest. Correct it, or say {na=}."
        reading.complain(advice, places.of(row, name), cells[row], na=cells[row])
        return np.array(parsed, float)
    first = readings.get(".", readings.get(","))
    last = readings.get(",", readings.get("."))
    assert first is not None and last is not None
    differ = np.flatnonzero((first != last) & ~np.isnan(first))
    if len(differ) == 0:
        return first
    if len(decimals) == 1:
        return readings[next(iter(decimals))]
    row, likelier = differ[0], "," if separator == ";" else "."
    if np.allclose(first * (last[row] / first[row]), last, rtol=1e-9, atol=0, equal_nan=True):
        message = (
            "Read {!r} in column {!r} as {:g}. The other reading gives the same changes; "
            "{decimal} chooses."
        )
        if (
            separator != " " or "," in cells[row]
        ):  # those who pad with spaces write no 1.234 for 1234
            reading.note(message, cells[row], name, readings[likelier][row])
    else:
        advice = "{}: {!r} could be {:g} or {:g}. Name the decimal mark, such as {decimal=}."
        reading.complain(
            advice, places.of(row, name), cells[row], first[row], last[row], decimal=likelier
        )
        decimals.clear()
        decimals.add(likelier)
    return readings[likelier]


def _unique(given: Iterable[str], fields: Sequence[int] | None = None) -> list[str]:
    """Name the nameless by their field, and tell repeated names apart."""
    taken: dict[str, None] = {}
    for k, given_name in enumerate(given):
        position = k if fields is None else fields[k]
        name = given_name or str(position)
        while name in taken:
            name = f"{name} ({position})"
        taken[name] = None
    return list(taken)
