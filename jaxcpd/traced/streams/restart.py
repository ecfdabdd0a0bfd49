"""After an alarm, the channels that changed learn their level, slope, scale and season again.

Each starts from a prior that is no vaguer than the change calls for, so that it sees the next one.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.indexing import add_up
from jaxcpd.traced.streams import history, regression
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.diagnosis import Change
from jaxcpd.traced.streams.kinds import SCALING, variance_growth
from jaxcpd.traced.streams.outliers import OUTLYING
from jaxcpd.traced.streams.reading import in_float32
from jaxcpd.traced.streams.regression import GAIN, LEVEL, RARE_EVENTS, SLOPE, Fit
from jaxcpd.traced.streams.state import State

# Prior standard deviations.
NOISE_OF_STEP = 1 / 32  # of the new noise, as a share of the step
GENTLE_SLOPE = 0.05  # after a sudden step, in deviations of the noise for each reading
RAMP_SLOPE = 3  # or after a gradual one, as a multiple of its mean rise for each row
LEAST_GAIN, LARGEST_GAIN = 0.25, 10  # of the season's growth
LARGEST_LEAD = 0.25  # of the season's move in time, in radians

ROUNDING = 1e-6  # of a step
REFUTING = 4  # times the old variance
FEW_READINGS = 24  # a variance from n readings is raised by so many over n
LOADING_MARGIN = 4  # over the variance of a loading by least squares
PLAIN_SLOPE = 5  # standard errors, for an earlier slope to be kept
SETTLING = 500  # readings
BACK = 3  # standard errors from the reference's level
RECENT_CYCLES = 2  # a second alarm within so many says that the season has another shape


@jax.numpy_rank_promotion("allow")
def restarted(state: State, change: Change, is_due: Array) -> State:
    """Start the channels that changed anew. The others keep their evidence."""
    has_changed = change.channels & is_due
    is_new = _with_their_factors(state.baseline, has_changed, change.sums.variances > 0)
    anew, held = _anew(state, change)
    kept = _with_loadings_in_doubt(state.baseline, state.fit, change, has_changed)
    by_channel = (jnp.where(is_new, *pair) for pair in zip(anew[2:], kept[2:], strict=True))
    held = jnp.where(is_new, held, state.last.held)
    totals = state.totals._replace(held_rows=jnp.where(held != 0, state.totals.held_rows, -1))
    totals, grid = history.forgotten(totals, state.grid, is_new, state.row)
    return state._replace(
        fit=Fit(kept.phases, kept.position, *by_channel),
        last=state.last._replace(held=held),
        may_step=state.may_step & ~is_new,
        windows=jax.tree.map(lambda sums: jnp.where(is_new, 0, sums), state.windows),
        totals=totals,
        grid=grid,
    )


def _with_their_factors(baseline: Baseline, channels: Array, is_read: Array) -> Array:
    """A factor's level is unknown once that of most of the columns that tell of it is."""
    p = baseline.columns
    weights = is_read[:p] * baseline.loadings**2 / (baseline.noise + baseline.least_noise)[:p]
    is_lost = (weights * channels[:p]).sum(axis=1) > weights.sum(axis=1) / 2
    return jnp.append(channels[:p], channels[p:] | is_lost)


def _with_loadings_in_doubt(
    baseline: Baseline, fit: Fit, change: Change, has_changed: Array
) -> Fit:
    """A factor that moves takes each column with it, by a loading that was only estimated."""
    marginal = regression.noise_variance(baseline, fit) * baseline.variance_ratio
    leverages = jnp.where(has_changed, change.sums.shift**2 / marginal / baseline.readings, 0)
    variance = marginal * regression.variance_at(baseline, change.sums.mean)
    doubt = (
        LOADING_MARGIN * leverages[baseline.columns :].sum() * variance * baseline.variance_ratio
    )
    return fit._replace(covariance=fit.covariance.at[LEVEL, LEVEL].add(doubt))


def _departure(state: State, change: Change) -> Array:
    """Return by how much the last reading differs from the mean since the change."""
    sums = change.sums
    departure = state.last.value - sums.mean - sums.shift
    is_real = (sums.variances > 0) & (abs(departure) > ROUNDING * abs(sums.shift))
    return jnp.where(is_real, departure, 0)


