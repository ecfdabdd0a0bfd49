"""The names of a table's columns: the nearest line above it that fits."""

import re

from jaxcpd.files import kinds
from jaxcpd.files.cells import Grid
from jaxcpd.files.dates import are_times
from jaxcpd.files.kinds import Pattern, kind_of
from jaxcpd.files.request import Reading
from jaxcpd.messages import worded

MOST_LINES = 8  # between a header and the first row
UNIT = re.compile(r"[(\[].*[)\]]|[°%].{0,4}|\w{1,3}/\w{1,3}|deg ?\w|[mkµun]?[smgVAW]|h?Pa|Hz")


def find(
    grid: Grid, filled: list[int], body: list[int], pattern: Pattern, reading: Reading
) -> tuple[int | None, list[int]]:
    """Return the row of names, if there is one, and the rows of data."""
    if reading.header_line is not None:
        return reading.header_line - 1, body
    if reading.header is False:
        return None, body
    for k in range(min(MOST_LINES, len(body) - 1)):
        names, values = (_at(grid.rows[i], pattern.numeric) for i in body[k : k + 2])
        if are_times(names) and not are_times(values):
            return body[k], body[k + 1 :]
    if _is_numbered([grid.rows[i] for i in body[:4]]):
        return body[0], body[1:]
    above = [i for i in filled if i < body[0]][-MOST_LINES:]
    comments = [i for i in grid.comments if body[0] - MOST_LINES <= i < body[0]]
    width = len(grid.rows[body[0]])
    row = _best_names({i: grid.rows[i] for i in above}, pattern, width, grid.separator)
    if row is None:
        row = _best_names({i: grid.comments[i] for i in comments}, pattern, width, " ")
    if row is None:
        return (body[0], body[1:]) if reading.header else (None, body)
    # Between the names and the data, only a line without a plain number can hold units.
    marked = (i for i in above if i > row and kinds.NUMBER in kinds.signature(grid.rows[i]))
    return row, [*marked, *body]


def of_labels(grid: Grid, filled: list[int], reading: Reading) -> tuple[int | None, list[int]]:
    """In a table without numbers, labels recur and names do not."""
    if reading.header_line is not None:
        return reading.header_line - 1, filled
    recurs = any(set(grid.rows[filled[0]]) & set(grid.rows[i]) for i in filled[1:])
    has_names = not recurs if reading.header is None else reading.header
    return (filled[0], filled[1:]) if has_names else (None, filled)


def names(grid: Grid, row: int | None, body: list[int], width: int, reading: Reading) -> list[str]:
    """Return a name, or "", for each of so many fields."""
    if row is None:
        reading.note("Found no header, so the columns are numbered from 0.")
        return [""] * width
    given, first = grid.comments.get(row) or grid.rows[row], grid.rows[body[0]]
    fields = min(_filled_width(grid.rows[i]) for i in body[:100])
    if fields == len(given) + 1 and 2 * kinds.DATE in (signature := kinds.signature(first)):
        clock = signature.index(2 * kinds.DATE) + 1  # one name stands for a date and its clock
        given = [*given[:clock], "", *given[clock:]]
    elif fields == len(given) + 1 and (first[0] == "1" or kind_of(first[0]) != kinds.NUMBER):
        given = ["", *given]  # R names no column of row labels
    elif fields > len(given) and grid.separator == "," and reading.header_line is None:
        advice = (
            "Line {} has {} names but the rows have {} fields. If the numbers have decimal commas, "
            "save the file with semicolons between the fields. If it is no header, say {header=}."
        )
        raise ValueError(worded(advice, row + 1, len(given), fields, header=False))
    return (given + [""] * width)[:width]


def _best_names(
    lines: dict[int, list[str]], pattern: Pattern, width: int, separator: str | None
) -> int | None:
    """Of a row of groups, one of names and one of units, the names are the most distinct."""
    distinct: dict[int, int] = {}
    for i, cells in reversed(lines.items()):
        names = [cell for cell in _at(cells, pattern.numeric) if cell]
        is_prose = separator == " " and len(kinds.signature(cells)) > width
        is_title = (
            len(pattern.kinds.split()) == 1 < len(pattern.kinds) and sum(map(bool, cells)) < 2
        )
        is_title &= len(cells) < width or bool(cells and cells[0])
        is_data = any(kind_of(cell) == kinds.NUMBER and not cell.isdecimal() for cell in names)
        if (
            2 * len(names) + 1 >= len(pattern.numeric)
            and names
            and not (is_prose or is_title or is_data)
        ):
            words = (x for x in names if kind_of(x) != kinds.NUMBER and not UNIT.fullmatch(x))
            distinct[i] = len(set(words))
        elif distinct or not any(cells):
            break
    return max(distinct, key=distinct.__getitem__, default=None)


def _filled_width(row: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(row))) if row[j]), 0)


def _at(row: list[str], fields: list[int]) -> list[str]:
    return [row[j] for j in fields if j < len(row)]


def _is_numbered(rows: list[list[str]]) -> bool:
    """Tell whether the first row is pandas' default header, 0, 1, 2, ..., above fractions."""
    names = [cell for cell in rows[0] if cell]
    counted = names == [str(j) for j in range(len(names))]
    if counted and rows[0][0] == "" and len(rows) > 1 and rows[1][0] != "":
        return True
    return counted and len(names) > 1 and any("." in cell for row in rows[1:] for cell in row)
