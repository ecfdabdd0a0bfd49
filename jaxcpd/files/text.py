"""Text as a frame: JSON, or a table whose long body pyarrow may parse."""

import json
import re
from mmap import mmap
from typing import Any

import pandas as pd

from jaxcpd.files import bulk, cells, columns, layout
from jaxcpd.files.request import Reading

SMALL_TEXT = 50_000  # bytes, which Python parses faster than pyarrow starts
JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*[-\d\[{"\]n]|\{\s*")')


def frame_of(data: bytes | mmap, reading: Reading) -> pd.DataFrame:
    if JSON_START.match(data) and (frame := _of_json(data[:])) is not None:
        return columns.of_frame(frame, reading)
    table = bulk.parsed(data, reading) if len(data) > SMALL_TEXT else None
    return columns.typed(
        table or layout.find_table(cells.of_text(data[:], reading), reading), reading
    )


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
