"""The direction of a change among the parameters, by empirical Bayes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY

PRIORS = 8  # values tried for the share of parameters that move, and for their variance


def shrinkage(gains: Float[Array, " d"]) -> Float[Array, " d"]:
    """Return the factors that turn z-scores into their posterior means, from their squares.

    A share of them has a Gaussian signal, and the rest none. The share and the signal's variance
    are those of the largest marginal likelihood.
    """
    shares = jnp.geomspace(1 / (len(gains) + 1), 0.99, PRIORS, dtype=gains.dtype)[:, None, None]
    largest = jnp.maximum(gains.max(), 1)
    signals = (0.25 * (4 * largest) ** jnp.linspace(0, 1, PRIORS, dtype=gains.dtype))[:, None]
    kept = signals / (1 + signals)
    log_odds = jnp.log(shares / (1 - shares)) + (kept * gains - jnp.log1p(signals)) / 2
    likelihoods = (jnp.log1p(-shares) + jax.nn.softplus(log_odds)).sum(axis=-1)
    return (kept * jax.nn.sigmoid(log_odds)).reshape(-1, len(gains))[likelihoods.argmax()]


def direction_of(z: Float[Array, "2 d"], noise: Float[Array, "blocks 2 d"]) -> Float[Array, " d"]:
    """Return the weights under which the gradients step most clearly, from either view."""
    scales = jnp.sqrt((noise**2).mean(axis=0))
    factors = jax.vmap(shrinkage)(z**2) * scales
    candidates = factors * z
    # A candidate agrees with the noise that it was estimated from, by Stein's covariance.
    covariances = (noise * noise[:, :1]).mean(axis=0) / (scales + TINY)
    steps = candidates @ (z[0] * scales[0]) - (factors * covariances).sum(axis=1)
    spreads = jnp.sqrt(((noise[:, 0] @ candidates.T) ** 2).mean(axis=0)) + TINY
    best = (steps / spreads).argmax()
    return candidates[best] / spreads[best]


@kernel(reorder_sums=True)
def directions_of(z: Float[Array, "changes 2 d"], noise: Array) -> Float[Array, "changes d"]:
    return jax.vmap(direction_of, (0, None))(z, noise)
