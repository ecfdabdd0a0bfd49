"""Features of single rows and of pairs of rows, made from normal scores. Rows are time."""

import math

import jax
import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.inputs.readings import TIED_SHARE
from jaxcpd.stats.along_time import TINY, namespace, weighted_mean, window_sums, winsorised_mean

MOST_PAIRED = 32  # columns; of more, the leading components stand in
COMPONENTS = 16
MOST_LAGGED = 128
LAGS = (1, 2)
WAVES = np.arange(2, 8)  # the first is the level's
SAMPLED_ROWS = 500
SIZE_REACH = 2  # rows on each side
SIZE_FLOOR, FARTHEST = (
    0.03,
    10.0,
)  # of the mean size: so that ties do not decide; the most for one row
ROUNDING = 1e-8


def leading(scores: AnyArray, count: int) -> AnyArray:
    """Return up to `count` columns as they are, or so many principal components of more."""
    return scores if scores.shape[1] <= count else components(scores, count)


def components(scores: AnyArray, count: int) -> AnyArray:
    """Return the leading principal components, each with a variance of 1."""
    sample = scores[:: -(-len(scores) // SAMPLED_ROWS)]
    return unit(scores @ principal_axes(sample, count))


def tempered(white: AnyArray) -> AnyArray:
    """Shrink the long rows of whitened columns, so that no outlying row leads a test."""
    squares = (white**2).sum(axis=1, keepdims=True)
    return white / namespace(white).sqrt(squares + squares.mean() / 2 + TINY)


def principal_axes(centred: AnyArray, count: int) -> AnyArray:
    """Return the (columns, count) directions of most variance, from the smaller Gram matrix."""
    xp = namespace(centred)
    if centred.shape[1] <= len(centred):
        return xp.linalg.eigh(centred.T @ centred)[1][:, -count:]
    return centred.T @ xp.linalg.eigh(centred @ centred.T)[1][:, -count:]


def sizes(scores: AnyArray) -> AnyArray:
    return abs(scores)


def volatility(noise: AnyArray) -> AnyArray:
    """Return the logarithm of a running mean size, which has the same variance at any spread."""
    xp = namespace(noise)
    sizes = abs(noise - xp.median(noise, axis=0, keepdims=True)).T
    ones = xp.ones_like(sizes[:1])
    floor = SIZE_FLOOR * winsorised_mean(sizes, ones, FARTHEST, weighted_mean(sizes, ones)) + TINY
    sizes = xp.minimum(sizes, floor / ROUNDING)  # a larger one would swamp the sums after it
    means = window_sums(sizes, SIZE_REACH) / window_sums(ones, SIZE_REACH)
    # Among values that often repeat, a run of ties would pass for a calm.
    is_continuous = (noise[1:] == noise[:-1]).mean(axis=0, keepdims=True) < TIED_SHARE
    return is_continuous * xp.log(xp.maximum(means, 0) + floor).T


def pairs(scores: AnyArray) -> AnyArray:
    """Return how each pair of columns agrees."""
    z = scores if scores.shape[1] <= MOST_PAIRED else components(scores, COMPONENTS)
    one, other = np.triu_indices(z.shape[1], 1)
    return _agreement(z[:, one], z[:, other])


def lags(scores: AnyArray) -> AnyArray:
    """Return how each column agrees with its own past."""
    xp = namespace(scores)
    z = scores if scores.shape[1] <= MOST_LAGGED else components(scores, COMPONENTS)
    first = max(LAGS) + 1  # earlier rows have no past, and get the mean
    agreements = xp.hstack([_agreement(z[first:], z[first - lag : -lag]) for lag in LAGS])
    return xp.concatenate([agreements.mean(axis=0, keepdims=True).repeat(first, 0), agreements])


def waves(scores: AnyArray) -> AnyArray:
    """Return cosines of the ranks, a basis for any density as in Neyman's smooth test."""
    from scipy import special  # slow to import

    xp = namespace(scores)
    z = scores if scores.shape[1] <= MOST_PAIRED else components(scores, COMPONENTS)
    ranks = special.ndtr(z) if xp is np else jax.scipy.special.ndtr(z)
    return xp.cos(ranks[:, :, None] * (math.pi * WAVES).astype(z.dtype)[None, None]).reshape(
        len(z), -1
    )


def unit(features: AnyArray) -> AnyArray:
    """Centre and scale each column; one that barely varies becomes 0."""
    xp = namespace(features)
    centred = features - features.mean(axis=0, keepdims=True, dtype=float).astype(features.dtype)
    spread = xp.sqrt(xp.einsum("ij,ij->j", centred, centred) / len(features))
    return centred / xp.where(spread > 1e-4, spread, xp.inf)[None]


def lag_one_correlation(centred: AnyArray) -> AnyArray:
    xp = namespace(centred)
    squares = xp.einsum("ij,ij->j", centred, centred)
    return xp.einsum("ij,ij->j", centred[1:], centred[:-1]) / (squares + TINY)


def _agreement(a: AnyArray, b: AnyArray) -> AnyArray:
    """Return a measure of association for each row that does not depend on a common scale."""
    return a * b / (a * a + b * b + 1e-12)
