"""The noise of each column: an autoregression, and any slow noise that lies under it."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.batched import Batched
from jaxcpd.stats.along_time import (
    TINY,
    lags,
    leads,
    namespace,
    padded,
    weighted_mean,
    winsorised_mean,
)
from jaxcpd.stats.elimination import sweep

MOST_LAGS, FEW_LAGS, SHORT_ROWS = 8, 2, 64
DISCOUNTS = (0.7, 0.85, 0.93, 0.97)  # of the past, in the smoothers that predict slow noise
DOUBLINGS = 7  # a smoother reaches back 2^7 rows
LARGEST_AR1 = 0.95
CLIPPED_AT = 2.0  # mean sizes of a difference, so that frequent steps add little correlation
# A random walk's estimated reversion is below UNIT_ROOT / n, as Dickey and Fuller found, and each
# term of a trend adds about TREND_BIAS / n.
UNIT_ROOT, TREND_BIAS, MOST_REVERSION = 15.0, 4.0, 0.2
SMOOTH_RATIO = 2.5  # of a wandering column's variance to that of its innovations


class Autoregression(NamedTuple):
    filter: AnyArray  # (columns, lags + 1): 1, then minus each lag's coefficient
    penalty: AnyArray  # for its lags
    slow_gain: AnyArray  # in deviance, net of its penalty, from allowing for slow noise too
    reversion: AnyArray  # the share of a departure that fades with each row, in the long run


class Predictor(NamedTuple):
    filter: AnyArray  # of the present, the lags and the smoothers
    penalty: AnyArray


def order_for(n: int) -> int:
    """Return the most lags that so many rows are given."""
    return MOST_LAGS if n > SHORT_ROWS else FEW_LAGS


def whiten(filter: AnyArray, x: AnyArray) -> AnyArray:
    """Return the innovations of (columns, ..., rows) values. The noise starts from zero."""
    return _combined(filter, lags(x, filter.shape[1] - 1))


def without_idle_lags(filter: AnyArray) -> AnyArray:
    """On the host, where a shape costs nothing, drop the last lags while no column has them."""
    if namespace(filter) is not np:
        return filter
    is_used = (filter.values.any(axis=-1) if isinstance(filter, Batched) else filter).any(axis=0)
    return filter[:, : np.flatnonzero(is_used).max() + 1]


def whiten_transposed(filter: AnyArray, x: AnyArray) -> AnyArray:
    """Apply the transpose of `whiten`."""
    return _combined(filter, leads(x, filter.shape[1] - 1))


def start_up_weights(filter: AnyArray, n: int) -> AnyArray:
    """Return Prais and Winsten's weights: the first row's innovation has the whole variance."""
    xp = namespace(filter)
    persistence = 1 - filter.sum(axis=1, keepdims=True)
    return xp.where(xp.arange(n) == 0, xp.maximum(1 - xp.maximum(persistence, 0) ** 2, 0.01), 1)


def fit_autoregression(
    residuals: AnyArray, weights: AnyArray, floor: AnyArray, terms: AnyArray, order: int
) -> Autoregression:
    """Regress each column on its own past, with the number of lags that its penalty allows.

    Dependence that is too weak to show in one column still misleads a sum over many. So the
    columns are also fitted together, and each may take that fit for free.
    """
    xp = namespace(residuals)
    present, *past = lags(residuals, order)
    predictors = xp.stack([present, *past, *_smoothers(past[0], _discounts(order))], axis=1)
    gram = (predictors * weights[:, None]) @ predictors.mT
    count = (weights > 0).sum(axis=1, keepdims=True)
    # Fitting terms gives the residuals a negative autocorrelation, which every lag would gain by.
    log_n, spurious = xp.log(count.max() + 1), 2 * terms**2 / xp.maximum(count, 1)
    predictors_by_column = _best_predictors(gram, count, floor, log_n + spurious, order)
    if len(gram) > 1:
        variances = gram[:, :1, :1] / xp.maximum(count, 1)[:, None] + floor[:, None]
        pooled_gram = (gram / variances).sum(axis=0, keepdims=True)
        penalty = 2 * log_n + spurious.sum(keepdims=True)
        pooled = _best_predictors(pooled_gram, count.sum(keepdims=True), 1e-12, penalty, order)
        predictors_by_column = [
            _separate_or_pooled(gram, count, floor, *pair)
            for pair in zip(predictors_by_column, pooled, strict=True)
        ]

    plain, fuller = predictors_by_column
    deviances = [_deviance(gram, x.filter, count, floor) + x.penalty for x in predictors_by_column]
    reaches = 1 / (1 - xp.asarray(_discounts(order)))
    total = fuller.filter @ xp.concatenate([xp.ones(order + 1), reaches])
    mean_lag = -fuller.filter @ xp.concatenate([xp.arange(order + 1.0), reaches**2])
    return Autoregression(
        filter=plain.filter[:, : order + 1],
        penalty=plain.penalty[:, 0],
        slow_gain=(deviances[0] - deviances[1])[:, 0],
        reversion=total / xp.maximum(mean_lag, 1),
    )


def missed_dependence(
    innovations: AnyArray, weights: AnyArray, filter: AnyArray, count: AnyArray
) -> AnyArray:
    """Return the ratio of each column's long-run variance to what the filter says, from 1 up.

    It allows for the autocorrelation that is left, and for the bias of Marriott and Pope, by which
    a coefficient a is estimated (1 + 3 a) / n too low.
    """
    xp, persistence = namespace(filter), 1 - filter.sum(axis=1, keepdims=True)
    present, past = lags(innovations * xp.sqrt(weights), 1)
    energy = (present**2).sum(axis=1, keepdims=True) + TINY
    left = (present * past).sum(axis=1, keepdims=True) / energy
    bias = (1 + 3 * (persistence + left)) / xp.maximum(count, 1)
    missed = xp.clip(left + bias / xp.maximum(1 - persistence, 1 - LARGEST_AR1), 0, LARGEST_AR1)
    return ((1 + missed) / (1 - missed))[:, 0]


def wanders(reversion: AnyArray, smoothness: AnyArray, degrees: AnyArray, n: AnyArray) -> AnyArray:
    """Tell the columns whose noise, about a trend of so many degrees, could be a random walk.

    `smoothness` is the ratio of the noise's variance to that of its innovations.
    """
    bound = namespace(reversion).minimum(UNIT_ROOT / n, MOST_REVERSION)
    is_slow = reversion - TREND_BIAS * degrees / n < bound
    return is_slow & (smoothness > SMOOTH_RATIO)


def _separate_or_pooled(
    gram: AnyArray, count: AnyArray, floor: AnyArray, separate: Predictor, pooled: Predictor
) -> Predictor:
    """Give each column the pooled fit, unless its own is better after a Bonferroni penalty."""
    xp = namespace(gram)
    penalty = separate.penalty + 2 * xp.log(xp.maximum((count > 0).sum(), 1))
    alone, together = (_deviance(gram, x.filter, count, floor) for x in (separate, pooled))
    leaves = alone + penalty < together
    return Predictor(xp.where(leaves, separate.filter, pooled.filter), leaves * penalty)


def _best_predictors(
    gram: AnyArray, count: AnyArray, floor: AnyArray, lag_penalty: AnyArray, most: int
) -> list[Predictor]:
    """Return the best filter of lags alone, and the best that may have a smoother too.

    Slow noise under white noise is an ARMA(1, 1), whose best predictor is an exponential smoother
    that a few lags cannot mimic.
    """
    xp, (columns, size, _) = namespace(gram), gram.shape
    negligible = 1e-10 * xp.diagonal(gram, axis1=1, axis2=2) + TINY
    swept = _swept_by_order(gram, negligible, most)
    places, orders = xp.arange(size), xp.arange(most + 1)[:, None]
    combinations = xp.eye(size) - swept * ((places > 0) & (places <= orders))[:, None]
    diagonal = xp.diagonal(swept, axis1=2, axis2=3)
    pivots = xp.where(diagonal > negligible[:, None], diagonal, xp.inf)

    # Each order comes once with no smoother, and then once with each.
    choices, has_smoother = slice(most, None), places[most:] > most
    products = swept[:, :, 0, choices]
    slopes = xp.maximum(products / pivots[..., choices], 0) * has_smoother
    filters = combinations[:, :, :1] - slopes[..., None] * combinations[:, :, choices]
    squares = (diagonal[..., :1] - slopes * products).reshape(columns, -1)
    penalties = (orders + 2 * has_smoother).ravel() * lag_penalty
    deviances = count * xp.log(xp.maximum(squares, 0) / xp.maximum(count, 1) + floor) + penalties

    of_lags_alone = xp.where(xp.tile(has_smoother, most + 1), xp.inf, deviances)
    best = of_lags_alone.argmin(axis=1), deviances.argmin(axis=1)
    filters, each = filters.reshape(columns, -1, size), xp.arange(columns)
    return [Predictor(filters[each, k], penalties[each, k, None]) for k in best]


def _swept_by_order(gram: AnyArray, negligible: AnyArray, most: int) -> AnyArray:
    """Return the Gram matrix with 0, 1, ... lags swept in, along a new second axis."""
    xp, swept = namespace(gram), [gram]
    places, first = xp.arange(gram.shape[1]), xp.zeros(len(gram), xp.int32)
    for lag in range(1, most + 1):
        is_new = swept[-1][:, lag, lag] > negligible[:, lag]
        # A lag that copies the earlier ones gets no coefficient.
        is_used = (places != lag) | is_new[:, None]
        swept.append(sweep(swept[-1] * is_used[:, None], first + lag, is_new, 1))
    return xp.stack(swept, axis=1)


def _deviance(gram: AnyArray, combination: AnyArray, count: AnyArray, floor: AnyArray) -> AnyArray:
    xp = namespace(gram)
    squares = (gram * combination[:, None] * combination[:, :, None]).sum(axis=(1, 2))[:, None]
    return count * xp.log(xp.maximum(squares, 0) / xp.maximum(count, 1) + floor)


def robust_ar1_filter(residuals: AnyArray, weights: AnyArray) -> AnyArray:
    """Return an AR(1) filter from first differences, which steps left in the data barely move.

    Under an AR(1) with coefficient a, consecutive differences have the correlation (a - 1) / 2.
    """
    xp = namespace(residuals)
    weights = weights[:, 2:]
    steps = xp.diff(residuals, axis=1)
    steps = steps - weighted_mean(steps[:, 1:], weights)
    sizes = abs(steps[:, 1:])
    limit = CLIPPED_AT * winsorised_mean(sizes, weights, CLIPPED_AT, weighted_mean(sizes, weights))
    steps = xp.clip(steps, -limit, limit)
    steps = steps - weighted_mean(steps[:, 1:], weights)
    variance = weighted_mean(steps[:, 1:] ** 2, weights)
    correlation = weighted_mean(steps[:, 1:] * steps[:, :-1], weights) / (variance + TINY)
    # One standard error is taken off, since too low a coefficient only proposes more steps.
    error = 2 / xp.sqrt((weights > 0).sum(axis=1, keepdims=True) + 1)
    coefficient = xp.clip(1 + 2 * correlation - error, 0, LARGEST_AR1)
    return xp.concatenate([xp.ones_like(coefficient), -coefficient], axis=1)


def _discounts(order: int) -> tuple[float, ...]:
    """Return the smoothers' discounts. A series too short for many lags gets no long smoothers."""
    return DISCOUNTS[: order // 2]


def _smoothers(x: AnyArray, discounts: tuple[float, ...]) -> list[AnyArray]:
    """Return the sum of discount^k x[t - k] for each discount, by doubling its reach."""
    xp, n = namespace(x), x.shape[-1]
    factors, sums = xp.asarray(discounts)[:, None, None], x[None]
    for doubling in range(DOUBLINGS):
        reach = 1 << doubling
        sums = sums + factors**reach * padded(sums, reach, 0)[..., :n]
    return list(sums)


def _combined(filter: AnyArray, shifted: list[AnyArray]) -> AnyArray:
    coefficients = filter.T.reshape(len(shifted), -1, *[1] * (shifted[0].ndim - 1))
    total = coefficients[0] * shifted[0]
    for coefficient, x in zip(coefficients[1:], shifted[1:], strict=True):
        total += coefficient * x
    return total
