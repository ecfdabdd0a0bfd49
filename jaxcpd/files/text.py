"""Text as a frame: JSON, or a table whose long body pyarrow may parse."""

from mmap import mmap

import pandas as pd

from jaxcpd.files import bulk, cells, columns, json_tables, layout
from jaxcpd.files.request import Reading

SMALL_TEXT = 50_000  # bytes, which Python parses faster than pyarrow starts


def frame_of(data: bytes | mmap, reading: Reading) -> pd.DataFrame:
    if json_tables.JSON_START.match(data) and (frame := json_tables.frame_of(data[:])) is not None:
        return columns.of_frame(frame, reading)
    table = bulk.parsed(data, reading) if len(data) > SMALL_TEXT else None
    return columns.typed(
        table or layout.find_table(cells.of_text(data[:], reading), reading), reading
    )
