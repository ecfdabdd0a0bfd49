"""Find the table in a grid of cells: below titles and a header, above totals."""

import re
from collections import Counter
from dataclasses import dataclass

from jaxcpd.files.cells import Grid
from jaxcpd.files.dates import are_times, is_date
from jaxcpd.files.numbers import PLAIN, is_missing, is_number
from jaxcpd.files.request import Reading
from jaxcpd.files.units import strip_units

SAMPLED_ROWS = 15
WIDE = 200  # columns, of which three rows tell the kind
TOTAL = re.compile(r"(grand |sub)?(totals?|totale|sum|summe|gesamt|average|mean)\b", re.IGNORECASE)


@dataclass(frozen=True)
class TextTable:
    names: list[str]  # "" where a column has none
    kinds: list[str]  # "number", "date", "text" or "missing"
    columns: list[tuple[str, ...]]
    lines: list[int]  # where each row stands in the file, from 1
    separator: str | None


def find_table(grid: Grid, reading: Reading) -> TextTable:
    lines = [number for number, row in enumerate(grid.rows, 1) if any(row)]
    if not lines:
        raise ValueError("The file is empty.")
    lengths = [len(grid.rows[line - 1]) for line in lines]
    width = max(lengths)
    rows = [grid.rows[n - 1] + [""] * (width - k) for n, k in zip(lines, lengths, strict=True)]
    if reading.na:
        rows = [["NA" if cell in reading.na else cell for cell in row] for row in rows]
    strip_units(rows, reading)
    kinds = _column_kinds(rows)
    if "number" not in kinds and not (reading.labels and len(rows) > 1):
        raise ValueError(
            f"The file has no rows of numbers; its last line starts {rows[-1][0]!r:.40}."
        )
    header, first = _find_header(rows, kinds, reading.header)
    last = len(rows) - (first < len(rows) - 1 and _is_total(rows[-1], rows[-2]))
    names = [""] * width if header is None else rows[header]
    if header is not None and lengths[header] < (fields := min(lengths[first:last], default=0)):
        names = _align_short_header(names, lengths[header], fields, rows[first], lines[header])

    if first == last:
        raise ValueError("The file has a header but no rows of numbers.")
    if skipped := [lines[i] for i in (*range(first), *range(last, len(rows))) if i != header]:
        reading.notes.append(f"Skipped lines that are titles, units or totals: {skipped}.")
    if gaps := lines[last - 1] - lines[first] + 1 - (last - first):
        reading.notes.append(f"Empty lines inside the table are not counted as rows: {gaps}.")
    if header is None:
        reading.notes.append("Found no header, so the columns are numbered from 0.")
    columns = list(zip(*rows[first:last], strict=True))
    used = [j for j in range(width) if names[j] or any(columns[j])]
    names, kinds = [names[j] for j in used], [kinds[j] for j in used]
    return TextTable(names, kinds, [columns[j] for j in used], lines[first:last], grid.separator)


def kind_of(cell: str) -> str:
    if PLAIN.fullmatch(cell):
        return "number"
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "date" if is_date(cell) else "text"


def _column_kinds(rows: list[list[str]]) -> list[str]:
    """Return the commonest kind of cell in each column, from the lower part of the table."""

    lower = rows[len(rows) // 3 :]

    def commonest(column: int) -> str:
        if len(rows[0]) > WIDE and all(PLAIN.fullmatch(row[column]) for row in lower[-3:]):
            return "number"
        for sample in (lower[:: max(1, len(lower) // SAMPLED_ROWS)], rows[1:]):
            counts = Counter(kind_of(row[column]) for row in sample if not is_missing(row[column]))
            if counts:
                return max(counts, key=lambda kind: (counts[kind], kind != "text"))
        return "missing"

    return [commonest(column) for column in range(len(rows[0]))]


def _find_header(
    rows: list[list[str]], kinds: list[str], told: bool | None
) -> tuple[int | None, int]:
    """Return the row of names, if there is one, and the first row of data."""
    if told is False:
        return None, 0
    typed = [j for j, kind in enumerate(kinds) if kind in ("number", "date")]
    if not typed:  # labels recur, and names do not
        recurs = any(set(rows[0]) & set(row) for row in rows[1:])
        return (None, 0) if recurs and not told else (0, 1)

    def matches(row: list[str]) -> list[bool]:
        return [kind_of(row[j]) == kinds[j] for j in typed if not is_missing(row[j])]

    def is_data(row: list[str]) -> bool:
        return all(found := matches(row)) and (bool(found) or not any(row[j] == "" for j in typed))

    def could_be_names(row: list[str]) -> bool:
        # Whole numbers can be names, such as years. A fraction or an error is damaged data.
        damaged = any(re.fullmatch(r"#\w.*[!?]|(\D+ )?-?\d*[.,]\d+(e.\d+)?", row[j]) for j in typed)
        return not damaged and 2 * sum(bool(row[j]) for j in typed) >= len(typed)

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    numeric = [j for j in typed if kinds[j] == "number"]
    for i in range(min(first + 1, len(rows) - 1)):
        names, values = ([row[j] for j in numeric] for row in rows[i : i + 2])
        if are_times(names) and not are_times(values):
            return i, i + 1
    if first == 0 and (told or _is_numbered(rows)):
        return 0, 1
    if first == 1 and _is_numbered(rows[1:]):
        return 1, 2
    candidates = [i for i in range(first) if could_be_names(rows[i])]
    titles = [i for i in range(first) if len(kinds) > 1 and not any(rows[i][1:])]
    candidates = [i for i in candidates if i > max(titles, default=-1)] or candidates
    wordy = [i for i in candidates if not any(matches(rows[i]))]
    if not candidates:
        return None, next((i for i in range(first) if any(matches(rows[i]))), first)
    # Of a row of groups, one of names and one of units, the names are the most distinct.
    header = max(wordy or candidates, key=lambda i: len(set(rows[i]) - {""}))
    below = range(header + 1, first)
    damaged = (i for i in below if any(matches(rows[i])) or _has_digit_or_error(rows[i], typed))
    return header, next(damaged, first)


def _has_digit_or_error(row: list[str], typed: list[int]) -> bool:
    return any(re.search(r"^#|(?<![\w^/-])-?\d", row[j]) for j in typed)


def _is_numbered(rows: list[list[str]]) -> bool:
    """Tell whether the first row is pandas' default header, 0, 1, 2, ..., above fractions."""
    names = [cell for cell in rows[0] if cell]
    counted = names == [str(j) for j in range(len(names))]
    if counted and rows[0][0] == "" and len(rows) > 1 and rows[1][0] != "":
        return True
    return counted and len(names) > 1 and any("." in cell for row in rows[1:4] for cell in row)


def _is_total(row: list[str], above: list[str]) -> bool:
    return any(
        TOTAL.match(cell) and not TOTAL.match(up) for cell, up in zip(row, above, strict=True)
    )


def _align_short_header(
    names: list[str], count: int, fields: int, first_row: list[str], line: int
) -> list[str]:
    if not any(first_row[count:]):
        return names
    if fields == count + 1 and (first_row[0] == "1" or not is_number(first_row[0])):
        return ["", *names[:-1]]  # R names no column of row labels
    raise ValueError(
        f"Line {line} has {count} names but the rows have {fields} fields. If the numbers have "
        "decimal commas, save the file with semicolons between the fields."
    )
