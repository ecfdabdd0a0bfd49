"""Noise that the columns share: error = loadings' factors + each column's own."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.elimination import eliminate
from jaxcpd.stats.indexing import add_up, materialise
from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.outliers import OUTLYING

NULL_MARGIN = 4  # over 2 log p, the largest squared z-score of channels that do not move
RECOUNTS = 3


class Conditional(NamedTuple):
    """Each channel's error, once the other columns are known."""

    error: Array
    variance: Array
    is_read: Array
    own_share: Array | float = 1.0  # of the error, which is not put down to the factors
    response: Array | float = 1.0  # of the error to a lasting one in the level


def given_the_others(
    baseline: Baseline,
    error: Float[Array, " columns"],
    variance: Float[Array, " channels"],
    is_read: Bool[Array, " columns"],
) -> Conditional:
    """Predict each column from the others, and each factor from all that were read.

    That is the best test for a change in one channel, whatever the gaps. A column that is far out
    is not asked about the others.
    """
    p, loadings = baseline.columns, baseline.loadings
    own, prior = variance[:p], variance[p:]
    unknown = materialise(add_up(loadings**2 * prior[:, None]))
    left, left_variance = error, own + unknown
    for _ in range(2):
        is_asked = materialise(is_read & (left**2 <= OUTLYING**2 * left_variance))
        factors, covariance = _posterior(loadings, error, is_asked / own, prior)
        residual = error - add_up(loadings * factors[:, None])
        shared = add_up(loadings * add_up(covariance[:, :, None] * loadings[:, None]))
        own_share = materialise(jnp.where(is_asked, jnp.maximum(1 - shared / own, 1e-6), 1))
        left = materialise(residual / own_share)
        left_variance = materialise(jnp.where(is_asked, own / own_share, own + shared))

    # As far as a column alone tells of a persistent factor, that takes up an error in its level.
    persistence = add_up(baseline.autoregression)[p:].max().clip(min=0)
    alone = (left_variance - own) / (unknown + TINY)
    response = 1 - alone * persistence * (1 - own_share) / (1 - persistence * own_share)
    explained = 1 - jnp.diagonal(covariance) / prior
    is_seen = explained > 1e-3
    explained = jnp.where(is_seen, explained, 1)
    of_columns = left, left_variance, is_read, own_share, response
    of_factors = factors / explained, prior / explained, is_seen, explained, jnp.ones_like(prior)
    return Conditional(*map(jnp.append, of_columns, of_factors))


def pursued(
    loadings: Float[Array, "factors columns"], noise: Array, roots: Array
) -> tuple[Array, Array]:
    """Choose the channels whose z-scores stand out, and return them and what they leave.

    The bound falls with each that is chosen, as in Benjamini and Hochberg's rule. A change in one
    column also shows in those that are predicted from it. So, as in matching pursuit, each is
    taken out with its echo in the others.
    """

    def bound(chosen: Array) -> Array:
        count = chosen.sum()
        return NULL_MARGIN * (1 + 1 / count) + 2 * jnp.log(len(roots) / (count + 1))

    if not len(loadings):
        is_chosen = abs(roots) == abs(roots).max()
        for _ in range(RECOUNTS):
            is_chosen |= roots**2 >= bound(is_chosen)
        return is_chosen, jnp.where(is_chosen, 0, roots)
    p = loadings.shape[1]
    _, covariance = _posterior(loadings, noise[:p], 1 / noise[:p], noise[p:])
    # The errors' correlation is -echo' covariance echo, off its diagonal.
    echo = jnp.concatenate([loadings / noise[:p], -jnp.diag(1 / noise[p:])], axis=1)
    weighted = add_up(covariance[:, :, None] * echo[:, None])
    size = jnp.sqrt(jnp.maximum(1 / noise - add_up(echo * weighted), 1e-6 / noise))

    def with_next(state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_chosen, left = state
        j = abs(left).argmax()
        correlation = -add_up(weighted[:, j, None] * echo) / (size * size[j])
        is_chosen = is_chosen | (jnp.arange(len(left)) == j)
        # An outlier or a gap leaves no echo, so none is taken out that is not there.
        less_echo = jnp.clip(
            left - correlation * left[j], jnp.minimum(left, 0), jnp.maximum(left, 0)
        )
        return is_chosen, jnp.where(is_chosen, 0, less_echo)

    first = with_next((jnp.zeros(len(roots), bool), roots))
    return lax.while_loop(lambda state: (state[1] ** 2).max() >= bound(state[0]), with_next, first)


def _posterior(
    loadings: Array, error: Array, precision: Array, prior: Array
) -> tuple[Array, Array]:
    """Return the mean and the covariance of the factors."""
    weighted = materialise(loadings * precision)
    information = (weighted[:, None] * loadings[None]).sum(axis=2) + jnp.diag(1 / prior)
    score = (weighted * jnp.where(precision > 0, error, 0)).sum(axis=1)
    system = jnp.concatenate([information, score[:, None], jnp.eye(len(prior))], axis=1)
    _, solution = eliminate(system.astype(error.dtype), jnp.zeros_like(prior))
    return materialise((solution[:, 0], solution[:, 1:]))
