"""A change as an alarm tells it: by column, in the user's units, from what to what."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxcpd.stats.indexing import add_up
from jaxcpd.traced.streams import regression
from jaxcpd.traced.streams.diagnosis import Change
from jaxcpd.traced.streams.outliers import OUTLYING
from jaxcpd.traced.streams.restart import ROUNDING
from jaxcpd.traced.streams.state import State

LEAST_LOADING = 0.25  # of a factor's largest, for a column to be named with it


def by_column(state: State, change: Change) -> tuple[Array, Array, Array]:
    """Return each column's size before and after, the factors included, and whether it moved."""
    baseline, fit, sums, p = state.baseline, state.fit, change.sums, state.baseline.columns
    slope = fit.coefficients[regression.SLOPE]
    level = fit.origin / baseline.unit + fit.coefficients[regression.LEVEL] + slope * fit.time
    mean = jnp.where(sums.variances > 0, sums.mean, level)
    scale = jnp.sqrt(regression.variance_at(baseline, mean))
    loadings = baseline.loadings * scale[:p]

    def of_columns(of_channels: Array, loadings: Array) -> Array:
        return of_channels[:p] + add_up(loadings * of_channels[p:, None])

    # A column's own error also holds what the others cannot tell of a factor's move.
    is_column = jnp.arange(len(mean)) < p
    is_told = change.channels | (is_column & ~change.channels[p:].any())
    shift = jnp.where(is_told, sums.shift, 0)
    # On the way back from a fill value, rounding leaves nothing of the sum.
    is_lost = abs(mean + shift) < ROUNDING * abs(shift)
    means = mean, jnp.where(is_lost, state.last.origin / baseline.unit, mean + shift)
    slopes = slope, slope + 2 * shift / (state.row - change.row)
    variances = _variances(state, change, is_told)
    by_kind = [
        [of_columns(x, loadings) for x in means],
        [of_columns(x, loadings) for x in slopes],
        [jnp.sqrt(of_columns(x * scale**2, loadings**2)) for x in variances],
    ]
    before, after = baseline.unit[:p] * jnp.array(by_kind)[change.kind]

    is_loaded = abs(baseline.loadings) >= LEAST_LOADING * abs(baseline.loadings).max(
        1, keepdims=True
    )
    is_moved = (is_loaded & change.channels[p:, None]).any(axis=0) & (sums.readings[:p] > 0)
    return before, after, change.channels[:p] | is_moved


def _variances(state: State, change: Change, is_told: Array) -> tuple[Array, Array]:
    """Return those of the noise before and after. The fit has already learnt a little since."""
    squares, readings = change.sums.squares, change.sums.readings
    ratio = jnp.where(is_told & (readings > 0), squares / readings.clip(min=1), 1)
    share = readings / (state.fit.degrees + regression.PRIOR_READINGS)
    learnt = jnp.maximum(1 + share * (ratio.clip(max=OUTLYING**2) - 1), 0.5)
    noise = regression.noise_variance(state.baseline, state.fit) / learnt
    before = noise * state.baseline.variance_ratio
    return before, before * ratio
