"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs.integers import EXACT

MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "--", ".", "?", "#n/a"}
DASHES = {"-", "--"}  # which some offices write for 0
DASH_AS_GAP = "Took {!r} for a gap, and not for 0."
TRUTH = {"true": 1.0, "false": 0.0}
UNITS = "%$€£¥ "
PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    mark = re.escape(decimal)
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    if PLAIN.fullmatch(cell):
        return True
    return not is_missing(cell) and any(parse(cell, mark) is not None for mark in PATTERNS)


def parse(cell: str, decimal: str) -> float | None:
    """Return the cell's value with this decimal mark: NaN if missing, None if it is no number."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("\N{MINUS SIGN}", "-")
    if text in MISSING:
        return np.nan
    if text in TRUTH:
        return TRUTH[text]
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text) if len(text) - len(text.lstrip("+-")) < 2 else None
    if negative := re.fullmatch(r"\((.+)\)|(.+)-|-(.+)", text):
        text = "-" + (negative[1] or negative[2] or negative[3]).strip(UNITS)
    text = text.strip(UNITS)
    if not PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))


def readings(cells: Sequence[str]) -> dict[str, Floats]:
    """Return the column's values under each decimal mark that fits all of its cells."""
    try:
        plain = None if "_" in "".join(cells) else np.array(cells, np.float64)
    except ValueError:
        plain = None
    if plain is not None and (abs(plain[:1]) > EXACT).any():  # floats would blur such integers
        with suppress(ValueError, OverflowError):
            plain = np.array(list(map(int, cells)), np.int64 if plain.max() < 2**63 else np.uint64)
            return dict.fromkeys(PATTERNS, plain)
    by_decimal_mark: dict[str, Floats] = {} if plain is None else {".": plain}
    for mark in PATTERNS.keys() - by_decimal_mark.keys():
        values: dict[str, float | None] = {}
        for cell in dict.fromkeys(cells):
            values[cell] = parse(cell, mark)
            if values[cell] is None:
                break
        else:
            by_decimal_mark[mark] = np.array([values[cell] for cell in cells])
    return by_decimal_mark
