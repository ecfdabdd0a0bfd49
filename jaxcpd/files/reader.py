"""Tell a file's format from its first bytes, and hand it to that format's reader."""

import io
import mmap
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from jaxcpd.files import packing
from jaxcpd.files.request import Reading, Series
from jaxcpd.runtime import memory

if TYPE_CHECKING:
    import pandas as pd

MOST_WRAPPINGS = 2
MAPPED = 1 << 24  # bytes, beyond which a copy would cost much of the time


def read(
    source: Any,
    *,
    time: str | None = None,
    columns: str | Sequence[str] = (),
    by: str | Sequence[str] = (),
    transpose: bool | None = None,
    na: Any = (),
    labels: bool = False,
    header: bool | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "pd.DataFrame":
    """Return a table in time order, with time as its index, ready for any method.

    `frame.attrs["notes"]` names each choice that was made, and every column left out.

    Args:
        source: A path, an open file or a data frame. Files are CSV, TSV, JSON, JSON Lines, Excel,
            Parquet or .npy, also in gzip or zip.
        time: The column that labels the rows.
        columns: The columns to keep.
        by: In a table with a row for each id and time, the column of ids. They become columns.
        transpose: Whether time runs across the columns.
        na: Further marks of a gap, such as "***" or -999.
        labels: Whether to keep text columns of a few labels, for `model="any"`.
        header, sheet, separator, decimal, encoding: What should not be guessed.

    >>> read(io.StringIO("year;sales\\n2021;7,5\\n2020;6,25\\n2019;6\\n")).sales.to_dict()
    {2019: 6.0, 2020: 6.25, 2021: 7.5}
    """
    from jaxcpd.files.columns import frame_of

    def listed(given: Any) -> tuple[str, ...]:
        return tuple(map(str, [given] if np.isscalar(given) else given))

    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {decimal!r}.')
    reading = Reading(
        time=time,
        columns=listed(columns),
        by=listed(by),
        transpose=transpose,
        na=listed(na),
        labels=labels,
        header=header,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    try:
        series = read_series(source, reading)
    except ValueError as error:
        raise ValueError(_with_arguments(str(error))) from None
    frame = frame_of(series.X) if isinstance(series.X, np.ndarray) else series.X
    frame.attrs["notes"] = tuple(map(_with_arguments, series.notes))
    return frame


def read_series(source: Any, reading: Reading) -> Series:
    """Read a path, an open file or a data frame; or standard input for "-"."""
    reading = replace(reading, notes=[])
    if hasattr(source, "columns") or hasattr(source, "to_frame"):
        from jaxcpd.files import columns, roles

        return roles.assign(columns.of_frame(source, reading), reading)
    if hasattr(source, "read"):
        if isinstance(source.read(0), str):
            source = io.BytesIO(source.read(int(packing.LARGEST_TEXT) + 1).encode())
            reading = replace(reading, encoding="utf-8")
        return _read(io.BytesIO(packing.limited(source, "The input")), None, reading)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"source must be a path, an open file or a data frame; got {source!r:.60}."
        )
    path = Path(source).expanduser()
    with sys.stdin.buffer if source == "-" else path.open("rb") as file:
        is_seekable = source != "-" and path.is_file()
        return _read(file, path, reading) if is_seekable else read_series(file, reading)


def _read(file: BinaryIO, path: Path | None, reading: Reading, wrappings: int = 0) -> Series:
    if (size := file.seek(0, os.SEEK_END)) == 0:
        raise ValueError("The file is empty.")
    file.seek(0)
    magic = file.read(8)
    file.seek(0)
    if wrappings < MOST_WRAPPINGS and (content := packing.unpacked(file, magic)) is not None:
        return _read(io.BytesIO(content), None, reading, wrappings + 1)
    if magic.startswith(b"\x93NUMPY"):
        values = np.load(path, mmap_mode="r") if path else np.load(file)
        if values.ndim > 2 or not (reading.named or reading.na):
            return Series(values.T if reading.transpose else values, None, ())

    # These import pandas, which a plain .npy file does not need.
    from jaxcpd.files import cells, columns, layout, roles, text

    if magic.startswith(b"\x93NUMPY"):
        frame = columns.frame_of(values)
    elif magic.startswith(b"PAR1"):
        frame = columns.of_frame(_parquet(file), reading)
    else:
        packing.require_small(size, "The file")
        if magic.startswith((b"PK\x03", b"\xd0\xcf\x11\xe0")):
            frame = columns.typed(
                layout.find_table(cells.of_workbook(file, reading), reading), reading
            )
        else:
            data = (
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                if path and size > MAPPED
                else file.read()
            )
            frame = text.frame_of(data, reading)
    return roles.assign(frame, reading)


def _parquet(file: BinaryIO) -> Any:
    from pyarrow import parquet

    stored = parquet.ParquetFile(file)
    cells = stored.metadata.num_rows * stored.metadata.num_columns
    memory.chosen_budget().require(24 * cells, "Reading this Parquet file", "Save it as .npy")
    return stored.read().to_pandas()


def _with_arguments(text: str) -> str:
    """The reader's messages name the command line's flags."""
    text = text.replace("--model any", "labels=True").replace("--no-transpose", "transpose=False")
    text = re.sub(
        r"--decimal ([.,])", r'decimal="\1"', text.replace("--transpose", "transpose=True")
    )
    return re.sub(
        r"--(time|columns|by|na|sheet|separator|decimal|encoding|header)\b( (?='))?", r"\1=", text
    )
