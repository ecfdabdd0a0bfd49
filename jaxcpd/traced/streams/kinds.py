"""What a step, a ramp and a new variance would each explain of the rows since every place.

Arrays are (places, channels), with the latest place first. A cost is minus twice a Gaussian log
likelihood, so a reading with no change costs its squared error.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.indexing import add_up
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.history import Sums
from jaxcpd.traced.streams.regression import variance_at
from jaxcpd.traced.streams.windows import squared_z

KINDS = "level", "slope", "spread"
STEP, RAMP, SCALING = range(3)
WIDENING_PENALTY = 6  # for a new variance beside a new mean


def gains_of(sums: Sums, jump: Array) -> Float[Array, "kinds places channels"]:
    """Return each kind's squared z-score, with the skewness allowed for."""
    step = jnp.where(sums.readings > 0, squared_z(sums.errors, sums.variances, 1.5 * jump), 0)
    ramp = _explained_by_ramp(sums) * step / (sums.explained + TINY)
    return jnp.stack([step, ramp, sums.squares - _at_own_variance(sums.squares, sums.readings)])


def costs_of(baseline: Baseline, sums: Sums, noise: Array) -> Float[Array, "kinds places channels"]:
    """A new mean brings the variance that goes with it, or at a price a larger one."""
    ratio = jnp.maximum(sums.squares / sums.readings.clip(min=1), 1)
    growth = jnp.minimum(variance_growth(baseline, sums), 4 * ratio)  # as the errors are limited

    def with_mean(explained: Array) -> Array:
        left = (sums.squares - explained).clip(min=0) / growth
        widened = _at_own_variance(jnp.maximum(left, sums.readings), sums.readings)
        price = WIDENING_PENALTY / growth
        return jnp.minimum(left, widened + price) + sums.readings * jnp.log(growth)

    # The past predicts a share of a step, but not in its first reading.
    persistence = add_up(baseline.autoregression).clip(min=0)
    onset = (persistence * sums.shift) ** 2 / (noise * variance_at(baseline, sums.mean))
    step = with_mean(sums.explained + onset)
    scaling = _at_own_variance(sums.squares, sums.readings) + jnp.log(
        ratio
    )  # the less, the likelier
    return jnp.stack([step, with_mean(_explained_by_ramp(sums)), scaling])


def variance_growth(baseline: Baseline, sums: Sums) -> Array:
    """Return the variance function at the new mean, over that at the old, if that is more."""
    error = abs(sums.shift) / jnp.maximum(sums.readings, 1) ** 2
    after = variance_at(baseline, sums.mean + sums.shift, error)
    return jnp.maximum(after / variance_at(baseline, sums.mean), 1)


def _at_own_variance(squares: Array, readings: Array) -> Array:
    variance = jnp.maximum(squares / jnp.maximum(readings, 1), 1e-3)
    return readings * (1 + jnp.log(variance))


def _explained_by_ramp(sums: Sums) -> Array:
    """Regress on the time since each place, which is taken at the middle of each later stretch."""
    errors, variances = sums.errors, sums.variances
    block_errors = jnp.diff(errors, axis=0, prepend=0)
    block_variances = jnp.diff(variances, axis=0, prepend=0)
    age = variances - block_variances / 2
    products = variances * errors - jnp.cumsum(age * block_errors, axis=0)
    first, second = (jnp.cumsum(age**k * block_variances, axis=0) for k in (1, 2))
    energy = variances**3 - 2 * variances * first + second
    return jnp.where(variances > 0, products**2 / jnp.maximum(energy, variances**3 / 4 + TINY), 0)
