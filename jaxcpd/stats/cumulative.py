"""Prefix sums, and the CUSUM that is built from three of them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.columns import as_shifted_columns, at_least_float32


def running_sum(X: Float[Array, "n *columns"], wide: bool | None = None) -> Array:
    """Return the cumulative sum along time: in a few `wide` steps, or by a CPU's faster loop.

    By default the form is that of the platform that the function is compiled for.
    """

    def by_rows(X: Array) -> Array:
        return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(X[0]), X)[1]

    if wide is None:
        return lax.platform_dependent(X, cpu=by_rows, default=lax.cumsum)
    return lax.cumsum(X) if wide else by_rows(X)


def prefix_sums(X: Float[Array, "n *columns"], wide: bool | None = None) -> Array:
    """Return the sums of the first 0, 1, ..., n rows."""
    return running_sum(jnp.concatenate([jnp.zeros_like(X[:1]), X]), wide)


def cusum_weights(left: AnyArray, right: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the weights of the prefix sums at an interval's start, split and end."""
    balance = (left / right) ** 0.5
    norm = (left + right) ** -0.5
    at_start, at_end = norm / balance, norm * balance
    return at_start, -(at_start + at_end), at_end


def cusum(X: ArrayLike) -> Float[Array, "n-1 p"]:
    """Return every column's CUSUM at every split; row v - 1 compares X[v:] with X[:v].

        C(v) = sqrt(v (n - v) / n) * (mean(X[v:]) - mean(X[:v]))

    Args:
        X: Rows are time.

    Returns:
        An (n - 1, p) array.

    >>> cusum(jnp.array([0.0, 0.0, 1.0, 1.0]))[1].round(3)
    Array([1.], dtype=float32)
    """
    given = as_shifted_columns(X)
    X = at_least_float32(given)
    X = X - X[:1]  # exact, unlike a mean, when the columns are far from zero
    sums = running_sum(X - X.mean(axis=0, keepdims=True))
    left = jnp.arange(1, len(X), dtype=X.dtype)[:, None]
    _, at_split, at_end = cusum_weights(left, len(X) - left)
    return (at_split * sums[:-1] + at_end * sums[-1:]).astype(given.dtype)
