"""One fit of the regression, and the objective that the search lowers.

    objective = deviance + the penalties of the terms, the lags and the spikes that the fit keeps

Each fit is scored under the noise that its own residuals have.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats
from jaxcpd.decomposition.penalties import Penalties, Tariff
from jaxcpd.decomposition.statistics.evidence import Levels, summed
from jaxcpd.decomposition.statistics.model import BEND, DEGREE, Rows
from jaxcpd.decomposition.statistics.refit import Round, Terms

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
    round: Round  # its rows and its changes may be padded
    changes: list[Change]  # those that were offered
    rows: Rows
    tariff: Tariff
    penalties: Penalties

    @property
    def n(self) -> int:
        return int(self.rows.count)

    @property
    def columns(self) -> int:
        return self.tariff.columns

    @property
    def levels(self) -> Levels:
        return self.tariff.levels

    @property
    def cleaned(self) -> Floats:
        """The (columns, rows) values without their spikes."""
        return self.round.estimates.cleaned[:, : self.n]

    @property
    def residuals(self) -> Floats:
        return self.round.residuals[:, : self.n]

    @cached_property
    def objectives(self) -> Floats:
        """Of each column. A term's own penalty is shared among those that carry it."""
        shares = self.penalties.shared / np.maximum(self.terms.kept.sum(axis=0), 1)
        return self.round.objective + np.where(self.terms.kept, shares, 0).sum(axis=1)

    @cached_property
    def objective(self) -> float:
        return float(self.objectives.sum())

    def would_repeat(self, changes: list[Change], penalties: Penalties) -> bool:
        """Tell whether a further round with these choices would give this fit again."""
        if changes != self.changes or not self.round.is_settled:
            return False
        return penalties is self.penalties or all(map(np.array_equal, penalties, self.penalties))

    @cached_property
    def terms(self) -> Terms:
        return Terms(*(field[:, : len(self.penalties.shared)] for field in self.round.terms))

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
        return [change for change, stays in zip(self.changes, self.is_kept, strict=True) if stays]

    @cached_property
    def degree(self) -> int:
        """The highest of any column's trend."""
        is_kept = self.terms.kept[:, 1 : DEGREE + 1].any(axis=0).tolist()
        degrees = [degree for degree, has_it in enumerate(is_kept, 1) if has_it]
        return 0 if self.rows.is_regression else max(degrees, default=0)

    @cached_property
    def persistence(self) -> Floats:
        """The sum of each column's autoregressive coefficients."""
        return 1 - self.round.noise.filter.sum(axis=1)

    @cached_property
    def additions(self) -> Floats:
        """(levels, kinds, rows): the statistics of a further change at each row."""
        gains = self.round.candidates.additions[..., : self.n]
        return gains if self.tariff.steps else gains * (np.arange(self.rows.kinds) == BEND)[:, None]

    @cached_property
    def candidate_gains(self) -> Floats:
        """(kinds, rows): the gain in one column that is as rare as each addition's evidence."""
        return self.levels.as_one_column(self.additions).max(axis=0)

    @cached_property
    def strengths(self) -> Floats:
        """The gain in one column that is as rare as each change's evidence."""
        return self.levels.as_one_column(summed(self.of_changes.gains)).max(axis=(0, 2))


def lower(one: Fit, other: Fit) -> Fit:
    """Return the fit with the lower objective, and the first of the two if they tie.

    Rounds that began from unlike noises often end at one objective, though their gains differ.
    Rounding must not choose between them, or a p-value would depend on the units and the machine.
    """
    return other if other.objective < one.objective - TIE else one
