"""Lines become fields, at the separator under which the most lines agree."""

import csv
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from jaxcpd.files import kinds
from jaxcpd.files.request import Reading

SEPARATORS = "\t;|, "  # the earlier ones are less often part of a field
NONE = "\x1f"  # stands for the separator of a single column
SAMPLED_LINES, SAMPLED_CHARACTERS = 60, 2000
NEARLY_AS_MANY = 0.8
# Between spaces, a field is text in quotes, a name with its unit in brackets, or a word.
WORD = re.compile(r'"[^"]*"|[^\W\d]\S* [(\[][^)\]]*[)\]]|[^ \t]+')

Span = tuple[int, int]


def splitter(separator: str, lines: list[str]) -> Callable[[list[str]], list[list[str]]]:
    """Return the function that gives each line's fields, for a file with these `lines`."""
    if separator == " ":
        return partial(_at_spaces, _aligned_columns(_sample(lines)))
    return partial(_at_separator, separator)


def find_separator(lines: list[str], reading: Reading) -> str:
    sample = [line[:SAMPLED_CHARACTERS] for line in _sample(lines)]
    tables = {mark: _agreeing(mark, sample) for mark in SEPARATORS + NONE}
    sizes = {
        mark: sum(min(kinds.weight_of(kinds.signature(row)), 1) for row in rows)
        for mark, rows in tables.items()
    }
    if (most := max(sizes.values())) == 0:  # a table of labels
        return next((mark for mark in "\t;|" if sample and mark in sample[-1]), ",")
    fitting = [mark for mark in tables if sizes[mark] >= NEARLY_AS_MANY * most]
    # A separator that is seldom part of a field needs only to be in as many lines.
    fitting = [x for x in "\t;|" if len(tables[x]) >= len(tables[fitting[0]])] + fitting
    if fitting[0] == "," and " " in fitting and _holds_two_values(tables[","][-1]):
        fitting.remove(",")
    if fitting[0] in "," + NONE and len(tables[NONE]) >= len(tables[","]) > 0:
        return NONE if _is_one_column(lines, sample, reading) else ","
    return NONE if fitting[0] == " " and NONE in fitting else fitting[0]


def _sample(lines: list[str]) -> list[str]:
    """Return pairs of neighbouring lines from all over the file."""
    filled = [line for line in lines if line.strip()]
    step = max(2, 2 * len(filled) // SAMPLED_LINES)
    return [line for i in range(0, len(filled), step) for line in filled[i : i + 2]]


def _agreeing(separator: str, lines: list[str]) -> list[list[str]]:
    """Return the rows that would be a table's, under this separator."""
    split = partial(_at_spaces, []) if separator == " " else partial(_at_separator, separator)
    rows = [split([line])[0] for line in lines if separator in line.strip(" ") + NONE]
    signatures = list(map(kinds.signature, rows))
    if not (typical := kinds.typical_signature(signatures)):
        return []
    pattern = kinds.Pattern(typical)

    def agrees(other_line: str) -> bool:
        is_as_wide = len(other_line) == len(typical) and 2 * len(
            pattern.misfits(other_line)
        ) <= len(pattern.typed)
        return is_as_wide or pattern.fits(other_line)

    return [row for row, other_line in zip(rows, signatures, strict=True) if agrees(other_line)]


def _holds_two_values(row: list[str]) -> bool:
    """Tell whether a field holds two values, so that spaces separate and commas are decimal."""
    words = (kinds.signature(cell.split()) for cell in row if kinds.kind_of(cell) == kinds.TEXT)
    return any(
        len(word_kinds) > 1 and set(word_kinds) <= {kinds.NUMBER, kinds.DATE}
        for word_kinds in words
    )


def _is_one_column(lines: list[str], sample: list[str], reading: Reading) -> bool:
    """Tell whether lines such as 1,5 are one column with decimal commas, and not two columns."""
    if reading.decimal is not None:
        return reading.decimal == "," or all('"' in line for line in sample if "," in line)
    filled = [line.strip() for line in lines if line.strip()]
    first = next(
        i for i, line in enumerate(filled) if kinds.kind_of(line.strip('"')) in kinds.NUMERIC
    )
    if first > 0:
        return "," not in filled[first - 1]
    if any("," not in line or re.search(r",0\d", line) for line in sample):
        reading.complain(
            "Lines like {!r} could be two columns or one with decimal commas. Say {decimal=,} for "
            "one, or the point for two.",
            next(line for line in sample if "," in line).strip(),
        )
        return True
    return False


def _at_separator(separator: str, lines: list[str]) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            rows += [[]] * (reader.line_num - len(rows))  # quotes can span lines
    except csv.Error as error:
        raise ValueError(f"The file is not a table ({error}). Is a quote left open?") from None
    return rows


def _at_spaces(columns: list[Span], lines: list[str]) -> list[list[str]]:
    """In aligned `columns`, a word belongs to the one that it stands in, so cells can be blank."""

    def fields(line: str) -> list[str]:
        words = WORD.findall(line)
        if not columns or len(words) in (0, len(columns)):
            return [word.strip('"') for word in words]
        cells: list[list[str]] = [[] for _ in range(len(columns) + 1)]
        for word in WORD.finditer(line):
            overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in columns]
            is_beyond = word.start() > columns[-1][1]
            cells[-1 if is_beyond else int(np.argmax(overlaps))].append(word[0].strip('"'))
        return [" ".join(cell) for cell in (cells if cells[-1] else cells[:-1])]

    return list(map(fields, lines))


def _aligned_columns(sample: list[str]) -> list[Span]:
    """Return the spans of characters that the rows of numbers fill, if they are padded to align."""

    def numbers_in(text: str) -> int:
        return kinds.signature(text.split()).count(kinds.NUMBER)

    rows = [line for line in sample if 2 * numbers_in(line) >= len(line.split())]
    if not any("  " in line.rstrip() for line in rows) or any("\t" in line for line in rows):
        return []
    width = max(map(len, rows))
    filled = np.sum([[x != " " for x in line.ljust(width)] for line in rows], axis=0) > 1
    edges = np.flatnonzero(np.diff(filled, prepend=False, append=False)).tolist()
    columns = list(zip(edges[::2], edges[1::2], strict=True))

    def keeps_to_them(line: str) -> bool:
        bridges = any(" " not in line[end - 1 : start + 1].ljust(2) for end, start in gutters)
        return not bridges and all(numbers_in(line[start:end]) <= 1 for start, end in columns)

    gutters = list(zip(edges[1::2], edges[2::2], strict=False))
    return columns if sum(map(keeps_to_them, rows)) >= NEARLY_AS_MANY * len(rows) else []
