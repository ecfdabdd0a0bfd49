"""Choices that come before the search, each made by the criterion on a part of the series."""

import math

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition import search
from jaxcpd.decomposition.periods import Season, find_seasons
from jaxcpd.decomposition.regression import Plan, Regression
from jaxcpd.decomposition.sample import Sample, sampled_rows, standardised
from jaxcpd.runtime.lockstep import Procedure

COMPARED_ROWS = 2048
RANGE_FOR_LOGARITHMS = 1 / 3  # of the largest value; within less, a logarithm is all but a line
SURE_CYCLES = 8


def multiplies(table: Floats, sample: Sample, plan: Plan) -> Procedure[bool]:
    """Tell whether logarithms fit better, by the criterion with their Jacobian.

    `table` is in the user's units.
    """
    lowest = table.min(axis=1)
    if lowest.min() < 0 or (1 - lowest / table.max(axis=1)).max() < RANGE_FOR_LOGARITHMS:
        return False
    rows = sampled_rows(sample.shape[1], COMPARED_ROWS)
    part, criteria = sample.part(rows), []
    for logarithm in False, True:
        given = part.weights.max(axis=0), part.clock, part.regressors
        scaled, units = standardised(table[:, rows], *given, logarithm)
        regression = Regression.of(
            scaled._replace(periods=part.periods, known=part.known), plan, len(rows)
        )
        _, fit = yield from search.no_change(regression)
        slopes = units.log_slopes(fit.by_row("estimates.cleaned"))
        criteria.append(fit.criterion + 2 * (slopes * (scaled.weights > 0)).sum())
    return criteria[1] + regression.levels.penalty < criteria[0]


def periods_of(sample: Sample, plan: Plan, columns: int) -> Procedure[list[float]]:
    """Return the periods of a sample, which is the most periodic part of so many `columns`."""
    periods = []
    for season in (yield from find_seasons(sample, columns)):
        if (yield from _is_season(season, sample, plan)):
            periods.append(season.period)
    return periods


def _is_season(season: Season, sample: Sample, plan: Plan) -> Procedure[bool]:
    """Tell whether a season of few cycles fits better than changes do, which can mimic it."""
    if (
        season.period in sample.clock.calendar
        or sample.clock.position[-1] > SURE_CYCLES * season.period
    ):
        return True
    rows, criteria = sampled_rows(sample.shape[1], COMPARED_ROWS), []
    part = sample.part(rows, np.array([season.column]))
    for periods in [], [season.period]:
        regression = Regression.of(part._replace(periods=periods), plan, len(rows))
        start = yield from search.started(regression)
        criteria.append((yield from search.best_fit(regression, start)).criterion)
    return criteria[1] + 2 * math.log(len(rows)) < criteria[0]
