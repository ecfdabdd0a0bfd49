"""Choices that come before the search, each made by the criterion on a part of the series."""

import math

import numpy as np

from jaxcpd.arrays import Bools, Floats
from jaxcpd.decomposition import search
from jaxcpd.decomposition.periods import Season, find_seasons
from jaxcpd.decomposition.regression import Plan, Regression
from jaxcpd.decomposition.sample import (
    Sample,
    offset_for_logarithms,
    sampled_rows,
    standardised,
)
from jaxcpd.runtime.lockstep import Procedure
from jaxcpd.stats.along_time import weighted_mean, winsorised_mean

COMPARED_ROWS = 2048
RANGE_FOR_LOGARITHMS = 1 / 3  # of the largest value; within less, a logarithm is all but a line
PLAIN_GAIN = 4.0  # below which logarithms are not fitted; they need about 14 to be chosen
WINSORISED_AT = 3.0  # mean sizes
SURE_CYCLES = 8


def multiplies(table: Floats, sample: Sample, plan: Plan) -> Procedure[bool]:
    """Tell whether logarithms fit better, by the criterion with their Jacobian.

    `table` is in the user's units.
    """
    if table.min() < 0 or not have_range(table).any() or are_plainly_linear(table).all():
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
        slopes = units.log_slopes(fit.cleaned)
        criteria.append(fit.objective + 2 * (slopes * (scaled.weights > 0)).sum())
    return criteria[1] + regression.levels.penalty < criteria[0]


def have_range(table: Floats) -> Bools:
    """Tell which columns have a logarithm, and one that is more than a line."""
    lowest = table.min(axis=1)
    return (lowest >= 0) & (lowest <= (1 - RANGE_FOR_LOGARITHMS) * table.max(axis=1))


def are_plainly_linear(table: Floats) -> Bools:
    """Tell the columns that are mostly noise, which a logarithm would not plainly improve.

    That needs no fit. It is Box and Cox's criterion, for the winsorised size of the differences.
    """
    n, offset = table.shape[1], offset_for_logarithms(table)

    def usual_step(values: Floats) -> Floats:
        sizes, weights = abs(np.diff(values)), np.ones(n - 1)
        return winsorised_mean(sizes, weights, WINSORISED_AT, weighted_mean(sizes, weights))[:, 0]

    linear, logged = usual_step(table) + 1e-300, usual_step(np.log(table + offset)) + 1e-300
    gains = 2 * n * np.log(linear / logged) - 2 * np.log(table + offset).sum(axis=1)
    spread = abs(table - table.mean(axis=1, keepdims=True)).mean(axis=1)
    return (gains < PLAIN_GAIN) & (spread < linear)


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
        criteria.append((yield from search.best_fit(regression, start)).fit.objective)
    return criteria[1] + 2 * math.log(len(rows)) < criteria[0]
