"""Each channel's regression, fitted by recursive least squares.

    reading = origin + season + level + slope * time + gain * season + lead * season' + noise

The noise is an autoregression, and its variance a function of the mean. A reading is predicted
from those before it, and the errors of such predictions are independent. So the fit's own error
needs no further allowance, and a channel that has just begun to learn is watched at once.
"""

import math
from functools import reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.indexing import add_up, at, materialise, put
from jaxcpd.traced.streams.baseline import Baseline

LEVEL, SLOPE, GAIN, LEAD = range(4)
PRIOR_READINGS = 8  # that the earlier variance of the noise is worth
STUDENT = 8  # a variance with d degrees of freedom is raised by STUDENT / d, for the tails of t
LEAST_DEGREES = 0.25
DOUBT_LEFT = 100  # times a squared error, at most
RARE_EVENTS = 4  # in a reading; fewer have no slope, which would take their mean below 0


class Fit(NamedTuple):
    """What each channel has learnt since it last changed."""

    phases: Float[Array, " h"]
    position: Float[Array, ""]  # in the longest season
    time: Float[Array, " channels"]  # since the change
    age: Float[Array, " channels"]  # of the last reading
    origin: Float[Array, " channels"]
    anchor: Float[Array, "2 channels"]  # the season and its derivative at the change
    coefficients: Float[Array, "terms channels"]
    covariance: Float[Array, "terms terms channels"]
    past: Float[Array, "lags 1+terms channels"]  # the readings and their regressors, standardised
    # For each part of the longest season: a correction to it, and the variance of that.
    shape: Float[Array, "bins 2 channels"]
    squares: Float[Array, " channels"]  # of the innovations
    degrees: Float[Array, " channels"]  # of freedom, of those
    prior: Float[Array, " channels"]  # their variance before any reading
    doubt: Float[Array, " channels"]  # a further variance, which each reading halves or refutes
    told: Float[Array, " channels"]  # the variance, as far as the alarms have told of it


class Prediction(NamedTuple):
    """Of one row. From `from_past` on, sizes are standardised by `scale`."""

    season: Array
    reshaping: Array
    regressors: Array
    fitted: Array  # the regression, without origin and season
    mean: Array
    level: Array  # the mean without the season
    scale: Array  # from the variance function and the weight
    skewness: Array  # that the variance function implies
    weight: Array  # of the reading, in a sum
    from_past: Array
    first_lag: Array  # the weight of the last reading in that
    cross: Array  # the covariance of the coefficients with the prediction
    shape_variance: Array
    noise: Array  # the variance of an innovation
    variance: Array  # of the whole error
    expected_square: Array  # of a standardised error; under 1 while `noise` is raised for safety


def first_fit(baseline: Baseline) -> Fit:
    zeros, (lags, channels) = jnp.zeros_like(baseline.origin), baseline.autoregression.shape
    terms = 4 if len(baseline.frequencies) else 2
    scale = jnp.sqrt(variance_at(baseline, baseline.origin / baseline.unit))
    long_run = baseline.noise * (scale / (1 - add_up(baseline.autoregression))) ** 2
    degrees = baseline.readings * degrees_per_reading(baseline)
    covariance = jnp.zeros((terms, terms, channels), zeros.dtype)
    past = jnp.zeros((lags, 1 + terms, channels), zeros.dtype)
    return Fit(
        phases=baseline.phases,
        position=zeros[0],
        time=baseline.readings * baseline.spacing,
        age=zeros,
        origin=baseline.origin,
        anchor=covariance[0, GAIN:],
        coefficients=covariance[0],
        covariance=covariance.at[LEVEL, LEVEL].set(long_run / baseline.readings),
        past=past.at[:, 0].set(baseline.past).at[:, 1 + LEVEL].set(1 / scale + 0 * baseline.past),
        shape=jnp.zeros((len(baseline.cycle), 2, channels), zeros.dtype),
        squares=baseline.noise * degrees,
        degrees=degrees,
        prior=baseline.noise,
        doubt=zeros,
        told=baseline.noise + baseline.least_noise,
    )


def degrees_per_reading(baseline: Baseline) -> Array:
    """Under heavy tails a reading says less of the variance."""
    return jnp.maximum(2 / baseline.square_variance, LEAST_DEGREES)


