"""Changes in the coefficients of a regression on standard normal columns."""

import math

from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Ints
from jaxcpd.inputs import options
from jaxcpd.simulate.draws import Draws
from jaxcpd.simulate.sample import GAUSSIAN, Changes, Noise, Sample, begin

POSTER_CHANGES = (120, 220, 350, 450)


def linear(
    *,
    n: int = 2000,
    p: int = 5,
    changes: Changes = 3,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """Each segment's coefficients are drawn from N(0, 1).

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample` with a response y.

    >>> linear().change_points
    array([ 500, 1000, 1500])
    """
    rng, points, X, predictor = _random_coefficients(n, p, p, changes, seed, key)
    return Sample(X, predictor + noise.draw(rng, n, 1)[:, 0], points)


def binomial(
    *, n: int = 2000, p: int = 5, changes: Changes = 3, seed: int = 0, key: Array | None = None
) -> Sample:
    """Logistic regression; each segment's coefficients are drawn from N(0, 1).

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample` with a response y.

    >>> binomial().change_points
    array([ 500, 1000, 1500])
    """
    rng, points, X, predictor = _random_coefficients(n, p, p, changes, seed, key)
    return Sample(X, (rng.logistic(size=n) < predictor).astype(float), points)


def poisson(
    *, n: int = 2000, p: int = 5, changes: Changes = 3, seed: int = 0, key: Array | None = None
) -> Sample:
    """Poisson regression; each segment's coefficients are drawn from N(0, 0.4^2).

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample` with a response y.

    >>> poisson().change_points
    array([ 500, 1000, 1500])
    """
    rng, points, X, predictor = _random_coefficients(n, p, p, changes, seed, key)
    rate = predictor.__array_namespace__().exp(0.4 * predictor)
    return Sample(X, rng.poisson(rate).astype(float), points)


def lasso(
    *,
    n: int = 480,
    p: int = 50,
    changes: Changes = 3,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """Each segment's first five coefficients are drawn from N(0, 9), and the others are 0.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample` with a response y.

    >>> lasso().change_points
    array([120, 240, 360])
    """
    rng, points, X, predictor = _random_coefficients(n, p, min(p, 5), changes, seed, key)
    return Sample(X, 3 * predictor + noise.draw(rng, n, 1)[:, 0], points)


def sparse_regression(
    *,
    n: int = 600,
    p: int = 200,
    changes: Changes = POSTER_CHANGES,
    kappa: float = 4.0,
    d0: int = 10,
    noise: Noise = GAUSSIAN,
    seed: int = 0,
    key: Array | None = None,
) -> Sample:
    """From Rinaldo, Wang, Wen, Willett and Yu: d0 coefficients flip sign, by kappa in norm.

    Args:
        n, p: The rows and columns.
        changes: How many, evenly spaced; or their rows.
        kappa: The norm of each change in the coefficients.
        d0: How many coefficients are not zero.
        noise: Its scale, tails and dependence.
        seed, key: A seed for NumPy, or a JAX key.

    Returns:
        A `Sample` with a response y.

    >>> sparse_regression().change_points
    array([120, 220, 350, 450])
    """
    rng, points, segment = begin(n, changes, seed, key)
    X = GAUSSIAN.draw(rng, n, options.integer("p", p, options.integer("d0", d0, 1)))
    predictor = kappa / (2 * math.sqrt(d0)) * (-1.0) ** segment * X[:, :d0].sum(axis=1)
    return Sample(X, predictor + noise.draw(rng, n, 1)[:, 0], points)


def _random_coefficients(
    n: int, p: int, active: int, changes: Changes, seed: int, key: Array | None
) -> tuple[Draws, Ints, AnyArray, AnyArray]:
    rng, points, segment = begin(n, changes, seed, key)
    X = GAUSSIAN.draw(rng, n, p)
    coefficients = rng.standard_normal((len(points) + 1, active))
    return rng, points, X, (X[:, :active] * coefficients[segment]).sum(axis=1)
