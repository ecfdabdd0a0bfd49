"""What a cell looks like. A row's kinds, a letter for each cell, are its signature."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby

from jaxcpd.files.dates import QUARTER_SHAPE, is_date
from jaxcpd.files.numbers import is_missing, is_number
from jaxcpd.files.units import with_suffix

NUMBER, SUFFIXED, DATE, QUARTER, TEXT, GAP, EMPTY = "nsdqtg "
NUMERIC, DATED, BLANK = NUMBER + SUFFIXED, DATE + QUARTER, GAP + EMPTY
ONE_DIGIT = str.maketrans("0123456789", "1" * 10)


def kind_of(cell: str) -> str:
    return _kind_of_shape(cell.translate(ONE_DIGIT))


def signature(row: Iterable[str]) -> str:
    return "".join(map(kind_of, row)).rstrip(EMPTY)


def typical_signature(signatures: Iterable[str]) -> str:
    """Return the signature that holds the most numbers and dates, in runs of equal rows."""
    weights: dict[str, float] = defaultdict(float)
    for kinds, run in groupby(signatures):
        if any(kind in kinds for kind in NUMERIC):
            weights[kinds] += (2 * len(list(run)) - 1) * weight_of(kinds)
    return max(weights, key=weights.__getitem__, default="")


def weight_of(kinds: str) -> float:
    """Count a row's numbers and dates. A name with one value is as often a line of a preamble."""
    count = sum(map(kinds.count, NUMERIC + DATED))
    return 0.2 if count == 1 and kinds[0] == TEXT else count


class Pattern:
    """What the rows of a table have in common: their numbers, and any date before those."""

    def __init__(self, kinds: str) -> None:
        self.kinds = kinds
        self.numeric = [j for j, kind in enumerate(kinds) if kind in NUMERIC]
        self.key = next(j for j, kind in enumerate(kinds) if kind in NUMERIC + DATED)
        self.is_dated = kinds[self.key] in DATED
        self.typed = [self.key] * self.is_dated + self.numeric
        self.values = self.typed[1:] or self.typed
        self.fits = lru_cache(maxsize=None)(self._fits)

    def misfits(self, kinds: str) -> list[int]:
        """Return the fields of a row that hold something else than they should."""
        return [j for j in self.typed if j < len(kinds) and kinds[j] not in self._allowed(j)]

    def _allowed(self, field: int) -> str:
        kind = self.kinds[field]
        return kind if kind in DATED else kind + NUMBER + BLANK

    def _fits(self, kinds: str) -> bool:
        has_value = any(j < len(kinds) and kinds[j] != EMPTY for j in self.values)
        return has_value and not self.misfits(kinds)


@lru_cache(maxsize=1 << 14)
def _kind_of_shape(cell: str) -> str:
    if is_missing(cell):
        return GAP if cell else EMPTY
    if is_number(cell):
        return NUMBER
    if is_date(cell):
        return QUARTER if QUARTER_SHAPE.fullmatch(cell) else DATE
    return SUFFIXED if with_suffix(cell) else TEXT
