"""The test: every change against noise like the series' own, and all of them against none."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.decomposition.edits import are_lowest
from jaxcpd.decomposition.fit import Fit, better, lower
from jaxcpd.decomposition.penalties import BEND_PENALTY
from jaxcpd.decomposition.regression import Plan, Regression
from jaxcpd.decomposition.search import pruned, with_filter_of
from jaxcpd.decomposition.statistics.bootstrap import (
    bootstrap_p_values,
    bootstrap_statistics,
    random_signs,
)
from jaxcpd.decomposition.statistics.evidence import merged, scan_p_value, summed
from jaxcpd.decomposition.statistics.model import BEND, Rows
from jaxcpd.inference.p_values import not_rejected
from jaxcpd.runtime.lockstep import Procedure, Statistic

DRAWS = Statistic(bootstrap_statistics, stage=5)
PLAIN_SURPLUS = 6  # penalties for each change; no better fit without them could undo so much
SPARSITY_TESTS = 2  # the three levels alarm about as often as two independent tests


class Confirmed(NamedTuple):
    fit: Fit
    p_values: Floats  # of the changes that it keeps
    p_value: float  # of no change at all


def confirmed(
    regression: Regression, fit: Fit, steady: Fit, rows: int, plan: Plan
) -> Procedure[Confirmed]:
    """Drop the weakest changes until all pass."""
    if not fit.kept:
        p_value = _of_none_kept(regression, fit, rows)
        return Confirmed(fit, np.empty(0), not_rejected(p_value, plan.false_alarm))
    steady = yield from _best_without_change(regression, fit, steady)
    while fit.kept:
        p_values = yield from tested(regression, fit, fit.surplus(steady), rows, plan.seed)
        if p_values.max() <= plan.false_alarm:
            return Confirmed(fit, p_values, float(p_values.min()))
        # Changes that are held to one surplus share a p-value, and then their own gains decide.
        passes = p_values <= plan.false_alarm
        weakest_first = np.lexsort((fit.strengths[fit.is_kept], -p_values.round(9), passes))
        is_weakest = ~passes & are_lowest(weakest_first.argsort())
        changes = [x for x, drop in zip(fit.kept, is_weakest, strict=True) if not drop]
        fit = yield from regression.fitted(fit, changes)
        fit = yield from pruned(regression, fit)
    p_value = not_rejected(float(p_values.min()), plan.false_alarm)
    return Confirmed(better(fit, steady), np.empty(0), p_value)


def _of_none_kept(regression: Regression, fit: Fit, rows: int) -> float:
    dependence, margin = fit.by_column("dependence").mean(), regression.spacing.outer
    p_value = of_best_candidate(fit.candidate_gains, dependence, fit.rows, margin, rows)
    return min(_tests_in(fit) * float(p_value), 1.0)


def of_best_candidate(
    gains: AnyArray, dependence: AnyArray, rows: Rows, margin: AnyArray, n: AnyArray
) -> AnyArray:
    """Return the p-value of the best of the (kinds, rows) changes that a fit could add.

    They keep a `margin` from the ends, and the whole series has n rows.
    """
    bend_penalties = BEND_PENALTY * np.arange(len(gains))[:, None]
    gain = ((gains - bend_penalties) * are_inside(gains.shape[1], rows.count, margin)).max()
    # The variance was estimated, so the gain is a squared Student's t.
    degrees = np.maximum(rows.count - rows.steady_terms, 1)
    return scan_p_value((degrees - 0.5) * np.log1p(gain / dependence / degrees), n)


def are_inside(length: int, count: AnyArray, margin: AnyArray) -> AnyArray:
    """Tell the rows at which a change leaves a `margin` on both sides, among `count` rows."""
    row = np.arange(length)
    return (row >= margin) & (row <= count - margin)


def tested(
    regression: Regression, fit: Fit, surplus: float, rows: int, seed: int
) -> Procedure[Floats]:
    """Return the p-value of each change that the fit keeps, in a series of so many `rows`.

    No change may claim more margin than the `surplus` that all of them have over no change.
    """
    draws = yield from bootstrap(regression, fit, seed)
    gains = fit.of_changes.discounted_gains[:, fit.is_kept]
    if len(fit.kept) > 1 and fit.of_changes.kept[..., BEND:].any() and regression.trend.highest:
        # A bend must do more than a line would. For a single change, the surplus shows that.
        trend = regression.trend._replace(lowest=1)
        with_line = yield from regression.fitted(fit, fit.kept, trend=trend)
        gains[..., BEND] = np.minimum(gains, with_line.of_changes.discounted_gains)[..., BEND]
    statistics = summed(gains)
    # The search chose both ends of an inner segment, among so many places.
    lengths = np.diff([change.row for change in fit.kept], prepend=-fit.n, append=2 * fit.n)
    places = np.maximum(fit.n / np.minimum(lengths[:-1], lengths[1:]), 1)
    statistics -= 2 * np.log(places)[:, None]
    statistics -= np.maximum(fit.levels.margins(statistics)[0] - surplus, 0)

    # Blocks hide the splits near an end, so the law of Gaussian noise on the rows is a floor.
    gaussian = scan_p_value(fit.levels.as_one_column(statistics), rows)
    resampled = bootstrap_p_values(statistics.reshape(len(draws), -1), draws).reshape(
        statistics.shape
    )
    return np.minimum(_tests_in(fit) * np.maximum(gaussian, resampled).min(axis=(0, 2)), 1)


def _tests_in(fit: Fit) -> int:
    return 1 if fit.columns == 1 else SPARSITY_TESTS


def bootstrap(regression: Regression, fit: Fit, seed: int) -> Procedure[Floats]:
    """Return the (levels, draws, splits) of a step's statistics in noise like the fit's own."""
    signs = random_signs(seed)
    calls = [
        (regression.rows, tile, tile_fit.estimates, tile_fit.residuals, tile_fit.variance, signs)
        for tile, tile_fit in zip(regression.tiles, fit.rounds, strict=True)
    ]
    return merged((yield regression.request(DRAWS, (), calls)))


def _best_without_change(regression: Regression, fit: Fit, steady: Fit) -> Procedure[Fit]:
    """Refit the null model with the season, spikes and volatility that `fit` has estimated."""
    rival, trend = fit, regression.trend
    has_news = regression.rows.is_seasonal or any(tile_fit.spikes.any() for tile_fit in fit.rounds)
    offers = [trend, trend] if has_news else []
    if fit.is_volatile:  # a spread that is known better would count as a gain of the changes
        with_spread = yield from regression.fitted(with_filter_of(steady, fit), [])
        steady = lower(steady, with_spread, key=fit.surplus)
    if steady.degree > trend.lowest:  # slow noise may do better than the trend that mimics it
        offers += [trend._replace(highest=trend.lowest)] + ([] if has_news else [trend])
    for offered in offers:
        if fit.surplus(steady) > PLAIN_SURPLUS * regression.levels.penalty * len(fit.kept):
            break
        rival = yield from regression.fitted(rival, [], trend=offered)
        steady = lower(steady, rival, key=fit.surplus)
    return steady
