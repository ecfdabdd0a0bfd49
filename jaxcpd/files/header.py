"""The names of a table's columns, from the nearest lines above it that fit.

Several rows of names join into one name. A row of units or codes is neither names nor data.
"""

import re
from itertools import pairwise, zip_longest

from jaxcpd.files import kinds
from jaxcpd.files.cells import Grid
from jaxcpd.files.dates import are_steps, are_times
from jaxcpd.files.kinds import Pattern, kind_of
from jaxcpd.files.names import TIME
from jaxcpd.files.request import Reading
from jaxcpd.files.rows import MOST_HEADING, Lines
from jaxcpd.messages import worded

SYMBOLS = r"[mkµun]?[smgVAW]|h?Pa|m?bar|Hz|rpm|[kMG]?Wh|[kMG]i?B|ppm|EUR|USD|GBP|deg ?\w"
UNIT_WORDS = (
    "degrees?.*|per ?cent|count|number|thousands?|millions?|dollars|euros|persons|tonnes|"
    "seconds|minutes|hours|days|in .*|.* per .*"
)
# Brackets, signs, a ratio, the base of an index, or a format such as 14n.
FORMS = r"[(\[].*[)\]]|[^\w\s]+|°.{0,4}|%(?! ?[a-z]{3}).*|[^\W\d]{1,3}\d?/\w{1,3}|.*=\d+|\d+[a-z]"
SURE_UNIT = re.compile(f"{FORMS}|{SYMBOLS}")
UNIT = re.compile(f"{FORMS}|{SYMBOLS}|(?i:{UNIT_WORDS})")
LABEL_OF_UNITS = re.compile(
    r"#?(units?( .*)?|einheit|unité|unidad|format|transform)\W*|y{4}\W.*", re.IGNORECASE
)


def find(
    grid: Grid, filled: list[int], body: list[int], lines: Lines, reading: Reading
) -> tuple[list[int], list[int]]:
    """Return the rows of names, and the rows of data."""
    pattern = lines.pattern
    if reading.header_line is not None:
        below = [i for i in filled if i < body[0] and _is_data(grid, i, lines)]
        return [reading.header_line - 1], [*below, *body]
    if reading.header is False:
        return [], body
    for k in range(min(MOST_HEADING, len(body) - 1)):
        names, values = (_at(grid.rows[i], pattern.numeric) for i in body[k : k + 2])
        if are_times(names) and not are_times(values):
            return [body[k]], body[k + 1 :]
    if _is_numbered([grid.rows[i] for i in body[:4]]):
        return body[:1], body[1:]
    # The tail of a log has its header further down.
    pages = (below for above, below in pairwise(body) if below > above + 1)
    is_tail = body[0] == filled[0] and not grid.comments
    start = (
        next((i for i in pages if lines.is_header_again(i - 1)), body[0]) if is_tail else body[0]
    )
    above = [i for i in filled if i < start][-MOST_HEADING:]
    comments = [i for i in grid.comments if start - MOST_HEADING <= i < start]
    width = len(grid.rows[start])
    heading = _heading({i: grid.rows[i] for i in above}, pattern, width, grid.separator)
    heading = heading or _heading({i: grid.comments[i] for i in comments}, pattern, width, " ")
    if heading:
        marked = (i for i in above if heading[-1] < i < body[0] and _is_data(grid, i, lines))
        return heading, [*marked, *body]
    first, *rest = (_at(grid.rows[i], pattern.numeric) for i in body[:4])
    is_axis = bool(rest) and are_steps(first) and not any(map(are_steps, rest))
    return (body[:1], body[1:]) if reading.header or is_axis else ([], body)


def of_labels(grid: Grid, filled: list[int], reading: Reading) -> tuple[list[int], list[int]]:
    """In a table without numbers, labels recur and names do not."""
    if reading.header_line is not None:
        return [reading.header_line - 1], filled
    recurs = any(set(grid.rows[filled[0]]) & set(grid.rows[i]) for i in filled[1:])
    has_names = not recurs if reading.header is None else reading.header
    return (filled[:1], filled[1:]) if has_names else ([], filled)


def names(
    grid: Grid, heading: list[int], body: list[int], width: int, reading: Reading
) -> list[str]:
    """Return a name, or "", for each of so many fields."""
    if not heading:
        reading.note("Found no header, so the columns are numbered from 0.")
        return [""] * width
    given = _joined([grid.comments.get(i) or grid.rows[i] for i in heading])
    first = grid.rows[body[0]]
    if given and kind_of(given[0]) == kind_of(first[0]) == kinds.DATE and not are_times(given):
        given[0] = "time"  # a log may stamp its header too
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
        raise ValueError(worded(advice, heading[0] + 1, len(given), fields, header=False))
    return (given + [""] * width)[:width]


def _is_data(grid: Grid, row: int, lines: Lines) -> bool:
    """Between the names and the rows, a line with a plain number is a row, unless it has codes."""
    return kinds.NUMBER in kinds.signature(grid.rows[row]) and not lines.is_summary(row)


