"""The test: every change against noise like the series' own, and all of them against none."""

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.edits import are_lowest
from jaxcpd.decomposition.fit import Fit, better
from jaxcpd.decomposition.regression import Plan, Regression
from jaxcpd.decomposition.search import pruned, with_filter_of
from jaxcpd.decomposition.statistics.bootstrap import (
    bootstrap_p_values,
    bootstrap_statistics,
    random_signs,
)
from jaxcpd.decomposition.statistics.evidence import merged, scan_p_value, summed
from jaxcpd.decomposition.statistics.model import BEND
from jaxcpd.runtime.lockstep import Procedure, Statistic

DRAWS = Statistic(bootstrap_statistics, stage=5)
PLAIN_SURPLUS = 6  # penalties for each change; no better fit without them could undo so much
SPARSITY_TESTS = 2  # the three levels alarm about as often as two independent tests


def confirmed(
    regression: Regression, fit: Fit, steady: Fit, rows: int, plan: Plan
) -> Procedure[tuple[Fit, Floats]]:
    """Drop the weakest changes until all pass. Return the fit, and the p-values of the rest."""
    if not fit.kept:
        return fit, np.empty(0)
    steady = yield from _best_without_change(regression, fit, steady)
    while fit.kept:
        p_values = yield from tested(regression, fit, fit.surplus(steady), rows, plan.seed)
        if p_values.max() <= plan.false_alarm:
            return fit, p_values
        is_weakest = (p_values > plan.false_alarm) & are_lowest(-p_values)
        changes = [x for x, drop in zip(fit.kept, is_weakest, strict=True) if not drop]
        fit = yield from regression.fitted(fit, changes)
        fit = yield from pruned(regression, fit)
    return better(fit, steady), np.empty(0)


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
    tests = 1 if fit.columns == 1 else SPARSITY_TESTS
    return np.minimum(tests * np.maximum(gaussian, resampled).min(axis=(0, 2)), 1)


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
        steady = min(steady, with_spread, key=fit.surplus)
    if steady.degree > trend.lowest:  # slow noise may do better than the trend that mimics it
        offers += [trend._replace(highest=trend.lowest)] + ([] if has_news else [trend])
    for offered in offers:
        if fit.surplus(steady) > PLAIN_SURPLUS * regression.levels.penalty * len(fit.kept):
            break
        rival = yield from regression.fitted(rival, [], trend=offered)
        steady = min(steady, rival, key=fit.surplus)
    return steady
