"""The test: every change against noise like the series' own, and all of them against none."""

import math
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray, Bools, Floats, Ints
from jaxcpd.decomposition.fit import TIE, Fit, lower
from jaxcpd.decomposition.penalties import BEND_PENALTY
from jaxcpd.decomposition.regression import Plan, Regression
from jaxcpd.decomposition.search import Minimum, descended
from jaxcpd.decomposition.statistics.bootstrap import BLOCKS, DRAWS, bootstrap_statistics
from jaxcpd.decomposition.statistics.evidence import scan_p_value, summed
from jaxcpd.decomposition.statistics.model import Rows
from jaxcpd.inference.p_values import not_rejected
from jaxcpd.inference.resampling import bootstrap_p_values, random_signs
from jaxcpd.runtime.lockstep import Procedure, Statistic

BOOTSTRAP = Statistic(bootstrap_statistics, stage=5)
PLAIN_SURPLUS = 6  # penalties for each change; no better fit without them could undo so much
# By how much the search raises a likelihood ratio under the null hypothesis: on a random walk; for
# a curve that a change can stand in for; and for each change beside others.
WALK_SHIFT, CURVE_SHIFT, FURTHER_SHIFT = 16.0, 5.0, 5.0
SPARSITY_TESTS = 2  # the three levels alarm about as often as two independent tests


class Confirmed(NamedTuple):
    fit: Fit
    p_values: Floats  # of the changes that it keeps
    p_value: float  # of no change at all


def confirmed(
    regression: Regression, minimum: Minimum, steady: Fit, rows: int, plan: Plan
) -> Procedure[Confirmed]:
    """Drop the weakest changes until all pass."""
    fit, rivals = minimum
    if not fit.kept:
        p_value = _of_none_kept(regression, fit, rows)
        return Confirmed(fit, np.empty(0), not_rejected(p_value, plan.false_alarm))
    steady = yield from _best_without_change(regression, fit, steady)
    while fit.kept:
        surpluses = _least_surpluses(fit, [steady, *rivals])
        p_values = yield from tested(regression, fit, surpluses, rows, plan.seed)
        if p_values.max() <= plan.false_alarm:
            return Confirmed(fit, p_values, float(p_values.min()))
        # Changes that are held to one surplus share a p-value, and then their own gains decide.
        passes = p_values <= plan.false_alarm
        weakest_first = np.lexsort((fit.strengths[fit.is_kept], -p_values.round(9), passes))
        is_weakest = ~passes & _are_lowest(weakest_first.argsort())
        changes = [x for x, drop in zip(fit.kept, is_weakest, strict=True) if not drop]
        fit = yield from regression.fitted(fit, changes)
        fit, rivals = yield from descended(regression, fit, may_add=False)
    p_value = not_rejected(float(p_values.min()), plan.false_alarm)
    return Confirmed(lower(fit, steady), np.empty(0), p_value)


def _are_lowest(ranks: Ints) -> Bools:
    """Tell the local minima. No two are neighbours."""
    around = np.concatenate([[np.inf], ranks, [np.inf]])
    return (ranks <= around[:-2]) & (ranks < around[2:])


def surplus(fit: Fit, rival: Fit) -> float:
    """Return the penalised likelihood ratio against a fit with fewer changes, less its null shift.

    Each fit has its own noise. Where that is persistent, the search finds steps that make it look
    whiter, so the ratio is larger under the null hypothesis than it is in white noise.
    """
    carries = fit.of_changes.kept.any(axis=(1, 2))
    ratio = (rival.objectives - fit.objectives)[carries].sum()
    persistence = (fit.persistence.clip(0, 1) + rival.persistence.clip(0, 1))[carries] / 2
    shift = WALK_SHIFT * persistence.sum() / math.sqrt(len(persistence))
    shift += CURVE_SHIFT * (rival.degree > 1)
    shift += FURTHER_SHIFT * (len(fit.kept) - len(rival.kept)) if rival.kept else 0
    return float(ratio - shift)


def _least_surpluses(fit: Fit, rivals: list[Fit]) -> Floats:
    """Return (changes, 1): the least surplus over the rivals that lack each change."""
    rows = np.array([change.row for change in fit.kept])
    least = np.full((len(rows), 1), np.inf)
    for rival in rivals:
        lacks = np.ones(len(rows), bool)
        lacks[[abs(rows - change.row).argmin() for change in rival.kept]] = False
        least[lacks] = np.minimum(least[lacks], surplus(fit, rival))
    return least


def _of_none_kept(regression: Regression, fit: Fit, rows: int) -> float:
    dependence, margin = fit.round.dependence.mean(), regression.spacing.outer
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
    regression: Regression, fit: Fit, surpluses: Floats | float, rows: int, seed: int
) -> Procedure[Floats]:
    """Return the p-value of each change that the fit keeps, in a series of so many `rows`.

    No change may pass its threshold by more than its surplus over the fits that lack it.
    """
    draws = yield from bootstrap(regression, fit, seed)
    gains = fit.of_changes.discounted_gains[:, fit.is_kept]
    statistics = summed(gains)
    # The search chose both ends of an inner segment, among so many places.
    lengths = np.diff([change.row for change in fit.kept], prepend=-fit.n, append=2 * fit.n)
    places = np.maximum(fit.n / np.minimum(lengths[:-1], lengths[1:]), 1)
    statistics -= 2 * np.log(places)[:, None]
    statistics -= np.maximum(fit.levels.margins(statistics)[0] - surpluses, 0)

    # Blocks hide the splits near an end, so the law of Gaussian noise on the rows is a floor.
    gaussian = scan_p_value(fit.levels.as_one_column(statistics), rows)
    resampled = bootstrap_p_values(statistics.reshape(len(draws), -1), draws.max(axis=2))
    resampled = resampled.reshape(statistics.shape)
    return np.minimum(_tests_in(fit) * np.maximum(gaussian, resampled).min(axis=(0, 2)), 1)


def _tests_in(fit: Fit) -> int:
    return 1 if fit.columns == 1 else SPARSITY_TESTS


def bootstrap(regression: Regression, fit: Fit, seed: int) -> Procedure[Floats]:
    """Return the (levels, draws, splits) of a step's statistics in noise like the fit's own."""
    signs = random_signs(seed, DRAWS, BLOCKS)
    last = fit.round
    call = regression.rows, regression.columns, last.estimates, last.residuals, last.variance, signs
    (draws,) = yield regression.request(BOOTSTRAP, (), call)
    return draws


def _best_without_change(regression: Regression, fit: Fit, steady: Fit) -> Procedure[Fit]:
    """Refit the null model with the season and the spikes that `fit` has estimated."""
    rival, trend = fit, regression.trend
    has_news = regression.rows.is_seasonal or fit.round.spikes.any()
    offers = [trend, trend] if has_news else []
    if steady.degree > trend.lowest:  # slow noise may do better than the trend that mimics it
        offers += [trend._replace(highest=trend.lowest)] + ([] if has_news else [trend])
    for offered in offers:
        if surplus(fit, steady) > PLAIN_SURPLUS * regression.levels.penalty * len(fit.kept):
            break
        rival = yield from regression.fitted(rival, [], trend=offered)
        steady = rival if surplus(fit, rival) < surplus(fit, steady) - TIE else steady
    return steady
