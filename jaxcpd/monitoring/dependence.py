"""The noise that a reference's columns share, and then each channel's autoregression."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats
from jaxcpd.decomposition.statistics.autoregression import (
    fit_autoregression,
    order_for,
    whiten,
    without_idle_lags,
)
from jaxcpd.decomposition.statistics.components import principal_components

LEAST_VARIANCE = 1e-12
LEAST_OWN_SHARE = 1e-3  # of a column's noise, even if it copies another
LEAST_REVERSION = 0.01  # of a departure, with each reading
IMPUTATIONS = 4


class Dependence(NamedTuple):
    """The fields of `Baseline` that have these names."""

    autoregression: Floats
    past: Floats
    variance_ratio: Floats
    loadings: Floats
    noise: Floats
    least_noise: Floats


def dependence_of(residuals: Floats, is_read: Bools) -> Dependence:
    """Fit standardised residuals, which are 0 in a gap."""
    n, p = residuals.shape
    innovations = _innovations(_filter(residuals, is_read), residuals, is_read)
    scale, axes, variances, _ = principal_components(innovations.T, np.float64(n), np.float64(p))
    axes = axes[:, variances > 0]
    axes = axes * np.where(axes.sum(axis=0) < 0, -1, 1)  # a factor rises with most of its columns
    factors, loadings = _factors(residuals, is_read, axes, scale)
    own = np.where(is_read, residuals - factors @ loadings, 0)

    channels = np.hstack([own, factors])
    has_value = channels_read(is_read, len(loadings))
    filters = _filter(own, is_read), _filter(factors, has_value[:, p:])
    lags = max(x.shape[1] for x in filters) - 1
    ar_filter = np.vstack([np.pad(x, [(0, 0), (0, lags + 1 - x.shape[1])]) for x in filters])
    count = has_value.sum(axis=0)
    noise = (_innovations(ar_filter, channels, has_value) ** 2).sum(axis=0) / count
    ratio = (channels**2).sum(axis=0) / count / np.maximum(noise, LEAST_VARIANCE)
    # The factors have taken a share of each column's own noise with them.
    noise[:p] /= np.maximum(1 - (axes**2).sum(axis=1), 0.1)
    shared = np.append(noise[p:] @ loadings**2, noise[p:])
    past = in_own_time(channels, has_value)[::-1][:lags]
    autoregression = -ar_filter[:, 1:].T
    return Dependence(
        autoregression, past, ratio.clip(min=1), loadings, noise, LEAST_OWN_SHARE * shared
    )


def channels_read(is_read: Bools, factors: int) -> Bools:
    """A factor has a value in each row in which any column does."""
    return np.hstack([is_read, np.repeat(is_read.any(axis=1, keepdims=True), factors, axis=1)])


def in_own_time(values: Floats, is_read: Bools) -> Floats:
    """Close up each column's gaps, so that its last reading is in the last row."""
    if is_read.all():
        return values
    return np.take_along_axis(values * is_read, is_read.argsort(axis=0, kind="stable"), axis=0)


def _filter(residuals: Floats, is_read: Bools) -> Floats:
    """Return each column's filter, up to the last lag that any of them uses."""
    n, p = residuals.shape
    if p == 0:
        return np.ones((0, 1))
    weights = 1.0 * np.sort(is_read, axis=0).T * residuals.any(axis=0, keepdims=True).T
    given = in_own_time(residuals, is_read).T, weights, np.full((p, 1), LEAST_VARIANCE)
    ar_filter = fit_autoregression(*given, np.ones((p, 1)), order_for(n)).filter
    persistence = 1 - ar_filter.sum(axis=1, keepdims=True)
    damping = (1 - LEAST_REVERSION) / np.maximum(persistence, 1 - LEAST_REVERSION)
    ar_filter = np.hstack([ar_filter[:, :1], ar_filter[:, 1:] * damping])
    return without_idle_lags(ar_filter)


def _innovations(ar_filter: Floats, residuals: Floats, is_read: Bools) -> Floats:
    """Filter each column from one reading to the next. Its first have no past, and count as 0."""
    closed_up = whiten(ar_filter, in_own_time(residuals, is_read).T).T
    innovations = np.zeros_like(residuals)
    innovations.T[is_read.T] = closed_up.T[np.sort(is_read, axis=0).T]
    return innovations * (is_read.cumsum(axis=0) > np.count_nonzero(ar_filter, axis=1) - 1)


def _factors(
    residuals: Floats, is_read: Bools, axes: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Return the factors in each row, and their loadings by generalised least squares."""
    loadings, filled = axes.T * scale, residuals
    if not len(loadings):
        return residuals[:, :0], loadings
    for _ in range(IMPUTATIONS):
        factors = filled / scale @ axes
        filled = np.where(is_read, residuals, factors @ loadings)
    ar_filter = _filter(np.where(is_read, residuals - factors @ loadings, 0), is_read)
    response = _innovations(ar_filter, residuals, is_read)
    regressors = np.stack(
        [_innovations(ar_filter, x[:, None] * is_read, is_read).T for x in factors.T], 1
    )
    gram, products = regressors @ regressors.mT, regressors @ response.T[:, :, None]
    return factors, (np.linalg.pinv(gram, hermitian=True) @ products)[:, :, 0].T
