"""A round's answer for all of a series' columns, and how two such fits compare."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add, attrgetter
from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats
from jaxcpd.decomposition.penalties import Penalties, Tariff
from jaxcpd.decomposition.statistics.evidence import Levels, merged, summed
from jaxcpd.decomposition.statistics.model import BEND, DEGREE, Rows
from jaxcpd.decomposition.statistics.refit import Round, Terms

# What false changes can gain on a random walk, and each degree of a trend beside them. Set so
# that steps of 1.5 every 100 rows and a walk under white noise are told apart best.
PERSISTENCE_PENALTY, DEGREE_PENALTY = 16.0, 6.0
FURTHER_PENALTY = 3.0  # for each change beyond those of a rival that has some
TIE = 1e-6  # in deviance: far above rounding, and far below any evidence


class Change(NamedTuple):
    start: int
    end: int
    sparsities: tuple[int, ...]  # the level of each kind

    @property
    def row(self) -> int:
        """The first row that is nearer to the new level."""
        return (self.start + self.end + 1) // 2

    def at(self, row: int) -> "Change":
        return self._replace(start=row, end=row)


@dataclass(frozen=True, eq=False)
class Fit:
    rounds: list[Round]  # of each tile
    changes: list[Change]  # those that were offered
    rows: Rows
    tariff: Tariff
    penalties: Penalties
    had_full_noise: bool  # whether the round before fitted the noise that this one used
    gives_full_noise: bool

    @property
    def n(self) -> int:
        return int(self.rows.count)

    @property
    def columns(self) -> int:
        return self.tariff.columns

    @property
    def levels(self) -> Levels:
        return self.tariff.levels

    def would_repeat(self, changes: list[Change], penalties: Penalties, full_noise: bool) -> bool:
        """Tell whether a further round with these choices would give this fit again."""
        if changes != self.changes or not all(tile.is_settled for tile in self.rounds):
            return False
        if full_noise != self.gives_full_noise and not all(x.is_plain for x in self.rounds):
            return False
        return penalties is self.penalties or all(map(np.array_equal, penalties, self.penalties))

    def repeated(self, full_noise: bool) -> "Fit":
        """Return that further round's fit, with all that was worked out for this one."""
        again = copy(self)
        vars(again).update(had_full_noise=self.gives_full_noise, gives_full_noise=full_noise)
        return again

    def by_column(self, field: str) -> Any:
        """Return a field of the rounds, such as "noise.reversion", without any padded columns."""
        tiles = list(map(attrgetter(field), self.rounds))
        return (tiles[0] if len(tiles) == 1 else np.concatenate(tiles))[: self.columns]

    def by_row(self, field: str) -> Floats:
        return self.by_column(field)[:, : self.n]

    def over_tiles(self, field: str) -> Floats:
        return reduce(add, map(attrgetter(field), self.rounds))

    @cached_property
    def terms(self) -> Terms:
        size, tiles = len(self.penalties.shared), [tile.terms for tile in self.rounds]
        fields = tiles[0] if len(tiles) == 1 else map(np.concatenate, zip(*tiles, strict=True))
        return Terms(*(field[: self.columns, :size] for field in fields))

    @cached_property
    def of_changes(self) -> Terms:
        return self._by_change(self.rows.steady_terms, len(self.changes))

    @cached_property
    def of_known(self) -> Terms:
        return self._by_change(self.rows.lasting_terms, int(np.count_nonzero(self.rows.known)))

    def _by_change(self, first: int, count: int) -> Terms:
        """Return terms as (columns, changes, kinds). A regression's first kind speaks for all."""
        shape = self.columns, count, self.rows.kinds
        places = slice(first, first + count * self.rows.kinds)
        kinds = slice(1 if self.rows.is_regression else None)
        terms = Terms(*(field[:, places].reshape(shape)[..., kinds] for field in self.terms))
        if self.tariff.steps:
            return terms
        is_bend = np.arange(self.rows.kinds) == BEND
        return Terms(*(field * is_bend for field in terms))

    @cached_property
    def is_kept(self) -> Bools:
        return self.of_changes.kept.any(axis=(0, 2))

    @cached_property
    def kept(self) -> list[Change]:
        if not self.changes:
            return []
        return [change for change, stays in zip(self.changes, self.is_kept, strict=True) if stays]

    @cached_property
    def criteria(self) -> Floats:
        """Of each column. A term's own penalty is shared among those that carry it."""
        shares = self.penalties.shared / np.maximum(self.terms.kept.sum(axis=0), 1)
        return self.by_column("criterion") + np.where(self.terms.kept, shares, 0).sum(axis=1)

    @cached_property
    def criterion(self) -> float:
        return float(self.criteria.sum())

    @cached_property
    def degree(self) -> int:
        """The highest of any column's trend."""
        is_kept = self.terms.kept[:, 1 : DEGREE + 1].any(axis=0).tolist()
        degrees = [degree for degree, has_it in enumerate(is_kept, 1) if has_it]
        return 0 if self.rows.is_regression else max(degrees, default=0)

    @cached_property
    def persistence(self) -> Floats:
        """The sum of each column's autoregressive coefficients."""
        return 1 - self.by_column("noise.filter").sum(axis=1)

    @property
    def is_volatile(self) -> bool:
        return any(tile.is_volatile for tile in self.rounds)

    @cached_property
    def additions(self) -> Floats:
        gains = merged([x.candidates.additions for x in self.rounds])[..., : self.n]
        return gains if self.tariff.steps else gains * (np.arange(self.rows.kinds) == BEND)[:, None]

    @cached_property
    def candidate_gains(self) -> Floats:
        """(kinds, rows): the gain in one column that is as rare as each addition's evidence."""
        return self.levels.as_one_column(self.additions).max(axis=0)

    @cached_property
    def strengths(self) -> Floats:
        """The gain in one column that is as rare as each change's evidence."""
        return self.levels.as_one_column(summed(self.of_changes.gains)).max(axis=(0, 2))

    @cached_property
    def carriers(self) -> Bools:
        """The columns that carry any change."""
        if not self.changes:
            return np.zeros(self.columns, bool)
        return self.of_changes.kept.any(axis=(1, 2))

    def surplus(self, smaller: "Fit") -> float:
        """Return by how much this fit beats one with fewer changes, each under its own noise.

        Changes that are fitted to persistent noise make it look whiter than it is, so they pay the
        larger of two penalties: one for the persistence, and one for the information that the
        whiter noise lends their terms, as in a restricted likelihood.
        """
        if smaller not in self._surpluses:
            self._surpluses[smaller] = self._surplus_over(smaller)
        return self._surpluses[smaller]

    @cached_property
    def _surpluses(self) -> dict["Fit", float]:
        return {}

    def _surplus_over(self, smaller: "Fit") -> float:
        carries = self.carriers | smaller.carriers
        before, after = smaller.persistence[carries], self.persistence[carries]
        spread = math.sqrt(max(len(before), 1))  # of a sum over those columns
        exposure = np.minimum(np.maximum([before, after], 0), 1).sum() / 2 / spread
        for_persistence = (PERSISTENCE_PENALTY + DEGREE_PENALTY * self.degree) * exposure

        terms = self.terms.kept[carries].sum(axis=1)
        band = (math.pi * terms / self.n) ** 2  # so many terms reach up to this frequency, squared
        information = ((1 - after) ** 2 + band) / ((1 - before) ** 2 + band)
        # Half suffices in one column; over many, any part that is left out adds up.
        for_information = (1 - 0.5 / spread) * terms @ np.log(np.maximum(information, 1))

        further = len(self.kept) - len(smaller.kept) if smaller.kept else 0
        penalty = max(for_persistence, for_information) + FURTHER_PENALTY * further
        return float((smaller.criteria - self.criteria)[carries].sum() - penalty)


def lower(one: Fit, other: Fit, key: Callable[[Fit], float] = attrgetter("criterion")) -> Fit:
    """Return the fit with the lower `key`, and the first of the two if they tie.

    Rounds that began from unlike noises often end at one criterion, though their gains differ.
    Rounding must not choose between them, or a p-value would depend on the units and the machine.
    """
    return other if key(other) < key(one) - TIE else one


def better(one: Fit, other: Fit) -> Fit:
    if one.rounds is other.rounds:
        return max(one, other, key=attrgetter("had_full_noise", "gives_full_noise"))
    if len(one.kept) == len(other.kept):
        return lower(one, other)
    smaller, larger = (one, other) if len(one.kept) < len(other.kept) else (other, one)
    return larger if larger.surplus(smaller) > 0 else smaller
