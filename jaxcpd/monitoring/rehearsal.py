"""The reference, read by the monitor's own step. Its errors settle what the fits left open."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Floats
from jaxcpd.monitoring.dependence import in_own_time
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY
from jaxcpd.traced.streams import regression
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.reading import Last, read, with_mean_learnt
from jaxcpd.traced.streams.state import first_state
from jaxcpd.traced.streams.windows import LEVEL_MEMORY, SPREAD_MEMORY

MOST_ROUNDS, TOLERANCE = 12, 0.01
PLAIN_SKEWNESS = 2.5  # standard errors
FEWEST_WINDOWS = 8  # of one length, that do not overlap, for their variance to be measured


class Cells(NamedTuple):
    """Each is (rows, channels)."""

    white: AnyArray  # NaN in a gap
    weight: AnyArray
    skewness: AnyArray
    kept: AnyArray  # NaN where it does not count towards the level
    square: AnyArray  # NaN where it does not count towards the spread
    step: AnyArray  # by which the level should move for each unit of `kept`


def rehearsed(
    baseline: Baseline, rows: Floats, weights: Floats, elapsed: Floats
) -> tuple[Baseline, Cells]:
    """Centre and scale the errors as the monitor counts them, and measure their tails."""
    reversion = 1 - baseline.autoregression.sum(axis=0)
    rows, weights, elapsed = jax.device_put((rows, weights, elapsed))
    for round_ in range(MOST_ROUNDS):
        computed = _cells(baseline, rows, weights, elapsed)
        cells = Cells(*(np.asarray(x, np.float64) for x in computed))
        used = np.maximum(baseline.noise, baseline.least_noise)
        weight = np.where(np.isnan(cells.kept), np.nan, cells.weight)
        offset, noise = _mean(cells.kept * weight), used * _mean(cells.square)
        shift = offset / (_mean(weight / cells.step) + TINY) / reversion
        offset /= _mean(weight) + TINY
        ratio = np.maximum(noise, baseline.least_noise) / used
        is_settled = round_ > 0 and max(abs(offset).max(), abs(ratio - 1).max()) < TOLERANCE
        if is_settled or round_ == MOST_ROUNDS - 1:
            break
        baseline = baseline._replace(
            origin=baseline.origin + baseline.unit * shift,
            noise=noise,
            skewness=_further_skewness(cells),
        )
    # New rows fit the loadings less well than those that they were fitted to.
    optimism = 1 + 2 * len(baseline.loadings) / baseline.readings
    baseline = baseline._replace(
        noise=optimism * np.where(noise > baseline.least_noise, used, noise)
    )
    correction = np.sqrt(ratio)
    return _with_tails(baseline, cells, correction), cells._replace(white=cells.white / correction)


@kernel()
@jax.numpy_rank_promotion("allow")
def _cells(baseline: Baseline, rows: Array, weights: Array, elapsed: Array) -> Cells:
    def step(carry: tuple[regression.Fit, Last], given: tuple[Array, ...]) -> tuple:
        (fit, last), (row, weight, elapsed) = carry, given
        fit = regression.turned(baseline, fit, elapsed)
        reading = read(baseline, fit, last, row, weight)
        prediction, conditional, per_deviation, errors, outliers, _ = reading
        return with_mean_learnt(baseline, fit, last, row, reading), Cells(
            white=jnp.where(errors.is_read, outliers.white, jnp.nan),
            weight=errors.weight,
            skewness=errors.skewness,
            kept=jnp.where(outliers.is_counted, outliers.kept, jnp.nan),
            square=jnp.where(outliers.is_spread, outliers.square, jnp.nan),
            step=conditional.own_share * prediction.scale / per_deviation,
        )

    # With endless readings behind it, the fit stays as it is. The past is unknown at the start.
    zeros = jnp.zeros_like(baseline.origin)
    phases = baseline.phases - elapsed.sum() * baseline.frequencies
    start = baseline._replace(readings=zeros + 1e15, phases=phases, past=0 * baseline.past)
    baseline, _, fit, last, *_ = first_state(start)
    return lax.scan(step, (fit._replace(age=zeros + 1e15), last), (rows, weights, elapsed))[1]


def _mean(values: Floats) -> Floats:
    """Return each column's mean without its NaN, or 0."""
    is_known = ~np.isnan(values)
    return np.where(is_known, values, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)


