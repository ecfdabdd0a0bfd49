"""Text files and workbooks as rows of trimmed text."""

import codecs
import re
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from jaxcpd.files import account, splitting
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
    skipped: dict[int, str] = field(default_factory=dict)  # why a row was left empty
    continued: set[int] = field(default_factory=set)  # the rows that a field in quotes runs on into
    has_open_quote: bool = False


def of_text(data: bytes, reading: Reading) -> Grid:
    lines = _decode(data, reading).removesuffix("\n").split("\n")
    separator = reading.separator
    if separator is not None and len(separator) != 1:
        raise ValueError(worded("{separator} must be one character; got {!r}.", separator))
    skipped = _lines_skipped(reading, len(lines))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator, skipped[0] = separator or declared[1], account.ABOVE
    lines = ["" if i in skipped else line for i, line in enumerate(lines)]
    marks = _comment_marks(lines)
    unmarked = ["" if i in marks else line for i, line in enumerate(lines)]
    splitter = splitting.Splitter(
        separator or splitting.find_separator(unmarked, reading), unmarked
    )
    top = next((i for i, line in enumerate(unmarked) if line.strip()), 0)
    comments = {}
    for i, mark in marks.items():
        text = lines[i][mark.end() :]
        # A field of text may start with the mark. Above all else, a space after it settles that.
        if splitter.is_row(lines[i]) and (i > top or not text.startswith(" ")):
            continue
        comments[i] = [] if mark[1] in ("@", "```") else splitter.fields(" " * mark.end() + text)
        lines[i], skipped[i] = "", account.COMMENT
    rows, continued, left_open = splitter.rows(lines)
    if left_open:
        places = account.named("line", [(i + 1, i + 1) for i in left_open])
        reading.note("Ignored a quote that is left open, in {}.", places)
    return Grid(rows, splitter.separator, comments, skipped, continued, bool(left_open))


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
    skipped = _lines_skipped(reading, len(grids[chosen]))
    rows = [[] if i in skipped else row for i, row in enumerate(grids[chosen])]
    return Grid(rows, None, skipped=skipped)


def _lines_skipped(reading: Reading, count: int) -> dict[int, str]:
    if (reading.header_line or 0) > count:
        message = "{header_line} is {}, but the file has {} lines."
        raise ValueError(worded(message, reading.header_line, count))
    above = max(reading.skip, (reading.header_line or 1) - 1)
    return dict.fromkeys(range(min(above, count)), account.ASKED)


def _comment_marks(lines: list[str]) -> dict[int, re.Match[str]]:
    marks = {i: match for i, line in enumerate(lines) if (match := COMMENT.match(line))}
    first = next((i for i, line in enumerate(lines) if line.strip() and i not in marks), None)
    are_ids = first is None or 2 * len(marks) > len(lines) > 2 * first  # such as #a17
    return {} if are_ids else marks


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
