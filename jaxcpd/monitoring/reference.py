"""What a monitor learns from its reference, with the statistics of `detect`."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between, root_mean_square, segment_means
from jaxcpd.decomposition.decompose import Decomposition, Given
from jaxcpd.decomposition.sample import harmonics_of
from jaxcpd.decomposition.statistics.autoregression import fit_autoregression, order_for, whiten
from jaxcpd.decomposition.statistics.components import principal_components
from jaxcpd.decomposition.statistics.model import DEGREE
from jaxcpd.inputs.clock import Clock
from jaxcpd.methods.decomposed import parts_of, plan_for
from jaxcpd.runtime.lockstep import Schedule
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.along_time import winsorised_mean
from jaxcpd.stats.esac import sparsity_grid
from jaxcpd.traced.innovations import (
    OUTLYING,
    Baseline,
    coloured,
    lone_outliers,
    whitened,
    winsorised,
)

BATCHES = 20  # whose means show any slow noise that the autoregression has missed
DRIFT_GAIN = 20.0  # far beyond a chi-square of three degrees
FAINT = 0.01  # of the noise: a harmonic that is smaller in every column is dropped
SMALLEST_SCALE = 1e-6  # of a column's size, so that any lasting move of a constant one counts


class Reference(NamedTuple):
    baseline: Baseline  # with no penalties yet
    white: Floats  # (rows, columns): its own rows as white noise, outliers and all
    slow_noise: Floats  # by how much each long-run scale was raised
    scale_error: Floats  # the standard error of the logarithm of each long-run scale
    changes: Ints  # that `detect` finds in it
    drifts: bool


def learnt(values: Floats, clock: Clock, placement: Placement) -> Reference:
    n, p = values.shape
    parts = parts_of(Given(values, clock, periods=None), plan_for(n, Schedule.ALONE), placement)
    bounds = np.array([0, *parts.points, n])
    residuals = residuals_between(parts.adjusted, bounds)
    level = segment_means(parts.adjusted, bounds)[-1]
    spread = root_mean_square(residuals) * residuals.any(axis=0)
    floor = SMALLEST_SCALE * np.where(spread > 0, spread, abs(level) + (level == 0))
    standard = residuals / np.maximum(spread, floor)
    ar_filter = _autoregression(standard)
    innovations = whiten(ar_filter, residuals.T).T[ar_filter.shape[1] - 1 :]
    frequencies, season = _season(parts, clock, spread)
    scale = np.maximum(_typical_size(innovations), floor)
    grid = sparsity_grid(n, p)
    factors, shrinkage = _shared_noise(innovations / scale)
    estimates: dict[str, Any] = {
        "level": level,
        "rows": np.float64(n - bounds[-2]),
        "frequencies": frequencies,
        "phases": frequencies * clock.position[-1] % (2 * math.pi),
        "season": season,
        "autoregression": -ar_filter[:, 1:].T,
        "history": residuals[::-1][: ar_filter.shape[1] - 1],
        "intercept": np.zeros(p),
        "scale": scale,
        "factors": factors,
        "shrinkage": shrinkage,
        "residual_scale": np.ones(p),
        # This is four standard errors above a Gaussian row's mean square, and one outlying cell.
        "row_limit": np.float64(1 + 4 * (2 / p) ** 0.5 + OUTLYING**2 / p),
        "long_run_scale": np.ones(p),
    }
    baseline = Baseline(**estimates, cuts=grid.cuts, centres=grid.centres, penalties=grid.penalties)
    # New rows fit less well than those that the parameters were fitted to.
    fitted = (
        (ar_filter[:, 1:] != 0).sum(axis=1)
        + (abs(season) > FAINT * scale).sum(axis=0)
        + len(factors)
    )
    optimism = np.sqrt((n + fitted) / np.maximum(n - fitted, n / 2))
    residual_scale = _typical_size(whitened(baseline, innovations))
    baseline = baseline._replace(
        residual_scale=np.where(residual_scale > FAINT, residual_scale, 1) * optimism
    )
    drifts = parts.noise.degree > 0 and _drifts(standard)
    return Reference(*_with_long_run(baseline, innovations, optimism), parts.points, drifts)


def _with_long_run(
    baseline: Baseline, innovations: Floats, optimism: Floats
) -> tuple[Baseline, Floats, Floats, Floats]:
    """Centre and scale what is left once the lone outliers are gone."""
    n, p = innovations.shape
    for _ in range(3):
        white = whitened(baseline, innovations - baseline.intercept) * optimism
        is_lone = lone_outliers(white, np.roll(white, 1, axis=0), baseline.row_limit)
        kept = np.where(is_lone, 0, winsorised(white))
        baseline = baseline._replace(
            intercept=baseline.intercept + coloured(baseline, kept.mean(axis=0))
        )
    variance = np.where(kept.var(axis=0) > FAINT, kept.var(axis=0), 1)
    batches = segment_means(kept, np.arange(min(BATCHES, n) + 1) * n // min(BATCHES, n))
    ratio = batches.var(axis=0, ddof=1) * n / len(batches) / variance
    null_bound = 1 + (3 + math.sqrt(2 * math.log(p))) * math.sqrt(2 / len(batches))
    slow_noise = np.sqrt(np.where(ratio > null_bound, ratio, 1))
    # The long-run scale errs with the variance, and with each lag's coefficient.
    coefficients = np.asarray(baseline.autoregression)
    persistence = coefficients.sum(axis=0).clip(0, 1 - 1 / n)
    lags = (coefficients != 0).sum(axis=0)
    _, fit, sharing = np.unique(persistence, return_inverse=True, return_counts=True)
    error = (
        (kept**2).var(axis=0) / variance**2 / 4
        + lags * (1 + persistence) / (1 - persistence) / sharing[fit]
    ) / n
    baseline = baseline._replace(long_run_scale=np.sqrt(variance) * slow_noise)
    return baseline, white, slow_noise, np.sqrt(error).clip(max=0.5)


def _drifts(standard: Floats) -> bool:
    """Tell whether a cubic explains more of any column than it would of the largest in noise."""
    n, p = standard.shape
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, n), DEGREE + 1))
    gains = ((basis.T @ standard) ** 2).sum(axis=0)
    return bool(gains.max() > DRIFT_GAIN + 2 * math.log(p))


def _autoregression(standard: Floats) -> Floats:
    """Return each column's filter, up to the last lag that any of them uses."""
    n, p = standard.shape
    weights = np.ones((p, n)) * standard.any(axis=0, keepdims=True).T
    given = standard.T, weights, np.full((p, 1), SMALLEST_SCALE**2), np.ones((p, 1))
    ar_filter = fit_autoregression(*given, order_for(n)).filter
    return ar_filter[:, : np.flatnonzero(np.any(ar_filter, axis=0))[-1] + 1]


