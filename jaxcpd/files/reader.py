"""Tell a file's format from its first bytes, and hand it to that format's reader."""

import io
import mmap
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, BinaryIO, Literal

import numpy as np

from jaxcpd.arrays import Frame
from jaxcpd.files import packing
from jaxcpd.files.account import Account
from jaxcpd.files.request import Reading, Series
from jaxcpd.inputs import options
from jaxcpd.messages import in_python, spelled, worded
from jaxcpd.runtime import memory

if TYPE_CHECKING:
    import pandas as pd

MOST_WRAPPINGS = 2
MAPPED = 1 << 24  # bytes, beyond which a copy would cost much of the time


def read(
    source: str | PathLike[str] | IO[Any] | Frame,
    *,
    time: str | None = None,
    columns: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    by: str | Sequence[str] = (),
    transpose: bool | None = None,
    na: str | float | Sequence[str | float] = (),
    labels: bool = False,
    header: bool | None = None,
    header_line: int | None = None,
    skip: int = 0,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> "pd.DataFrame":
    """Return a table in time order, with time as its index, ready for any method.

    `frame.attrs["notes"]` names each choice that was made, and every column left out.
    `frame.attrs["lines"]` covers a file's lines with runs of (first, last, what they are): "data",
    "header", or the reason why they were skipped.

    Args:
        source: A path, an open file or a data frame. Files are CSV, TSV, JSON, JSON Lines, Excel,
            Parquet or .npy, also in gzip or zip.
        time: The column that labels the rows.
        columns: The columns to keep.
        ignore: The columns to leave out.
        by: In a table with a row for each id and time, the column of ids. They become columns.
        transpose: Whether time runs across the columns.
        na: Further marks of a gap, such as "***" or -999.
        labels: Whether to keep text columns of a few labels, for `model="any"`.
        header_line: The line that holds the names, counted from 1.
        skip: How many lines at the top to leave out.
        header, sheet, separator, decimal, encoding: What should not be guessed.

    Returns:
        A pandas frame of the columns to analyse.

    Raises:
        ValueError: With all that is wrong with the file, and the arguments that settle it.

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
        ignore=listed(ignore),
        by=listed(by),
        transpose=transpose,
        na=listed(na),
        labels=labels,
        header=header,
        header_line=header_line,
        skip=skip,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    series = read_series(source, reading)
    frame = frame_of(series.X) if isinstance(series.X, np.ndarray) else series.X
    frame.attrs["notes"] = tuple(spelled(note, in_python) for note in series.notes)
    frame.attrs["lines"] = series.lines
    return frame


def read_series(source: Any, reading: Reading) -> Series:
    """Read a path, an open file or a data frame; or standard input for "-"."""
    options.integer("skip", reading.skip, 0)
    options.optional_integer("header_line", reading.header_line, 1)
    reading = replace(reading, notes=[], problems=[], account=Account())
    try:
        series = _of_source(source, reading)
    except ValueError as error:
        if not reading.problems:
            raise
        raise reading.refusal(error.args[0]) from None
    if reading.problems:
        raise reading.refusal()
    return series


def _of_source(source: Any, reading: Reading) -> Series:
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
        return _read(file, path, reading) if is_seekable else _of_source(file, reading)


def _read(file: BinaryIO, path: Path | None, reading: Reading, wrappings: int = 0) -> Series:
    if (size := file.seek(0, os.SEEK_END)) == 0:
        raise ValueError("The file is empty.")
    file.seek(0)
    magic = file.read(8)
    file.seek(0)
    if wrappings < MOST_WRAPPINGS and (content := packing.unpacked(file, magic)) is not None:
        return _read(io.BytesIO(content), None, reading, wrappings + 1)
    if magic.startswith(b"\x93NUMPY"):
        if reading.skip or reading.header_line:
            raise ValueError(worded("An array has no lines. Leave {skip} and {header_line} out."))
        values = np.load(path, mmap_mode="r") if path else np.load(file)
        if values.ndim > 2 or not (reading.named or reading.na):
            return Series(values.T if reading.transpose else values, None, ())

    # These import pandas, which a plain .npy file does not need.
    from jaxcpd.files import cells, columns, layout, roles, text

    if magic.startswith(b"\x93NUMPY"):
        frame = columns.frame_of(values)
    elif magic.startswith(b"PAR1"):
        if reading.skip or reading.header_line:
            raise ValueError(worded("Parquet has no lines. Leave {skip} and {header_line} out."))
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
    """A small file can stand for many rows, long lists or long texts, so its size is read first."""
    import pyarrow
    from pyarrow import parquet

    from jaxcpd.inputs.frames import as_pandas

    stored = parquet.ParquetFile(file)
    groups = [stored.metadata.row_group(k) for k in range(stored.num_row_groups)]
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    size = sum(24 * chunk.num_values + 2 * chunk.total_uncompressed_size for chunk in chunks)
    memory.chosen_budget().require(
        size, "Reading this Parquet file", "Save fewer columns, or a .npy"
    )
    # As a dictionary, a text that repeats is held once.
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    frame = as_pandas(parquet.ParquetFile(file, read_dictionary=sorted(texts)).read())
    declared = {x.name for x in stored.schema_arrow if pyarrow.types.is_dictionary(x.type)}
    repeated = frame[list(texts.intersection(frame.columns))].select_dtypes("category")
    counts = (column.value_counts().items() for _, column in repeated.items())
    size = sum(len(str(text)) * count for column_counts in counts for text, count in column_counts)
    memory.chosen_budget().require(3 * size, "The text in this Parquet file", "Save it without")
    return frame.astype(dict.fromkeys(repeated.columns.difference(list(declared)), object))
