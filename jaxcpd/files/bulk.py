"""Long text files. The layout comes from the first and last lines, and pyarrow parses the rest."""

import io
import re
from dataclasses import replace
from itertools import islice
from mmap import mmap
from typing import Any

import numpy as np
import pandas as pd

from jaxcpd.files import account, cells, dates, layout, numbers
from jaxcpd.files.layout import TextTable
from jaxcpd.files.request import Reading

SAMPLED_BYTES = 12_000  # at each end
FEWEST_LINES, FEWEST_ROWS = 8, 6
LONGEST_END = 1 << 23
COUNTED_BYTES = 1 << 18  # at a time, so that they stay in the cache
PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]?\d+([eE][-+]?\d+)?") for mark in ".,"}
PLAIN_GAPS = numbers.MISSING - numbers.DASHES  # a dash needs a closer look
HUGE = re.compile(r"-?\d{16,}")  # an integer that a float may blur
WORDS = r"^\D+$"
GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")  # which may be thousands


def parsed(data: bytes | mmap, reading: Reading) -> TextTable | None:
    """Return None unless every line between the two ends is a plain row of the table."""
    import pyarrow

    head, tail = _ends(data)
    trial = replace(reading, notes=[], problems=[])
    if reading.encoding not in (None, "utf-8") or sum(map(len, head + tail)) >= len(data):
        return None
    try:
        grid = cells.of_text(b"".join(head + tail), trial)
        sample = layout.find_table(grid, trial)
        first, last = sample.lines[0] - 1, sample.lines[-1]
        is_whole = last - first == len(sample.lines) and len(grid.rows) == len(head + tail)
        # The notes on these would number the lines within the sample.
        is_odd = grid.has_open_quote or account.OTHER_TABLE in sample.others.values()
        if trial.problems or is_odd or not (is_whole and first + FEWEST_ROWS <= len(head) < last):
            return None
        start = sum(map(len, head[:first]))
        footer = sum(map(len, tail[last - len(head) :]))
        body = pyarrow.py_buffer(data)[start : len(data) - footer]
        columns = _columns(body, sample, len(grid.rows[first]), reading)
    except (ValueError, pyarrow.ArrowException):
        return None
    count = len(columns[0])
    if count != _count_lines(body):  # pyarrow passes over empty lines, and joins those in quotes
        return None
    reading.notes.extend(trial.notes)
    unseen = count - len(sample.lines)
    others = {line + unseen * (line > last): reason for line, reason in sample.others.items()}
    return replace(
        sample, columns=columns, lines=range(first + 1, first + 1 + count), others=others
    )


def _count_lines(body: Any) -> int:
    text = np.frombuffer(body, np.uint8)
    pieces = np.array_split(text[:-1], len(text) // COUNTED_BYTES + 1)
    return 1 + sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _ends(data: bytes | mmap) -> tuple[list[bytes], list[bytes]]:
    count = max(data[:SAMPLED_BYTES].count(b"\n"), FEWEST_LINES)
    head = list(islice(io.BytesIO(data[:LONGEST_END]), count))
    return head, io.BytesIO(data[-sum(map(len, head)) // 2 :]).readlines()[1:]


def _columns(body: Any, sample: TextTable, width: int, reading: Reading) -> list[Any]:
    """Return each column: as numbers where they are plain, and otherwise as dates or text."""
    import pyarrow
    from pyarrow import csv

    decimal, is_plain = _plain_columns(sample, reading)
    names = [str(field) for field in sample.fields]
    types = [pyarrow.float64() if plain else pyarrow.string() for plain in is_plain]
    gaps = {form(x) for x in PLAIN_GAPS for form in (str, str.upper, str.title)}
    table = csv.read_csv(
        _single_spaced(body) if sample.separator == " " else body,
        csv.ReadOptions(
            column_names=list(map(str, range(width))), block_size=max(1 << 22, 400 * width)
        ),
        csv.ParseOptions(delimiter=sample.separator),
        csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            include_columns=names,
            null_values=[*gaps, "NaN", *reading.na],
            decimal_point=decimal,
        ),
    )
    plain = table.select(np.flatnonzero(is_plain).tolist())
    values = plain.to_pandas().to_numpy().T  # in one block
    columns = [x if x.type != pyarrow.float64() else None for x in table.columns]
    is_gappy = all(x.null_count for x in plain.columns[:9]) and np.isnan(values).all(axis=0).any()
    if is_gappy and (columns[0] is None or "" in columns[0].unique().to_pylist()):
        raise ValueError("a row may be empty")
    rows = iter(values)
    return [
        next(rows) if x is None else _labels(x, sampled)
        for x, sampled in zip(columns, sample.columns, strict=True)
    ]


def _plain_columns(sample: TextTable, reading: Reading) -> tuple[str, list[bool]]:
    """Return the decimal mark, and which columns hold only bare numbers with it."""
    parsed = [
        [x for x in column[:200] if not (x.lower() in PLAIN_GAPS or x in reading.na)]
        for column in sample.columns
    ]
    plain = {
        mark: [bool(x) and all(map(PLAIN[mark].fullmatch, x)) for x in parsed]
        for mark in reading.decimal or ".,"
    }
    decimal = max(plain, key=lambda mark: sum(plain[mark]))
    shown = (x for column in parsed for x in column if decimal in x and PLAIN[decimal].fullmatch(x))
    is_sure = (
        bool(reading.decimal)
        or (sample.separator, decimal) == (",", ".")
        or not all(map(GROUPED.fullmatch, shown))
    )
    is_whole = (
        [not any(decimal in x for x in column) for column in parsed]
        if not is_sure
        else plain[decimal]
    )
    is_huge = [bool(x) and HUGE.fullmatch(x[0]) is not None for x in parsed]
    each = zip(plain[decimal], is_whole, is_huge, strict=True)
    return decimal, [is_plain and is_read and not huge for is_plain, is_read, huge in each]


def _single_spaced(body: Any) -> Any:
    """Leave one space between fields, and none at the ends of a line."""
    import pyarrow

    text = np.frombuffer(body, np.uint8)
    text = text[(text != ord(" ")) | np.append(text[1:] > ord(" "), False)]
    text = text[(text != ord(" ")) | np.append(False, text[:-1] != ord("\n"))]
    return pyarrow.py_buffer(text)


def _labels(column: Any, sampled: list[str]) -> Any:
    import pyarrow
    from pyarrow import compute

    column = compute.utf8_trim_whitespace(column)
    if dates.are_dates(sampled) and (known := dates.as_labels(sampled)).dtype.kind == "M":
        try:
            zone = known.tz and "UTC"
            days = pd.DatetimeIndex(column.cast(pyarrow.timestamp("us", zone)).to_pandas())
            return days.tz_convert(known.tz) if zone else days
        except pyarrow.ArrowException:
            pass
    if (
        dates.are_dates(sampled)
        and compute.any(compute.match_substring_regex(column, WORDS)).as_py()
    ):
        raise ValueError("a row may be a total or a title")
    return column.to_numpy().tolist()