def turned(baseline: Baseline, fit: Fit, elapsed: Array) -> Fit:
    """Let time pass."""
    period = baseline.cycle[-1] if len(baseline.cycle) else 1
    return fit._replace(
        phases=(fit.phases + elapsed * baseline.frequencies) % (2 * math.pi),
        position=(fit.position + elapsed) % period,
        time=fit.time + elapsed,
        age=fit.age + elapsed if len(fit.past) else fit.age,
    )


def season_now(baseline: Baseline, fit: Fit) -> Array:
    """Return the reference's season and its derivative, or neither if it had none."""
    if not len(fit.phases):
        return fit.anchor
    cosines, sines, frequencies = jnp.cos(fit.phases), jnp.sin(fit.phases), baseline.frequencies
    waves = materialise(
        [jnp.append(cosines, sines), jnp.append(-frequencies * sines, frequencies * cosines)]
    )
    return materialise(jnp.stack([add_up(x[:, None] * baseline.season) for x in waves]))


def shape_now(baseline: Baseline, fit: Fit) -> Float[Array, "2 channels"]:
    if not len(fit.shape):
        return jnp.zeros_like(fit.shape, shape=fit.shape.shape[1:])
    return at(fit.shape, _bin(baseline, fit))


def variance_at(baseline: Baseline, mean: Array, error: Array | float = 0.0) -> Array:
    """Return the variance function, raised for a mean that has this standard `error`.

    For counts that is as if half an event more had been seen, as under Jeffreys's prior.
    """
    if not len(baseline.variance_function):
        return jnp.ones_like(mean)
    constant, linear, quadratic = baseline.variance_function
    varying = jnp.maximum(mean * (linear + quadratic * mean), 0)
    spread = abs(linear + 2 * quadratic * mean) * error
    return constant + varying + spread * jnp.minimum(spread / (2 * varying + TINY), 1)


def noise_variance(baseline: Baseline, fit: Fit) -> Array:
    pooled = (fit.squares + PRIOR_READINGS * fit.prior) / (fit.degrees + PRIOR_READINGS)
    return jnp.maximum(pooled, baseline.least_noise)


def predicted(baseline: Baseline, fit: Fit, weight: Array) -> Prediction:
    seasonal = season_now(baseline, fit)
    season = add_up(seasonal[:1])
    regressors = jnp.stack([jnp.ones_like(fit.time), fit.time, *(seasonal - fit.anchor)])
    reshaping, shape_variance = shape_now(baseline, fit)
    fitted = materialise(_dot(fit.coefficients, regressors))
    deseasoned = fit.origin / baseline.unit + fitted
    mean = deseasoned + season + reshaping

    per_reading = materialise(1 / (fit.degrees + PRIOR_READINGS))
    pooled = jnp.maximum(
        (fit.squares + PRIOR_READINGS * fit.prior) * per_reading, baseline.least_noise
    )
    noise = (pooled + fit.doubt) * (1 + STUDENT * per_reading)
    fit_variance = _dot(regressors, _dot(fit.covariance, regressors))
    fit_error = jnp.sqrt(jnp.maximum(fit_variance + shape_variance, 0))
    scale, skewness, weight = _by_family(baseline, mean, fit_error, noise, weight)
    from_past, first_lag, filtered, after_gap = _by_past(baseline, fit, regressors / scale)

    cross = materialise(_dot(fit.covariance, filtered))
    shape_variance = shape_variance / scale**2
    # A reading far from 0 is known only to its last digit.
    noise = materialise(noise + (float(jnp.finfo(mean.dtype).eps) * mean / scale) ** 2)
    variance = noise * after_gap + jnp.maximum(_dot(cross, filtered), 0) + shape_variance
    return Prediction(
        season=season,
        reshaping=reshaping,
        regressors=regressors,
        fitted=fitted,
        mean=mean,
        level=deseasoned - add_up(fit.coefficients[GAIN:] * seasonal),
        scale=scale,
        skewness=skewness,
        weight=weight,
        from_past=from_past,
        first_lag=first_lag,
        cross=cross,
        shape_variance=shape_variance,
        noise=noise,
        variance=materialise(variance),
        expected_square=fit.squares / (jnp.maximum(fit.degrees, 1e-9) * noise),
    )


