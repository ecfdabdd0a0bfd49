"""Changes in spread and in the dependence between columns."""

import math

import jax
import numpy as np
from jaxtyping import Array

from jaxcpd.inputs import options
from jaxcpd.simulate.draws import with_replaced
from jaxcpd.simulate.sample import GAUSSIAN, Changes, Noise, Sample, begin

CHAIN_CHANGES = (550, 850, 1550, 1800, 1900)


def variance(
    *,
    n: int = 500,
    p: int = 1,
    changes: Changes = 2,
    ratio: float = 3.0,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """The standard deviation is `ratio` times larger in every second segment.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        ratio: Of the two levels.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> variance().change_points
    array([166, 333])
    """
    rng, points, segment = begin(n, changes, seed, key)
    return Sample(noise.draw(rng, n, p) * ratio ** (segment[:, None] % 2), None, points)


def meanvariance(
    *,
    n: int = 500,
    p: int = 1,
    changes: Changes = 2,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """The changes move the mean by 3 and the standard deviation by a factor of 3, in turn.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> meanvariance().change_points
    array([166, 333])
    """
    rng, points, segment = begin(n, changes, seed, key)
    shifted, widened = (segment[:, None] + 1) // 2 % 2, segment[:, None] // 2 % 2
    return Sample(3.0 * shifted + 3.0**widened * noise.draw(rng, n, p), None, points)


def correlated_pairs(
    *,
    n: int = 500,
    p: int = 200,
    changes: Changes = 3,
    pairs: int = 5,
    correlation: float = 0.9,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """The covariance design of mxPBF: columns 0 and 1, 2 and 3, ... correlate now and then.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        pairs: How many pairs of columns correlate.
        correlation: Within a pair, in every second segment.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> correlated_pairs().change_points
    array([125, 250, 375])
    """
    rng, points, segment = begin(n, changes, seed, key)
    X = noise.draw(rng, n, options.integer("p", p, 2 * pairs))
    rho = options.number("correlation", correlation, -1, 1)
    leaders, followers = (np.s_[segment % 2 == 1, first : 2 * pairs : 2] for first in (0, 1))
    mixed = rho * X[leaders] + math.sqrt(1 - rho**2) * X[followers]
    return Sample(with_replaced(X, followers, mixed), None, points)


def chain_network(
    *,
    n: int = 2000,
    p: int = 20,
    changes: Changes = CHAIN_CHANGES,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """The covariance is exp(-0.375 |i - j|); in every second segment its top 5 x 5 is I.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample`.

    >>> chain_network().change_points[:3]
    array([ 550,  850, 1550])
    """
    rng, points, segment = begin(n, changes, seed, key)
    X = noise.draw(rng, n, options.integer("p", p, 5))
    covariance = np.exp(-0.375 * abs(np.arange(p) - np.arange(p)[:, None]))
    for rows in (segment % 2 == 0, segment % 2 == 1):
        with jax.default_matmul_precision("highest"):  # accelerators round by default
            X = with_replaced(X, rows, X[rows] @ np.linalg.cholesky(covariance).T)
        covariance[:5, :5] = np.eye(5)
    return Sample(X, None, points)