def _heading(
    lines: dict[int, list[str]], pattern: Pattern, width: int, separator: str | None
) -> list[int]:
    """Take the row with the most different names, and those beside it that complete them."""
    wide: dict[int, list[str]] = {}
    for i, cells in reversed(lines.items()):
        most_names = max((_worth(x, pattern)[0] for x in wide.values()), default=0)
        if i + 1 not in lines and most_names > 1:
            break
        if _may_be_names(cells, pattern, width, separator):
            wide[i] = cells
        elif wide and _is_of_groups(cells, pattern, separator) and i + 1 in wide:
            wide[i] = cells
            break
        elif not any(cells) or most_names or (wide and not _names_the_index(cells, width)):
            break
    if not wide:
        return []
    main = max(wide, key=lambda i: _worth(wide[i], pattern))
    heading = [main]
    for step in -1, 1:
        row = main + step
        while row in wide and _completes(wide, heading, row, pattern):
            heading, row = sorted([*heading, row]), row + step
    has_label = len(heading) > 1 and _names_the_index(lines.get(heading[-1] + 1, []), width)
    return [*heading, heading[-1] + 1] if has_label else heading


def _names_the_index(cells: list[str], width: int) -> bool:
    """pandas puts the name of the index in a row of its own, below several rows of names."""
    return len(cells) == width > 1 and bool(cells[0]) and not any(cells[1:])


def _may_be_names(cells: list[str], pattern: Pattern, width: int, separator: str | None) -> bool:
    names = [cell for cell in _at(cells, pattern.numeric) if cell]
    is_prose = separator == " " and len(kinds.signature(cells)) > width
    is_title = len(pattern.kinds.split()) == 1 < len(pattern.kinds) and sum(map(bool, cells)) < 2
    is_title &= len(cells) < width or bool(cells and cells[0])
    is_data = any(kind_of(cell) == kinds.NUMBER and not cell.isdecimal() for cell in names)
    is_data |= kinds.signature(names) == kinds.DATE  # such as that of the last update
    is_wide = bool(names) and 2 * len(names) + 1 >= len(pattern.numeric)
    return is_wide and not (is_prose or is_title or is_data)


def _is_of_groups(cells: list[str], pattern: Pattern, separator: str | None) -> bool:
    """Tell whether a row has a few words that each span columns, as merged cells do."""
    words = kinds.signature(_at(cells, pattern.values)).count(kinds.TEXT)
    return separator != " " and words > 1


def _worth(cells: list[str], pattern: Pattern) -> tuple[int, bool, bool]:
    """Count a row's different names. Of two with as many, the header also names the time."""
    names = {x for x in _at(cells, pattern.values) if kind_of(x) != kinds.NUMBER and x}
    keys = cells[: pattern.values[0]]
    return len(names) * (not _is_units(cells, pattern)), any(map(TIME.fullmatch, keys)), any(keys)


def _is_units(cells: list[str], pattern: Pattern) -> bool:
    filled = [cell for cell in _at(cells, pattern.values) if cell]
    # A word such as "count" is as often a name, unless the row leaves the time without one.
    keys = cells[: pattern.values[0]]
    unit = UNIT if keys and not any(keys) else SURE_UNIT
    count = sum(bool(unit.fullmatch(cell)) or kind_of(cell) == kinds.NUMBER for cell in filled)
    return 2 * count > len(filled) or LABEL_OF_UNITS.fullmatch(cells[0]) is not None


def _completes(wide: dict[int, list[str]], heading: list[int], row: int, pattern: Pattern) -> bool:
    """Tell whether a row sets names apart, or is the other half of names that take two rows."""
    names = _joined([wide[i] for i in heading])
    longer = _joined([wide[i] for i in sorted([*heading, row])])
    before, after = (set(_at(x, pattern.values)) - {""} for x in (names, longer))
    if len(after) > len(before):
        return kinds.NUMBER not in kinds.signature(_at(wide[row], pattern.values))
    own, first = _at(wide[row], pattern.values), pattern.values[0]
    is_below, keys = row > heading[0], wide[row][:first]
    # Above the names, a row with a label of its own is a line of the preamble.
    may_join = is_below or (first > 0 and not (any(names[:first]) and any(keys)))
    is_one_unit = is_below and len(set(own)) == 1
    has_units = 3 * sum(bool(UNIT.fullmatch(x)) for x in [*keys, *own]) >= sum(map(bool, own))
    return may_join and not (is_one_unit or has_units or _is_units(wide[row], pattern))


def _joined(rows: list[list[str]]) -> list[str]:
    """Join rows of names. A word above a group of columns stands over the first of them only."""
    if len(rows) > 1 and not any(rows[-1][1:]):  # the name of the index
        return [rows[-1][0], *_joined(rows[:-1])[1:]]
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    for left, column in pairwise(columns[1:]):
        for level in range(len(rows) - 1):
            if column[level] or not (column[-1] and left[-1]):
                break
            column[level] = left[level]
    return [" ".join(filter(None, column)) for column in columns]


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
