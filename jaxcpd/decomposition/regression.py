"""One series' regression as the host sees it: changes and penalties go out, a `Fit` comes back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.fit import Change, Fit
from jaxcpd.decomposition.penalties import Offer, Penalties, Tariff, Trend, penalties_of
from jaxcpd.decomposition.sample import Sample, as_columns, shared_rows, without_extremes
from jaxcpd.decomposition.statistics.autoregression import LARGEST_AR1, order_for
from jaxcpd.decomposition.statistics.evidence import ONE, Levels, term_penalty
from jaxcpd.decomposition.statistics.model import (
    DEGREE,
    Changes,
    Columns,
    Estimates,
    Rows,
    Spacing,
)
from jaxcpd.decomposition.statistics.refit import Options, refit
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.lockstep import Procedure, Request, Schedule, Statistic

REFIT = Statistic(refit, stage=4)
SLOPE_ROWS = 6  # between a bend and an end; fewer rows fit a line whatever their noise
FALSE_ALARM = 0.01
MOST_ROWS = 1 << 13
LEVEL, ANY_TREND = Trend(0, 0), Trend(0, DEGREE)


class Plan(NamedTuple):
    """The settings of one decomposition."""

    false_alarm: float
    seed: int
    spacing: Spacing
    trend: Trend
    n_changes: int | None
    schedule: Schedule
    steps: bool = True  # whether a change may be a step or a ramp
    bends: bool = True
    tests_known: bool = True  # if not, the known changes are only allowed for
    most_rows: int = MOST_ROWS  # that are fitted as they are; of more, the means of blocks
    blocks: int | None = None  # fit so many even blocks, and open as if their noise were white


@dataclass(frozen=True)
class Regression:
    rows: Rows
    columns: Columns
    tariff: Tariff
    spacing: Spacing
    trend: Trend
    order: int  # the most lags of the noise
    largest_ar1: float  # of the noise that the search opens under
    is_compiled: bool  # then the changes are padded to a few counts

    @staticmethod
    def of(sample: Sample, plan: Plan, rows: int, redundancy: float = 1) -> "Regression":
        """`rows` counts those of the whole series, if the sample holds the means of blocks."""
        p, n = sample.shape

        def levels(false_alarm: float) -> Levels:
            penalty = term_penalty(n if plan.blocks else rows, false_alarm)
            if sample.is_regression:
                return Levels.joint(p * len(sample.regressors), penalty)
            return Levels.of(p, penalty, n, redundancy)

        columns = as_columns(sample, plan.schedule)
        is_sloped = plan.trend.highest > 0 if sample.is_regression else plan.bends
        shared = shared_rows(sample, columns.values.shape[1], plan.schedule, is_sloped)
        blocks = -(-plan.spacing.outer * n // rows)
        tariff = Tariff(
            levels=levels(plan.false_alarm),
            steady_levels=levels(FALSE_ALARM),
            columns=p,
            kinds=shared.kinds,
            is_regression=sample.is_regression,
            steps=plan.steps,
        )
        return Regression(
            shared,
            columns,
            tariff,
            spacing=plan.spacing if rows == n else Spacing(blocks, blocks, 0),
            trend=plan.trend,
            order=order_for(n),
            largest_ar1=0.0 if plan.blocks else LARGEST_AR1,
            is_compiled=plan.schedule is Schedule.COMPILED,
        )

    @property
    def n(self) -> int:
        return int(self.rows.count)

    @property
    def levels(self) -> Levels:
        return self.tariff.levels

    @property
    def known(self) -> Ints:
        return self.rows.known[self.rows.known > 0]

    def request(
        self, statistic: Statistic, static: tuple[Any, ...], call: tuple[Any, ...], slots: int = 0
    ) -> Request:
        """Ask for a statistic of the columns, in a fit with room for so many changes."""
        rows, values = self.rows, self.columns.values
        numbers = values.size * (10 * (rows.steady_terms + slots * rows.kinds) + 60)
        terms = len(rows.regressors), len(rows.powers), len(rows.known), rows.is_seasonal
        return Request(statistic, static, [call], (*values.shape, *terms, self.order), numbers)

    def fitted(
        self,
        after: Fit | None,
        changes: Sequence[Change],
        *,
        trend: Trend | None = None,
        bends: bool = True,
        forced: bool = False,
        cheap_line: bool = False,
    ) -> Procedure[Fit]:
        """Run one round, from the estimates of the round that it comes `after`.

        The first round hands on a robust AR(1), and any other the full fit of the noise.

        Args:
            trend: The degrees to offer, if fewer than the series may have.
            bends: Whether the changes are offered as bends too.
            forced: Whether to keep every change, whatever it gains.
            cheap_line: Whether a line pays as little as a change that nobody had to seek.
        """
        changes = list(changes)
        spare = coarse_bucket(len(changes), 2) - len(changes) if self.is_compiled else 0
        offers = [
            Offer(sparsities, bends and self._has_room(start, end), end > start, forced)
            for start, end, sparsities in changes
        ]
        penalties = self.penalties(after, trend or self.trend, cheap_line, offers + [None] * spare)
        if after and after.would_repeat(changes, penalties):
            return after
        starts = np.array([change.start for change in changes] + [0] * spare, np.int64)
        ends = np.array([change.end for change in changes] + [0] * spare, np.int64)
        estimates = after.round.estimates if after else self.first_estimates(self.columns)
        options = self.options(penalties, is_first=after is None)
        call = self.rows, self.columns, estimates, Changes(starts, ends), options
        (answer,) = yield self.request(REFIT, (self.spacing.longest_spike,), call, len(starts))
        return Fit(answer, changes, self.rows, self.tariff, penalties)

    def options(self, penalties: Penalties, is_first: bool) -> Options:
        return Options(
            steady_penalties=penalties.steady,
            change_penalties=penalties.changing,
            harmonic_penalty=np.float64(math.log(self.n * self.tariff.columns**2) + 2),
            is_first=np.bool_(is_first),
            largest_ar1=np.float64(self.largest_ar1),
            spacing=self.spacing,
        )

    def first_estimates(self, columns: Columns) -> Estimates:
        cleaned = columns.values.copy()
        if self.spacing.longest_spike:
            cleaned[:, : self.n] = without_extremes(cleaned[:, : self.n])
        season = np.zeros(cleaned.shape if self.rows.is_seasonal else columns.floor.shape)
        white = np.zeros((len(cleaned), self.order + 1))
        white[:, 0] = 1
        return Estimates(cleaned, season, season, season, white, np.ones(cleaned.shape))

    def _has_room(self, start: int, end: int) -> bool:
        return min(start, self.n - end) >= SLOPE_ROWS

    def penalties(
        self, after: Fit | None, trend: Trend, cheap_line: bool, offers: Sequence[Offer | None]
    ) -> Penalties:
        tariff, count = self.tariff, self.rows.lasting_terms
        sparsities = (ONE,) * count
        if after and tariff.columns > 1 and not tariff.is_regression:
            margins, best = tariff.steady_levels.margins_of(after.terms.gains[:, :count])
            sparsities = tuple(np.where(margins > 0, best, ONE).tolist())
        known = tuple(
            Offer((ONE,) * tariff.kinds, self._has_room(row, row), is_forced=True) if row else None
            for row in self.rows.known.tolist()
        )
        return penalties_of(tariff, trend, cheap_line, sparsities, known, tuple(offers))
