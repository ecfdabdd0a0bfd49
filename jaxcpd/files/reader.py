"""Tell a file's format from its first bytes, and refuse what is too large to read."""

import io
import sys
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxcpd.files.request import Reading, Series
from jaxcpd.runtime import memory

# Cells are held as text while a file is examined, at about ten times its size.
LARGEST_TEXT = 250e6


def read_series(source: str, reading: Reading) -> Series:
    """Read the file at `source`, or standard input for "-"."""
    reading = replace(reading, notes=[])
    path = Path(source)
    if source != "-" and (path.is_file() or path.is_dir()):
        with path.open("rb") as file:
            return _read(file, path.stat().st_size, path, reading)
    with sys.stdin.buffer if source == "-" else path.open("rb") as stream:
        data = stream.read(int(LARGEST_TEXT) + 1)
    _require_small(len(data), "The input")
    return _read(io.BytesIO(data), len(data), None, reading)


def _read(file: BinaryIO, size: int, path: Path | None, reading: Reading) -> Series:
    if size == 0:
        raise ValueError("The file is empty.")
    magic = file.read(8)
    file.seek(0)
    if magic.startswith(b"\x93NUMPY"):
        values = np.load(path, mmap_mode="r") if path else np.load(file)
        if values.ndim > 2 or not (
            reading.time
            or reading.response
            or reading.columns
            or reading.weights
            or reading.offset
            or reading.exposure
        ):
            return Series(values, None, ())

    # These import pandas, which a plain .npy file does not need.
    from jaxcpd.files import cells, columns, layout, roles

    if magic.startswith(b"\x93NUMPY"):
        frame = columns.frame_of(values)
    elif magic.startswith(b"PAR1"):
        frame = columns.with_dates_parsed(_parquet(file), reading)
    else:
        _require_small(_unpacked_size(file) if magic.startswith(b"PK\x03") else size, "The file")
        is_workbook = magic.startswith((b"PK\x03", b"\xd0\xcf\x11\xe0"))
        grid = (
            cells.of_workbook(file, reading) if is_workbook else cells.of_text(file.read(), reading)
        )
        frame = columns.typed(layout.find_table(grid, reading), reading)
    return roles.assign(frame, reading)


def _parquet(file: BinaryIO) -> Any:
    from pyarrow import parquet

    stored = parquet.ParquetFile(file)
    cells = stored.metadata.num_rows * stored.metadata.num_columns
    memory.chosen_budget().require(24 * cells, "Reading this Parquet file", "Save it as .npy")
    frame = stored.read().to_pandas()
    return frame if type(frame.index).__name__ == "RangeIndex" else frame.reset_index()


def _unpacked_size(file: BinaryIO) -> int:
    try:
        with zipfile.ZipFile(file) as archive:
            return sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile as error:
        raise ValueError(f"The workbook is damaged or incomplete: {error}.") from None
    finally:
        file.seek(0)


def _require_small(size: int, what: str) -> None:
    if size > LARGEST_TEXT:
        raise ValueError(
            f"{what} holds {memory.readable(size)} or more, and the limit for text and workbooks "
            f"is {memory.readable(LARGEST_TEXT)}. Save it as a .npy or Parquet file."
        )
