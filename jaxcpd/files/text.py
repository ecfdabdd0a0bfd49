"""Text as a frame. The layout comes from the first lines, and pyarrow parses the rest."""

import io
import json
import re
from dataclasses import replace
from itertools import islice
from mmap import mmap
from typing import Any

import numpy as np
import pandas as pd

from jaxcpd.files import cells, columns, dates, layout, numbers
from jaxcpd.files.request import Reading

SMALL_TEXT = 50_000  # bytes, which Python parses faster than pyarrow starts
LONGEST_LINE = 1 << 20
SAMPLED_LINES, FEWEST_LINES = 200, 16
JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*[-\d\[{"\]n]|\{\s*")')


def frame_of(data: bytes | mmap, reading: Reading) -> pd.DataFrame:
    if JSON_START.match(data) and (frame := _of_json(data[:])) is not None:
        return columns.of_frame(frame, reading)
    if len(data) > SMALL_TEXT and (frame := _if_plain(data, reading)) is not None:
        return frame
    return columns.typed(layout.find_table(cells.of_text(data[:], reading), reading), reading)


def _of_json(data: bytes) -> pd.DataFrame | None:
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        try:
            content = [json.loads(line) for line in data.splitlines() if line.strip()]
        except (ValueError, RecursionError) as error:
            if not re.match(rb"\W*\{", data):  # a header such as [1] or ["a"] can start a CSV
                return None
            raise ValueError(f"The file is neither JSON nor JSON Lines: {error}.") from None
    try:
        return _tabulated(content)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The JSON holds no table, such as a list of records: {error}.") from None


def _tabulated(content: Any) -> pd.DataFrame:
    if isinstance(content, list):
        is_records = bool(content) and isinstance(content[0], dict)
        return pd.json_normalize(content) if is_records else pd.DataFrame(content)
    if content.keys() >= {"columns", "data"}:
        return pd.DataFrame(content["data"], content.get("index"), content["columns"])
    lists = {key: x for key, x in content.items() if isinstance(x, list | dict)}
    records = [x for x in lists.values() if isinstance(x, list) and x and isinstance(x[0], dict)]
    return _tabulated(records[0]) if len(records) == 1 else pd.DataFrame(lists or [content])


def _if_plain(data: bytes | mmap, reading: Reading) -> pd.DataFrame | None:
    """Return None unless pyarrow reads every line, and the first ones just as we do."""
    import pyarrow
    from pyarrow import csv

    first = data[:SMALL_TEXT].count(b"\n")
    head = b"".join(
        islice(io.BytesIO(data[: 8 * LONGEST_LINE]), min(max(first, FEWEST_LINES), SAMPLED_LINES))
    )
    last = data[-LONGEST_LINE:].rstrip().rpartition(b"\n")[2]
    trial = replace(reading, notes=[])
    if reading.encoding not in (None, "utf-8") or layout.TOTAL.search(
        last.decode(errors="replace")
    ):
        return None
    try:
        table = layout.find_table(cells.of_text(head, trial), trial)
        sample = columns.typed(table, trial)
        is_number = [dtype.kind == "f" for dtype in sample.dtypes]
        types = [pyarrow.float64() if number else pyarrow.string() for number in is_number]
        gaps = {form(x) for x in numbers.MISSING for form in (str, str.upper, str.title)}
        is_comma = reading.decimal == "," or (
            reading.decimal is None and table.separator != "," and b"." not in head[-200:]
        )
        parsed = csv.read_csv(
            pyarrow.py_buffer(data),
            csv.ReadOptions(
                skip_rows=table.lines[0] - 1,
                column_names=list(sample),
                block_size=max(4 * LONGEST_LINE, len(head) * 16),
            ),
            csv.ParseOptions(delimiter=table.separator),
            csv.ConvertOptions(
                column_types=dict(zip(sample, types, strict=True)),
                null_values=[*gaps, "NaN", *reading.na],
                decimal_point="," if is_comma else ".",
            ),
        )
    except (ValueError, pyarrow.ArrowException):
        return None
    if not any(is_number) or "missing" in table.kinds:  # the first lines do not tell what it holds
        return None
    each = zip(sample, table.kinds, is_number, parsed.columns, strict=True)
    labels = {name: _labels(kind, column) for name, kind, number, column in each if not number}
    frame = parsed.select(np.flatnonzero(is_number).tolist()).to_pandas()  # in one block
    frame = pd.concat([pd.DataFrame(labels), frame], axis=1)[sample.columns] if labels else frame
    ours, theirs = (
        x.iloc[: len(sample)].select_dtypes("number").to_numpy(float) for x in (sample, frame)
    )
    if not np.array_equal(ours, theirs, equal_nan=True):
        return None
    reading.notes.extend(trial.notes)
    return frame


def _labels(kind: str, column: Any) -> Any:
    import pyarrow
    from pyarrow import compute

    column = compute.utf8_trim_whitespace(column)
    if kind != "date":
        return pd.Index(column.to_numpy(), object)
    try:
        return column.cast(pyarrow.timestamp("us")).to_numpy()
    except pyarrow.ArrowException:
        return dates.as_labels(column.to_pylist())
