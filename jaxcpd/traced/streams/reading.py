"""One row, as errors of prediction; and what its channels learn of their means from it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.stats.indexing import add_up, materialise
from jaxcpd.traced.streams import regression
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.factors import Conditional, given_the_others
from jaxcpd.traced.streams.outliers import CONFIRMING, OUTLYING, Errors, Judged, judged
from jaxcpd.traced.streams.regression import Fit, Prediction

LARGEST_ERROR, LARGEST_WEIGHT = 1e17, 1e6  # so that no sum of squares overflows in float32


class Last(NamedTuple):
    """What is kept of each channel's last reading."""

    held: Float[Array, " channels"]  # its standardised error if that is held, or else 0
    weight: Float[Array, "1 channels"]  # if there are weights
    innovation: Float[Array, "1 channels"]  # if there are lags
    value: Float[Array, " channels"]  # as an alarm would tell it
    origin: Float[Array, " channels"]  # in the user's units, without the season and the factors


class Reading(NamedTuple):
    prediction: Prediction
    conditional: Conditional
    per_deviation: Array  # by which the errors were multiplied to standardise them
    errors: Errors
    outliers: Judged
    is_last: Array  # false in a gap, and where an earlier reading stays held

    @property
    def mean(self) -> Array:
        """As an alarm tells it. Where noise grows with the mean, the season is part of a change."""
        prediction = self.prediction
        return jnp.where(prediction.skewness == 0, prediction.level, prediction.mean)

    @property
    def residual(self) -> Array:
        return self.prediction.scale * (self.prediction.from_past + self.conditional.error)


def before_any(baseline: Baseline) -> Last:
    zeros = jnp.zeros_like(baseline.origin)
    weight = jnp.ones_like(baseline.usual_weight, jnp.float32)
    return Last(zeros.astype(jnp.float32), weight, 0 * baseline.past[:1], zeros, baseline.origin)


def within_range(baseline: Baseline, row: Array) -> Array:
    """Hold a reading such as 1e308 where the fourth power of its size is still finite."""
    reach = float(jnp.finfo(row.dtype).max) ** 0.2 * baseline.unit[: baseline.columns]
    limited = row.clip(baseline.level - reach, baseline.level + reach)
    return jnp.where(jnp.isfinite(row), limited, jnp.nan)


def read(baseline: Baseline, fit: Fit, last: Last, row: Array, weight: Array) -> Reading:
    is_read, weights = jnp.isfinite(row), jnp.ones_like(fit.time)
    if len(baseline.usual_weight):
        is_read &= (weight > 0) & jnp.isfinite(weight)
        weights = jnp.append(jnp.where(is_read, weight, 1), weights[baseline.columns :])
        weights /= baseline.usual_weight[0]
    prediction = regression.predicted(baseline, fit, weights)
    given = _conditional(baseline, fit, prediction, row, is_read)

    per_deviation = materialise(1 / (jnp.sqrt(given.variance) * baseline.correction))
    white = in_float32(jnp.where(given.is_read, given.error * per_deviation, 0))
    noise_share = materialise(in_float32(prediction.noise * per_deviation**2))
    skewness = prediction.skewness.astype(jnp.float32)
    errors = Errors(
        white=materialise(white),
        is_read=materialise(given.is_read),
        weight=prediction.weight.clip(max=LARGEST_WEIGHT).astype(jnp.float32) * noise_share,
        skewness=skewness,
        information=noise_share**2 * 2 / (2 + skewness**2),
    )
    # A reading with too little weight to show the held error again cannot refute it.
    is_weak = (errors.weight * abs(last.held) < CONFIRMING * OUTLYING * last.weight).any(axis=0)
    held = jnp.where(is_weak, 0, last.held)
    echo = prediction.first_lag.astype(jnp.float32) * held
    outliers = judged(baseline, errors, held, echo)
    is_last = errors.is_read & ~(is_weak & (abs(last.held) > OUTLYING) & (outliers.held == 0))
    return Reading(prediction, given, per_deviation, errors, outliers, is_last)


def with_mean_learnt(
    baseline: Baseline, fit: Fit, last: Last, row: Array, reading: Reading
) -> tuple[Fit, Last]:
    prediction, given, per_deviation, errors, outliers, is_last = reading
    innovation = given.error * given.own_share
    if len(fit.past):
        # An outlier enters the past only once it is confirmed.
        confirmed = jnp.where(outliers.released != 0, last.innovation[0], 0)
        believed = jnp.where(outliers.is_counted, innovation, 0)
        fit = regression.with_past(fit, prediction, confirmed, believed, errors.is_read)
    precision = outliers.is_counted / given.variance
    prediction = prediction._replace(cross=prediction.cross * given.response)
    score = outliers.kept * per_deviation * baseline.correction**2
    fit = regression.with_error(baseline, fit, prediction, score, precision)

    p = baseline.columns
    factors = (prediction.mean + prediction.from_past + innovation)[p:]
    seasonal = (prediction.season + regression.shape_now(baseline, fit)[0])[:p]
    shared = prediction.scale[:p] * add_up(baseline.loadings * factors[:, None])
    origin = jnp.append(row - baseline.unit[:p] * (seasonal + shared), factors)
    now = Last(outliers.held, errors.weight, innovation, reading.mean + reading.residual, origin)
    return fit, Last(*(jnp.where(is_last, *pair) for pair in zip(now, last, strict=True)))


def _conditional(
    baseline: Baseline, fit: Fit, prediction: Prediction, row: Array, is_read: Array
) -> Conditional:
    p = baseline.columns
    expected = prediction.season + prediction.reshaping + prediction.fitted
    residual = (row - fit.origin[:p]) / baseline.unit[:p] - expected[:p]
    error = residual / prediction.scale[:p] - prediction.from_past[:p]
    if not len(baseline.loadings):
        return Conditional(error, prediction.variance, is_read)
    error -= add_up(baseline.loadings * (prediction.mean + prediction.from_past)[p:, None])
    return given_the_others(baseline, jnp.where(is_read, error, 0), prediction.variance, is_read)


def in_float32(values: Array) -> Array:
    return values.astype(jnp.float32).clip(-LARGEST_ERROR, LARGEST_ERROR)
