"""One series' regression as the host sees it: changes and penalties go out, a `Fit` comes back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.fit import Change, Fit
from jaxcpd.decomposition.sample import Sample, as_tiles, shared_rows, without_extremes
from jaxcpd.decomposition.statistics.autoregression import order_for
from jaxcpd.decomposition.statistics.evidence import ALL, ONE, Levels, term_penalty
from jaxcpd.decomposition.statistics.model import (
    BEND,
    DEGREE,
    FIRST_HARMONIC,
    STEP,
    Changes,
    Columns,
    Estimates,
    Rows,
    Spacing,
)
from jaxcpd.decomposition.statistics.refit import Options, refit
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.lockstep import Procedure, Request, Statistic

REFIT = Statistic(refit, stage=4)
# A line has the penalty of a step, so that the likelihood alone decides between the two.
CURVE_SHARE = 0.5  # of that penalty, for each higher degree
SEASON_SHARE = 0.25  # for its first harmonic; a season has passed a test of its own
BEND_PENALTY = 5.0  # beyond a step's, since a bend near an end is hardly more than a line
SLOPE_ROWS = 6  # between a bend and an end; fewer rows fit a line whatever their noise
FALSE_ALARM = 0.01
MOST_ROWS = 1 << 13
UNSOUGHT_PENALTY = 4.0  # a gain that noise reaches one time in twenty at a single place


class Trend(NamedTuple):
    """The degrees that the trend may have."""

    lowest: int
    highest: int


LEVEL, ANY_TREND = Trend(0, 0), Trend(0, DEGREE)


class Plan(NamedTuple):
    """The settings of one decomposition."""

    false_alarm: float
    seed: int
    spacing: Spacing
    trend: Trend
    n_changes: int | None
    is_padded: bool  # for compiled code
    steps: bool = True  # whether a change may be a step or a ramp
    bends: bool = True
    is_independent: bool = False  # whether the noise is taken to be uncorrelated in time
    tests_known: bool = True  # if not, the known changes are only allowed for
    most_rows: int = MOST_ROWS  # that are fitted as they are; of more, the means of blocks
    blocks: int | None = None  # fit so many even blocks, whatever the size of the series


@dataclass(frozen=True)
class Regression:
    rows: Rows
    tiles: list[Columns]
    columns: int
    levels: Levels
    steady_levels: Levels  # at the usual rate, so that a p-value does not depend on the one asked
    spacing: Spacing
    trend: Trend
    steps: bool
    order: int  # the most lags of the noise

    @staticmethod
    def of(sample: Sample, plan: Plan, rows: int, redundancy: float = 1) -> "Regression":
        """`rows` counts those of the whole series, if the sample holds the means of blocks."""
        p, n = sample.shape

        def levels(false_alarm: float) -> Levels:
            penalty = term_penalty(rows, false_alarm)
            if sample.is_regression:
                return Levels.joint(p * len(sample.regressors), penalty)
            return Levels.of(p, penalty, n, redundancy)

        tiles = as_tiles(sample, plan.is_padded)
        is_sloped = plan.trend.highest > 0 if sample.is_regression else plan.bends
        shared = shared_rows(sample, tiles[0].values.shape[1], plan.is_padded, is_sloped)
        blocks = -(-plan.spacing.outer * n // rows)
        spacing = plan.spacing if rows == n else Spacing(blocks, blocks, 0)
        return Regression(
            shared,
            tiles,
            columns=p,
            levels=levels(plan.false_alarm),
            steady_levels=levels(FALSE_ALARM),
            spacing=spacing,
            trend=plan.trend,
            steps=plan.steps,
            order=0 if plan.is_independent else order_for(n),
        )

    @property
    def n(self) -> int:
        return int(self.rows.count)

    @property
    def known(self) -> Ints:
        return np.asarray(self.rows.known[self.rows.known > 0])

    @property
    def leading_kind(self) -> int:
        """The term that a change has if it must have one."""
        return STEP if self.steps else BEND

    @property
    def ramp_penalty(self) -> float:
        """The extra penalty of a ramp over a step, for the search of its second end."""
        return self.levels.penalty

    def request(
        self, statistic: Statistic, static: tuple[Any, ...], calls: list[Any], terms: int = 0
    ) -> Request:
        values = self.tiles[0].values
        numbers = values.size * (10 * terms + 60)
        shape = (
            *values.shape,
            self.rows.kinds,
            len(self.rows.powers),
            len(self.rows.known),
            self.order,
        )
        return Request(statistic, static, calls, shape, numbers)

    def fitted(
        self,
        after: Fit | None,
        changes: Sequence[Change],
        *,
        trend: Trend | None = None,
        full_noise: bool = True,
        bends: bool = True,
        forced: bool = False,
        cheap_line: bool = False,
    ) -> Procedure[Fit]:
        """Run one round, from the estimates of the round that it comes `after`.

        Args:
            trend: The degrees to offer, if fewer than the series may have.
            full_noise: Whether to hand on the full fit of the noise, or else a robust AR(1).
            bends: Whether the changes are offered as bends too.
            forced: Whether to keep every change, whatever it gains.
            cheap_line: Whether a line pays as little as a change that nobody had to seek.
        """
        slots, kinds = coarse_bucket(len(changes), 2), self.rows.kinds
        start, end = np.zeros((2, slots), np.int64)
        sparsities = np.full((slots, kinds), ONE)
        for slot, change in enumerate(changes):
            start[slot], end[slot], sparsities[slot] = change
        steady, steady_shared = self._steady_penalties(after, trend or self.trend)
        if cheap_line and steady[1:2].sum() < np.inf:
            steady[1:2] = np.minimum(steady[1:2], UNSOUGHT_PENALTY + 2 * math.log(self.columns))
        has_room = np.minimum(start, self.n - end) >= SLOPE_ROWS
        changing, changing_shared = self._change_penalties(sparsities, bends & has_room)
        changing_shared[:, STEP] += self.ramp_penalty * (end > start)
        if forced:
            changing[:, self.leading_kind] = 0
        known = self._known_penalties()
        options = Options(
            steady_penalties=np.append(steady, known),
            change_penalties=changing,
            harmonic_penalty=np.float64(math.log(self.n * self.columns**2) + 2),
            is_first=np.bool_(after is None),
            full_noise=np.bool_(full_noise),
            spacing=self.spacing,
        )
        estimates = [x.estimates for x in after.rounds] if after else self._first_estimates()
        calls = [
            (self.rows, tile, previous, Changes(start, end), options)
            for tile, previous in zip(self.tiles, estimates, strict=True)
        ]
        shared = np.concatenate([steady_shared, np.zeros(known.size), changing_shared.ravel()])
        rounds = yield self.request(REFIT, (self.spacing.longest_spike,), calls, len(shared))
        return Fit(
            rounds,
            list(changes),
            self.rows,
            self.levels,
            self.columns,
            shared,
            has_steps=self.steps,
            had_full_noise=after is not None and after.gives_full_noise,
            gives_full_noise=full_noise,
        )

    def _first_estimates(self) -> list[Estimates]:
        def of_tile(tile: Columns) -> Estimates:
            cleaned = tile.values.copy()
            if self.spacing.longest_spike:
                cleaned[:, : self.n] = without_extremes(cleaned[:, : self.n])
            season = np.zeros_like(cleaned if self.rows.is_seasonal else tile.floor)
            white = np.eye(1, self.order + 1).repeat(len(cleaned), axis=0)
            return Estimates(cleaned, season, season, season, white, np.ones_like(cleaned))

        return list(map(of_tile, self.tiles))

    def _steady_penalties(self, after: Fit | None, trend: Trend) -> tuple[Floats, Floats]:
        """Return what each column pays for each term, and what the term pays itself."""
        count = self.rows.lasting_terms
        if self.rows.is_regression:
            per_column = np.zeros(
                count
            )  # a drift of all the coefficients pays what their change does
            drift = self.steady_levels.critical_values[ALL] / (self.columns * self.rows.kinds)
            per_column[self.rows.kinds :] = drift if trend.highest else np.inf
            return per_column, np.zeros(count)
        levels, sparsities = self.steady_levels, np.full(count, ONE)
        if after and self.columns > 1:
            margins, best = levels.margins_of(after.terms.gains[:, :count])
            sparsities = np.where(margins > 0, best, ONE)
        per_column, shared = levels.thresholds[sparsities], levels.shared_penalties[sparsities]
        per_column[2 : DEGREE + 1] *= CURVE_SHARE
        per_column[FIRST_HARMONIC] *= SEASON_SHARE
        per_column[: trend.lowest + 1] = shared[: trend.lowest + 1] = 0
        per_column[trend.highest + 1 : DEGREE + 1] = np.inf
        return per_column, shared

    def _change_penalties(self, sparsities: Ints, bends: Bools) -> tuple[Floats, Floats]:
        if self.rows.is_regression:  # all the coefficients change, for one penalty
            each = self.levels.critical_values[ALL] / self.rows.kinds
            return np.zeros(sparsities.shape), np.full(sparsities.shape, each)
        per_column = self.levels.thresholds[sparsities]
        extra = np.where(bends[:, None], BEND_PENALTY * (sparsities[:, BEND:] == ONE), np.inf)
        per_column[:, BEND:] += extra
        per_column[:, STEP] += 0 if self.steps else np.inf
        return per_column, self.levels.shared_penalties[sparsities]

    def _known_penalties(self) -> Floats:
        """Return the known changes' penalties. The leading term is free in every column."""
        known = self.rows.known
        has_room = np.minimum(known, self.n - known) >= SLOPE_ROWS
        per_column, _ = self._change_penalties(
            np.full((len(known), self.rows.kinds), ONE), has_room
        )
        per_column[:, self.leading_kind] = 0
        return np.where(known[:, None] > 0, per_column, np.inf)
