"""Text files and workbooks as rows of trimmed text."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

from jaxcpd.files.numbers import is_number
from jaxcpd.files.request import Reading

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SAMPLED_LINES = 60
COMMENT = re.compile(
    r"\s*#(?!N/A|[A-Z/0]+[!?]|\d|#{2,8}(?:[,;\t]|$))"
)  # but a spreadsheet's errors


@dataclass(frozen=True)
class Grid:
    rows: list[list[str]]  # one for each line of the file, empty lines too
    separator: str | None  # None for a workbook


def of_text(data: bytes, reading: Reading) -> Grid:
    text = _decode(data, reading)
    if (separator := reading.separator) is not None and len(separator) != 1:
        raise ValueError(f"--separator must be one character; got {separator!r}.")
    if declared := re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], "\n" + text[declared.end() :]
    text = re.sub(r"(?m)^```.*$", "", text) if "```" in text else text
    text = _without_comments(text, reading) if "#" in text else text
    separator = separator or _find_separator(text, reading)
    try:
        return Grid(_split(io.StringIO(text), separator), separator)
    except csv.Error as error:
        raise ValueError(f"The file is not a table ({error}). Is a quote left open?") from None


def of_workbook(file: BinaryIO, reading: Reading) -> Grid:
    import python_calamine

    try:
        book = python_calamine.load_workbook(file)
        names = book.sheet_names
        if reading.sheet is not None and reading.sheet not in names:
            raise ValueError(f"There is no sheet {reading.sheet!r}; the sheets are {names}.")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in (names if reading.sheet is None else [reading.sheet])
        }
    except python_calamine.CalamineError as error:
        raise ValueError(f"The file is not a readable workbook: {error}.") from None
    grids = {name: [list(map(_as_text, row)) for row in rows] for name, rows in sheets.items()}
    tables = [name for name, rows in grids.items() if sum(any(map(is_number, r)) for r in rows) > 2]
    if len(tables) > 1:
        raise ValueError(f"The sheets {tables} all hold numbers. Choose one with --sheet.")
    chosen = tables[0] if tables else next(iter(grids))
    if len(grids) > 1:
        reading.notes.append(f"Read the sheet {chosen!r}; the others hold no table.")
    return Grid(grids[chosen], None)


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
            raise ValueError(
                f"The file is not {encoding} text ({error}). Set --encoding."
            ) from None
        text = data.decode("cp1252", errors="replace")
        reading.notes.append("The file is not UTF-8; read it as cp1252. --encoding sets another.")
    if "\0" in text:
        raise ValueError("The file is not CSV, TSV, JSON, Excel, Parquet or .npy. Convert it.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _without_comments(text: str, reading: Reading) -> str:
    """Blank the lines that start with #. One that names the fields below it is their header."""
    lines = text.split("\n")
    comments = [i for i, line in enumerate(lines) if COMMENT.match(line)]
    marked = set(comments)
    first = next((i for i, line in enumerate(lines) if line.strip() and i not in marked), None)
    if first is None or 2 * len(comments) > len(lines) > 2 * first:  # ids such as #1042
        return text
    if first - 1 in marked:
        separator = next((mark for mark in "\t;|," if mark in lines[first]), None)
        names = re.sub(r"^\s*#\s+", "", lines[first - 1])
        fields = [field.strip(' "') for field in lines[first].split(separator)]
        if len(names.split(separator)) == len(fields) and any(map(is_number, fields)):
            lines[first - 1] = names
            comments.remove(first - 1)
    for i in comments:
        lines[i] = ""
    if comments:
        reading.notes.append(f"Skipped comment lines: {len(comments):,}.")
    return "\n".join(lines)


def _split(lines: Any, separator: str) -> list[list[str]]:
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)
    return [[cell.strip() for cell in row] for row in rows]


def _find_separator(text: str, reading: Reading) -> str:
    lines = list(islice((line for line in io.StringIO(text) if line.strip()), SAMPLED_LINES))
    lower_half = lines[len(lines) // 2 :]  # below any titles
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lower_half]
    for separator in "\t;|":
        if sum(separator in line for line in unquoted) > 0.7 * len(unquoted):
            return separator
    if any("," in line for line in unquoted):
        return ";" if _is_one_column_with_decimal_commas(lines, reading) else ","
    words = [line.split() for line in lower_half]
    grouped = all(re.fullmatch(r"\d{3}(\.\d*)?", word) for row in words for word in row[1:])
    return " " if not grouped and all(is_number(row[-1]) for row in words) else ","


def _is_one_column_with_decimal_commas(lines: list[str], reading: Reading) -> bool:
    shapes = [re.fullmatch(r"-?[\d.]+(?:,(\d+))?\s*", line) for line in lines]
    body = shapes[len(shapes) // 2 :]
    if not all(body):
        return False
    titles = [line for line, shape in zip(lines, shapes, strict=True) if not shape]
    if reading.decimal is not None or titles:
        return reading.decimal == "," or (reading.decimal is None and "," not in titles[-1])
    kinds = Counter("whole" if not s[1] else s[1][0] == "0" and len(s[1]) > 1 for s in shapes if s)
    if kinds["whole"] or kinds[True]:
        raise ValueError(
            f"Lines like {lines[-1].strip()!r} could be two columns or one with decimal commas. "
            "Say which with --decimal . or --decimal ,"
        )
    return False