def with_past(
    fit: Fit, prediction: Prediction, confirmed: Array, innovation: Array, is_read: Array
) -> Fit:
    """Move on the lags of the channels that were read, and add what is `confirmed` of the last."""
    value = prediction.fitted + prediction.scale * (prediction.from_past + innovation)
    newest = jnp.concatenate([value[None], prediction.regressors]) / prediction.scale
    past = jnp.concatenate([newest[None], fit.past.at[0, 0].add(confirmed)[:-1]])
    return fit._replace(age=jnp.where(is_read, 0, fit.age), past=jnp.where(is_read, past, fit.past))


def with_error(
    baseline: Baseline, fit: Fit, prediction: Prediction, score: Array, precision: Array
) -> Fit:
    """Take Kalman's step. The `score` is the error times its `precision`, which a gap has 0 of."""
    cross = prediction.cross
    score, precision = materialise((score, precision))
    fit = fit._replace(
        coefficients=fit.coefficients + cross * score,
        covariance=fit.covariance - cross[:, None] * cross[None] * precision,
    )
    if not len(fit.shape):
        return fit
    place, share = _bin(baseline, fit), prediction.shape_variance * precision
    reshaping, variance = at(fit.shape, place)
    step = prediction.shape_variance * score
    learnt = jnp.stack([reshaping + step * prediction.scale, variance * (1 - share)])
    return fit._replace(shape=put(fit.shape, place, learnt), past=fit.past.at[:1, 0].add(-step))


def with_square(fit: Fit, prediction: Prediction, square: Array, weight: Array) -> Fit:
    """Learn the variance of the noise from the square of one more standardised error."""
    doubt = jnp.minimum(fit.doubt / 2, DOUBT_LEFT * square * prediction.variance)
    return fit._replace(
        squares=fit.squares + weight * square * prediction.noise,
        degrees=fit.degrees + weight,
        doubt=jnp.where(weight > 0, doubt, fit.doubt),
    )


def _dot(a: Array, b: Array) -> Array:
    """Sum the products along the first axis. Written out, XLA folds the regressor that is 1."""
    return reduce(add, (x * y for x, y in zip(a, b, strict=True)))


def _bin(baseline: Baseline, fit: Fit) -> Array:
    bins = len(baseline.cycle)
    return jnp.round(fit.position / baseline.cycle[0]).astype(jnp.int32) % bins


def _by_family(
    baseline: Baseline, mean: Array, error: Array, noise: Array, weight: Array
) -> tuple[Array, Array, Array]:
    """Return a reading's scale, its skewness and its weight in a sum.

    In an exponential family the third cumulant is the variance times its derivative by the mean,
    and counts are summed as they are, so that a quiet hour says less than a busy one.
    """
    if not len(baseline.variance_function):
        return 1 / jnp.sqrt(weight), jnp.zeros_like(mean), jnp.sqrt(weight)
    _, linear, quadratic = baseline.variance_function
    variance = variance_at(baseline, mean, error)
    scale = materialise(jnp.sqrt(variance / weight))
    skewness = jnp.sqrt(noise) * (linear + 2 * quadratic * mean) / (scale * weight)
    return scale, materialise(skewness), jnp.where(linear != 0, scale * weight, jnp.sqrt(weight))


def _by_past(
    baseline: Baseline, fit: Fit, regressors: Array
) -> tuple[Array, Array, Array, Array | float]:
    """Return what the past predicts, its first lag, the filtered regressors and a gap's factor.

    After a gap the past fades as it would under an AR(1) with the same ratio of variances.
    """
    if not len(fit.past):
        return jnp.zeros_like(fit.time), jnp.zeros_like(fit.time), regressors, 1.0
    missed = jnp.maximum(fit.age / baseline.spacing - 1, 0)
    memory = materialise((1 - 1 / baseline.variance_ratio) ** (missed / 2))
    earlier = materialise(memory * add_up(baseline.autoregression[:, None] * fit.past))
    from_past = earlier[0] - add_up(fit.coefficients * earlier[1:])
    after_gap = 1 + (1 - memory**2) * (baseline.variance_ratio - 1)
    return (
        materialise(from_past),
        memory * baseline.autoregression[0],
        materialise(regressors - earlier[1:]),
        after_gap,
    )
