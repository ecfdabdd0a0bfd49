"""Compressed files, unpacked no further than the limit on text."""

import gzip
import zipfile
import zlib
from typing import IO, BinaryIO

from jaxcpd.runtime import memory

# Cells may be held as text while a file is examined, at about ten times its size.
LARGEST_TEXT = 250e6
WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}


def limited(stream: IO[bytes] | gzip.GzipFile, what: str) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(1 << 22):
        require_small(size := size + len(piece), what)
        pieces.append(piece)
    return b"".join(pieces)


def require_small(size: int, what: str) -> None:
    if size > LARGEST_TEXT:
        raise ValueError(
            f"{what} holds {memory.readable(size)} or more, and the limit for text and workbooks "
            f"is {memory.readable(LARGEST_TEXT)}. Save it as a .npy or Parquet file."
        )


def unpacked(file: BinaryIO, magic: bytes) -> bytes | None:
    """Return the content of a gzip file, or of a zip file that is no workbook."""
    try:
        if magic.startswith(b"\x1f\x8b"):
            return limited(gzip.GzipFile(fileobj=file, mode="rb"), "The unpacked file")
        return _from_zip(file) if magic.startswith(b"PK\x03") else None
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"The file is damaged, incomplete or locked: {error}.") from None
    finally:
        file.seek(0)


def _from_zip(file: BinaryIO) -> bytes | None:
    with zipfile.ZipFile(file) as archive:
        require_small(sum(member.file_size for member in archive.infolist()), "The unpacked file")
        if WORKBOOK_PARTS & set(archive.namelist()):
            return None
        hidden = "__MACOSX", "."
        names = [x for x in archive.namelist() if not (x.endswith("/") or x.startswith(hidden))]
        if len(names) != 1:
            raise ValueError(f"The zip file holds {names[:8]}. Unpack it, and name one file.")
        with archive.open(names[0]) as member:
            return limited(member, "The unpacked file")
