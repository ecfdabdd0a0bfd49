"""Text files and workbooks as rows of trimmed text."""

import codecs
import re
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from jaxcpd.files import splitting
from jaxcpd.files.numbers import is_number
from jaxcpd.files.request import Reading
from jaxcpd.messages import listed, worded

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's errors and ids such as #1042 are no comments, and nor is a name like @timestamp.
COMMENT = re.compile(
    r"\s*(#(?!N/A|[A-Z/0]+[!?]|\d|#{2,8}(?:[,;\t]|$))|%(?=[\s%])|//|@(?=\s|TYPE)|```)"
)


@dataclass(frozen=True)
class Grid:
    rows: list[list[str]]  # one for each line of the file; empty for a comment
    separator: str | None  # None for a workbook
    comments: dict[int, list[str]] = field(default_factory=dict)  # their fields, by their row


def of_text(data: bytes, reading: Reading) -> Grid:
    lines, separator = _decode(data, reading).split("\n"), reading.separator
    if separator is not None and len(separator) != 1:
        raise ValueError(worded("{separator} must be one character; got {!r}.", separator))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    skipped = min(_lines_skipped(reading), len(lines))
    lines[:skipped] = [""] * skipped
    comments = _take_comments(lines)
    separator = separator or splitting.find_separator(lines, reading)
    split = splitting.splitter(separator, lines)
    fields = {i: split([comment])[0] for i, comment in comments.items()}
    return Grid(split(lines), separator, fields)


def of_workbook(file: BinaryIO, reading: Reading) -> Grid:
    import python_calamine

    try:
        book = python_calamine.load_workbook(file)
        names = book.sheet_names
        if reading.sheet is not None and reading.sheet not in names:
            raise ValueError(f"There is no sheet {reading.sheet!r}; the sheets are {names}.")
        sheets = {}
        for name in names if reading.sheet is None else [reading.sheet]:
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            sheets[name] = sheet.to_python(skip_empty_area=False)
    except python_calamine.CalamineError as error:
        raise ValueError(f"The file is not a readable workbook: {error}.") from None
    grids = {name: [list(map(_as_text, row)) for row in rows] for name, rows in sheets.items()}
    sizes = {name: sum(any(map(is_number, row)) for row in rows) for name, rows in grids.items()}
    chosen = max(sizes, key=sizes.__getitem__)
    if len(tables := [name for name, size in sizes.items() if size > 2]) > 1:
        advice = "The sheets {} all hold numbers. Choose one, such as {sheet=}."
        reading.complain(advice, listed(tables, 20), sheet=chosen)
    elif len(grids) > 1:
        reading.note("Read the sheet {!r}; the others hold no table.", chosen)
    skipped = _lines_skipped(reading)
    return Grid([[] if i < skipped else row for i, row in enumerate(grids[chosen])], None)


def _lines_skipped(reading: Reading) -> int:
    return max(reading.skip, (reading.header_line or 1) - 1)


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Blank the comments in `lines`, and return their text, with spaces for their marks."""
    marks = {i: match for i, line in enumerate(lines) if (match := COMMENT.match(line))}
    first = next((i for i, line in enumerate(lines) if line.strip() and i not in marks), None)
    if first is None or 2 * len(marks) > len(lines) > 2 * first:  # ids such as #a17
        return {}
    comments = {}
    for i, mark in marks.items():
        is_directive = mark[1] in ("@", "```")
        comments[i] = "" if is_directive else " " * mark.end() + lines[i][mark.end() :]
        lines[i] = ""
    return comments


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent marks the point as a decimal point, whatever the text cells use.
        return (
            str(int(cell))
            if cell.is_integer()
            else f"{cell:.17e}"
            if _three_decimals(cell)
            else str(cell)
        )
    return str(cell).strip()


def _three_decimals(number: float) -> bool:
    return str(number)[-4:-3] == "."


def _decode(data: bytes, reading: Reading) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if marked is None and 0 in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    encoding = reading.encoding or marked
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            advice = worded("The file is not {} text ({}). Set {encoding}.", encoding, error)
            raise ValueError(advice) from None
        text = data.decode("cp1252", errors="replace")
        reading.note("The file is not UTF-8; read it as cp1252. {encoding} sets another.")
    if "\0" in text:
        raise ValueError("The file is not CSV, TSV, JSON, Excel, Parquet or .npy. Convert it.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
