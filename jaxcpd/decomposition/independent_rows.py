"""Tables whose rows are independent within each segment, as when classes lie end to end.

Their columns are searched jointly, by local tests of their whitened principal components. Those
know no trend and no dependence, so the steps are then compared with both.
"""

import math

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints, residuals_between, segment_means
from jaxcpd.decomposition.findings import Finding, Size, Tested
from jaxcpd.decomposition.local_steps import Features, local_steps
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.sample import SMALLEST_NOISE
from jaxcpd.decomposition.significance import FURTHER_SHIFT
from jaxcpd.decomposition.statistics.autoregression import (
    fit_autoregression,
    order_for,
    robust_ar1_filter,
    whiten,
)
from jaxcpd.decomposition.statistics.evidence import term_penalty
from jaxcpd.features import rows
from jaxcpd.inference.columns import changed_by_gains
from jaxcpd.noise.tails import normal_scores
from jaxcpd.runtime.lockstep import Procedure, Statistic, computed

FEWEST_COLUMNS, FEWEST_ROWS = 3, 12  # for a joint search to see more than one of the columns
MOST_COMPONENTS, ROWS_PER_COMPONENT = 64, 5
CHECKED_COMPONENTS = 16
PLAIN_AUTOCORRELATION = 0.4  # of differences, which steps every few rows also raise
# The z-scores of slopes beside the steps, beyond which those are only the stairs of a trend.
SLOPED_IN_ALL, SLOPED_AT_ONE = 2.0, 3.5