def _anew(state: State, change: Change) -> tuple[Fit, Array]:
    """The new level is the mean since the change, give or take the last reading's departure.

    If that reading is held and is far from the new level too, it may begin the next change. So
    also return the errors that stay held.
    """
    baseline, fit, sums = state.baseline, state.fit, change.sums
    departure, zeros = _departure(state, change), jnp.zeros_like(fit.time)
    origin = state.last.origin - baseline.unit * departure
    anchor = regression.season_now(baseline, fit)
    mean = origin / baseline.unit + add_up(anchor[:1]) + regression.shape_now(baseline, fit)[0]

    prior = _prior_noise(state, change, departure)
    outlier = jnp.where(state.last.held != 0, departure, 0)
    departure -= outlier
    jump = prior * add_up(baseline.variance_function[1:2])  # of one count
    scale = jnp.sqrt(regression.variance_at(baseline, mean) + jump**2 / prior)
    marginal = prior * scale**2 * baseline.variance_ratio
    # Kalman's step cannot lower a variance by more than the precision allows.
    widest = jnp.sqrt(marginal) * float(jnp.finfo(marginal.dtype).eps) ** -0.25
    doubt = (jnp.minimum(NOISE_OF_STEP * abs(sums.shift), widest) / scale) ** 2
    shared = add_up(baseline.loadings**2 * prior[baseline.columns :, None])
    shared = jnp.append(shared, zeros[baseline.columns :])
    level_variance = marginal + departure**2 + scale**2 * (doubt + shared)

    rise = jnp.sqrt(sums.shift**2 + marginal / sums.readings.clip(min=1)) / (state.row - change.row)
    gentle = jnp.minimum(rise, GENTLE_SLOPE * jnp.sqrt(marginal) / baseline.spacing)
    has_slope = RARE_EVENTS * jump**2 < marginal
    slope = fit.coefficients[SLOPE]
    slope *= has_slope & (slope**2 > PLAIN_SLOPE**2 * fit.covariance[SLOPE, SLOPE])
    slope_error = jnp.where(change.may_ramp, RAMP_SLOPE * rise, gentle) + abs(slope)

    past = jnp.zeros_like(fit.past).at[:, 0].add(departure).at[:, 1 + LEVEL].add(1) / scale
    fit = fit._replace(
        origin=origin,
        anchor=anchor,
        coefficients=fit.coefficients.at[LEVEL].set(0).at[SLOPE].set(slope),
        past=past,
        squares=zeros,
        degrees=zeros,
        prior=prior,
        doubt=doubt,
        told=_told_variance(baseline, fit, change, prior),
    )
    variances = jnp.stack(
        [level_variance, has_slope * slope_error.clip(max=widest) ** 2, *(0 * anchor)]
    )
    if len(anchor):
        step = jnp.minimum(abs(sums.shift), widest)
        fit, variances = _with_season_in_doubt(baseline, fit, step, variances)
    covariance = jnp.eye(len(variances))[:, :, None] * variances
    held = in_float32(outlier / jnp.sqrt(level_variance + marginal))
    return fit._replace(time=zeros, covariance=covariance), jnp.where(abs(held) > OUTLYING, held, 0)


def _prior_noise(state: State, change: Change, departure: Array) -> Array:
    """Return the old variance of the noise, or a larger one if the readings refute that."""
    baseline, sums = state.baseline, change.sums
    noise, readings = regression.noise_variance(baseline, state.fit), sums.readings.clip(min=1)
    about_old_mean = noise * sums.squares / readings
    # Under an autoregression a step's errors differ, where its readings do not.
    of_last = departure**2 / regression.variance_at(baseline, sums.mean)
    about_new_mean = jnp.minimum(noise * (sums.squares - sums.explained) / readings, of_last)
    excess = about_new_mean / variance_growth(baseline, sums) - REFUTING * noise
    raised = jnp.minimum(noise + excess * (1 + FEW_READINGS / readings), about_old_mean)
    prior = jnp.maximum(noise, jnp.where(change.kind == SCALING, about_old_mean, raised))
    # Counts that were always zero are taken for Poisson's, unless they are smaller than 1.
    was_zero = (add_up(baseline.variance_function[1:2]) != 0) & (baseline.noise == 0)
    return jnp.maximum(prior, was_zero * jnp.minimum(prior + abs(sums.shift), 1))


def _told_variance(baseline: Baseline, fit: Fit, change: Change, prior: Array) -> Array:
    has_widened = change.sums.squares > change.sums.readings
    so_far = jnp.where(fit.degrees < SETTLING, fit.told, regression.noise_variance(baseline, fit))
    return jnp.where(change.kind == SCALING, has_widened * prior, so_far)


def is_settling(state: State, change: Change) -> Array:
    """Tell the channels whose spread only falls from what they took for noise while they learnt."""
    fit = state.fit
    is_narrower = (change.kind == SCALING) & (change.sums.squares < change.sums.readings)
    is_untold = regression.noise_variance(state.baseline, fit) > 2 * fit.told
    return is_narrower & is_untold & (fit.degrees < SETTLING)


def _with_season_in_doubt(
    baseline: Baseline, fit: Fit, step: Array, variances: Array
) -> tuple[Fit, Array]:
    """Let the season grow with the level and move in time, or else take any shape.

    Learning a shape hides the smaller changes for a cycle, so it begins only at a second alarm.
    If that one brings the channel back to the reference, the season is the reference's again.
    """
    derivative = baseline.season * jnp.tile(baseline.frequencies, 2)[:, None]
    amplitude, steepness = (jnp.sqrt(add_up(x**2) / 2) for x in (baseline.season, derivative))
    reshaping = regression.shape_now(baseline, fit)[0]
    distance = abs((fit.origin - baseline.origin) / baseline.unit + reshaping)
    is_back = distance < jnp.minimum(BACK * jnp.sqrt(variances[LEVEL]), step / 2)
    is_reshaped = (fit.time < RECENT_CYCLES * baseline.cycle[-1]) & ~is_back & (amplitude > 0)

    # An amount that cannot be negative may have been multiplied, even from near 0.
    is_amount = (baseline.variance_function[1:] != 0).any(axis=0)
    usual = abs(baseline.origin / baseline.unit + fit.anchor[0])
    proportion = step / (jnp.maximum(usual, jnp.where(is_amount, 0.01, 1) * amplitude) + TINY)
    proportion = jnp.where(is_amount, proportion, proportion.clip(max=LARGEST_GAIN))
    gain_error = jnp.maximum(proportion * ~is_back, LEAST_GAIN)
    lead_error = jnp.minimum(step, LARGEST_LEAD * amplitude) / (steepness + TINY)
    variances = variances.at[GAIN:].set(jnp.stack([gain_error, lead_error]) ** 2)

    size = jnp.maximum(amplitude * jnp.maximum(abs(1 + fit.coefficients[GAIN]), 1), step)
    fit = fit._replace(
        origin=fit.origin + is_back * reshaping * baseline.unit,
        coefficients=fit.coefficients * ~is_back,
        shape=fit.shape.at[:, 1].max(is_reshaped * size**2) * ~is_back,
    )
    # Terms that moved while the shape was learnt would leave its earlier parts wrong.
    return fit, variances.at[SLOPE:].multiply(~is_reshaped)