def _count(values: Floats) -> Floats:
    return np.maximum((~np.isnan(values)).sum(axis=0), 1)


def _further_skewness(cells: Cells) -> Floats:
    z = cells.kept
    influence = z * (z * z - 3) - cells.skewness
    skewness = _mean(influence)
    error = np.sqrt(np.maximum(_mean(influence**2) - skewness**2, 6) / _count(z))
    adds_to_family = skewness * _mean(cells.skewness) >= 0
    return np.where(adds_to_family & (abs(skewness) > PLAIN_SKEWNESS * error), skewness, 0)


def _with_tails(baseline: Baseline, cells: Cells, correction: Floats) -> Baseline:
    kept, square = cells.kept / correction, cells.square / correction**2
    square = np.where(abs(cells.skewness) < 1, square, np.nan)
    square = (square - _mean(square)) / (_mean(square) + TINY)
    square_variance = np.maximum(_mean(square**2), 2)
    # An estimated variance whose logarithm errs by e has the tails of t with 2 / e^2 degrees.
    coefficients = baseline.autoregression
    persistence = coefficients.sum(axis=0).clip(min=0)
    _, fit, sharing = np.unique(persistence, return_inverse=True, return_counts=True)
    of_lags = np.count_nonzero(coefficients, axis=0) + 2 * persistence / (1 - persistence)
    level_error = np.minimum(4 * of_lags / sharing[fit] / _count(kept), 1)
    spread_error = np.minimum(_mean(square**4) / square_variance**2 / _count(square), 1)
    slow_level = _slow_noise(kept - _mean(kept), LEVEL_MEMORY) * np.maximum(_mean(kept**2), 1)
    slow_level[1:] *= 1 + regression.STUDENT / 2 * level_error
    slow_spread = _slow_noise(square, SPREAD_MEMORY) * (1 + regression.STUDENT * spread_error)
    slow_spread[:, baseline.columns :] *= 1 + SPREAD_MEMORY[:, None] * _factor_bias(baseline) ** 2
    return baseline._replace(
        correction=correction,
        square_variance=square_variance,
        slow_level=slow_level,
        slow_spread=slow_spread,
    )


def _factor_bias(baseline: Baseline) -> Floats:
    """Return the share by which each factor's variance is overstated, for being picked."""
    p, noise = baseline.columns, baseline.noise + baseline.least_noise
    strength = noise[p:] * (baseline.loadings**2 / noise[:p]).sum(axis=1)
    return np.minimum(2 * p / baseline.readings[p:] / strength, 1)


def _slow_noise(terms: Floats, memories: np.ndarray) -> Floats:
    """Return by what factor sums of each length vary more than those of independent terms.

    A channel has its own factors if some length shows them plainly, and at least those that all
    show together. Beyond the reference they grow as they last did.
    """
    p = terms.shape[1]
    is_known = ~np.isnan(terms)
    count, variance = _count(terms), _mean(terms**2) + TINY
    sums = np.vstack([np.zeros(p), in_own_time(np.nan_to_num(terms), is_known).cumsum(axis=0)])
    lengths = 2 * memories[:, None] - 1
    is_measured = count >= FEWEST_WINDOWS * lengths
    squares = np.array([((sums[k:] - sums[:-k]) ** 2).sum(axis=0) for k in lengths[:, 0]])
    # The terms have a mean of 0, which takes a share of each sum away.
    expected = np.maximum(count - lengths, 1) ** 2 / count * lengths * variance
    ratios, errors = squares / expected, np.sqrt(4 / 3 * lengths / count)
    is_slow = (is_measured & (ratios > 1 + (3 + math.sqrt(2 * math.log(p))) * errors)).any(axis=0)
    measured = np.maximum(is_measured.sum(axis=1, keepdims=True), 1)
    mean_ratio = (ratios * is_measured).sum(axis=1, keepdims=True) / measured
    mean_error = np.sqrt((errors**2 * is_measured).sum(axis=1, keepdims=True)) / measured
    ratios = np.maximum(ratios * is_slow, mean_ratio - 3 * mean_error)
    factors, growth = [np.ones(p)], np.ones(p)
    for ratio, is_at_hand in zip(ratios, is_measured, strict=True):
        factors.append(np.where(is_at_hand, np.maximum(ratio, factors[-1]), factors[-1] * growth))
        growth = np.minimum(factors[-1] / factors[-2], memories[1] / memories[0])
    return np.array(factors[1:])