def _scores(count: int, values: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the normal scores, and so many of their components from the least to the greatest."""
    scores = rows.unit(normal_scores(values))
    return scores, rows.components(scores, count)


SCORES = Statistic(_scores, stage=0, prefers_numpy=True)


def joint_changes(values: Floats, known: Ints, plan: Plan) -> Procedure[Tested | None]:
    """Return None unless the rows are independent and level between the changes."""
    n, p = values.shape
    if p < FEWEST_COLUMNS or n < max(2 * plan.spacing.outer, FEWEST_ROWS):
        return None
    count = min(n // ROWS_PER_COMPONENT, MOST_COMPONENTS)
    scores, components = yield from computed(SCORES, (count,), values)
    varying = components[:, components.any(axis=0)].astype(np.float64)
    if varying.size == 0:
        return None
    # A plain autoregression would be cut at great cost, only to fail the checks below.
    leading = varying[:, -CHECKED_COMPONENTS:].T
    if -robust_ar1_filter(leading, np.ones_like(leading))[:, 1].mean() > PLAIN_AUTOCORRELATION:
        return None
    features = Features(rows.tempered(components), scores, block=1, is_scaled=True)
    changes, p_value = yield from local_steps(features, known, plan)
    sought = [change for change in changes if not change.is_given]
    bounds = np.union1d(_bounds(sought, n), known)
    if _is_autocorrelated(varying, bounds) or _are_stairs(scores, bounds, sought):
        return None
    # Few columns are also seen as they are, since whitening spreads one's drift over all of them.
    views = [varying, scores[:, scores.any(axis=0)]] if p <= MOST_COMPONENTS else [varying]
    if sought and any(_is_slow_noise(view, known, bounds, plan.false_alarm) for view in views):
        return None
    return Tested(_in_columns(changes, values), p_value)


def in_own_units(residuals: Floats, bounds: Ints) -> Floats:
    """Divide by each segment's mean absolute residual, so that all segments have one variance."""
    sizes = segment_means(abs(residuals), bounds).repeat(np.diff(bounds), axis=0)
    return residuals / np.where(sizes > 0, sizes, 1)


def _bounds(changes: list[Finding], n: int) -> Ints:
    return np.array([0, *(change.row for change in changes), n])


def _in_columns(changes: list[Finding], values: Floats) -> list[Finding]:
    """Name the user's columns in place of the components, by two-sample tests."""
    bounds = _bounds(changes, len(values))
    lengths = np.diff(bounds)[:, None]
    steps = np.diff(segment_means(values, bounds), axis=0)
    squares = segment_means(residuals_between(values, bounds) ** 2, bounds)
    variances = squares / np.maximum(lengths - 1, 1)  # of the means
    errors = np.sqrt(variances[:-1] + variances[1:]) + 1e-9 * abs(steps) + 1e-300
    named = []
    for k, (change, step, error) in enumerate(zip(changes, steps, errors, strict=True)):
        gains = (step / error) ** 2
        change = change._replace(columns=changed_by_gains(gains), gains=gains)
        if change.is_given:  # the components may have diluted it
            degrees = max(int(lengths[k : k + 2].min()) - 1, 1)
            of_column = _t_test(abs(step / error).max(), degrees)
            p_value = min(2 * min(change.p_value, len(step) * of_column), 1)
            change = change._replace(p_value=p_value, size=Size(step, error, degrees))
        named.append(change)
    return named


def _t_test(statistic: float, degrees: int) -> float:
    from scipy.special import stdtr  # slow to import

    return 2 * float(stdtr(degrees, -statistic))


def _are_stairs(columns: Floats, bounds: Ints, sought: list[Finding]) -> bool:
    is_step = np.isin(bounds[1:-1], [change.row for change in sought])
    slopes = _slopes_along_steps(columns, bounds)[is_step]
    is_sloped = slopes.sum() > SLOPED_IN_ALL * math.sqrt(len(slopes))
    return bool(is_sloped or slopes.max(initial=0) > SLOPED_AT_ONE)


def _slopes_along_steps(columns: Floats, bounds: Ints) -> Floats:
    """Return the z-score of the slope on the two sides of each step, in that step's direction."""
    steps = np.diff(segment_means(columns, bounds), axis=0)
    residuals = residuals_between(columns, bounds)
    time = residuals_between(np.arange(len(columns), dtype=float)[:, None], bounds)[:, 0]
    slopes = []
    for step, start, end in zip(steps, bounds, bounds[2:], strict=False):
        products = time[start:end] * (residuals[start:end] @ step)
        slopes.append(products.sum() / math.sqrt(products @ products + 1e-300))
    return np.array(slopes)


def _is_slow_noise(columns: Floats, known: Ints, bounds: Ints, false_alarm: float) -> bool:
    """Tell whether an autoregression without the sought steps has the lower penalised deviance.

    Steps absorb slow noise, so their own residuals cannot show it.
    """
    (n, p), steps = columns.shape, len(bounds) - 2 - len(known)
    without_steps = residuals_between(columns.astype(np.float64), np.array([0, *known, n])).T
    with_steps = residuals_between(without_steps.T, bounds).T
    floor, terms = np.full((p, 1), SMALLEST_NOISE**2), np.full((p, 1), 1 + len(known))

    def deviance(residuals: Floats) -> float:
        return n * float(np.log(residuals.var(axis=1, keepdims=True) + floor).sum())

    noise = fit_autoregression(without_steps, np.ones((p, n)), floor, terms, order_for(n))
    of_noise = deviance(whiten(noise.filter, without_steps))
    of_noise += float((noise.penalty - noise.slow_gain).sum())
    penalty = term_penalty(n, false_alarm) + FURTHER_SHIFT + p
    return of_noise < min(deviance(with_steps) + steps * penalty, deviance(without_steps) - penalty)


def _is_autocorrelated(columns: Floats, bounds: Ints) -> bool:
    n, count = columns.shape
    correlation = rows.lag_one_correlation(in_own_units(residuals_between(columns, bounds), bounds))
    correlation += (len(bounds) - 1) / n  # what the segments' means took off
    in_one = correlation.max() > 0.1 + math.sqrt((9 + 2 * math.log(count)) / n)
    return bool(in_one or correlation.mean() > 0.05 + 3 / math.sqrt(n * count))