def _season(parts: Decomposition, clock: Clock, noise: Floats) -> tuple[Floats, Floats]:
    """Return the harmonics of the fitted season, so that it can go on."""
    if parts.season is None:
        return np.zeros(0), np.zeros((0, len(noise)))
    position = clock.position
    frequencies = harmonics_of(parts.periods, position[-1] + 1, len(position), 1.0)
    angles = np.outer(position, frequencies)
    coefficients = np.linalg.lstsq(np.hstack([np.cos(angles), np.sin(angles)]), parts.season, 1e-6)[
        0
    ]
    is_used = (abs(coefficients) > FAINT * noise).any(axis=1).reshape(2, -1).any(axis=0)
    return frequencies[is_used], coefficients[np.tile(is_used, 2)]


def _shared_noise(standard: Floats) -> tuple[Floats, Floats]:
    n, p = standard.shape
    _, axes, variances, _ = principal_components(standard.T, np.float64(n), np.float64(p))
    axes = axes[:, variances > 0]
    scores = winsorised(standard) @ axes
    idiosyncratic = (winsorised(standard) - scores @ axes.T).var(axis=0).sum() / max(
        p - axes.shape[1], 1
    )
    return axes.T, (np.sqrt(idiosyncratic) / scores.std(axis=0)).clip(FAINT, 1)


def _typical_size(x: Floats) -> Floats:
    """Return each column's root mean square, in which no value counts as beyond `OUTLYING`."""
    unit = root_mean_square(x)  # so that no square overflows
    squares = (x / unit).T ** 2
    start = squares.mean(axis=1, keepdims=True)
    return unit * np.sqrt(winsorised_mean(squares, np.ones_like(squares), OUTLYING**2, start)[:, 0])
