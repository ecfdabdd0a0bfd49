"""Random numbers from a seed or from a JAX key, so that each design is written once for both."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import AnyArray
from jaxcpd.inputs import options


class KeyedDraws:
    """The part of NumPy's `Generator` that the designs use, as pure functions of a key."""

    def __init__(self, key: Array) -> None:
        self._key = key

    def key(self) -> Array:
        self._key, key = jax.random.split(self._key)
        return key

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        return jax.random.normal(self.key(), size)

    def standard_t(self, df: float, size: tuple[int, ...]) -> Array:
        return jax.random.t(self.key(), df, size)

    def exponential(self, size: tuple[int, ...]) -> Array:
        return jax.random.exponential(self.key(), size)

    def logistic(self, size: int) -> Array:
        return jax.random.logistic(self.key(), (size,))

    def poisson(self, rate: Array) -> Array:
        return jax.random.poisson(self.key(), rate)


Draws: TypeAlias = np.random.Generator | KeyedDraws


def draws_from(seed: int, key: Array | None) -> Draws:
    if key is None:
        return np.random.default_rng(options.integer("seed", seed, 0))
    if not isinstance(key, jax.Array):
        raise ValueError(f"key must come from jax.random.key; got {key!r:.60}. Or pass seed=.")
    if seed != 0:
        raise ValueError("Give either seed or key, not both.")
    return KeyedDraws(key)


def with_added(X: AnyArray, where: Any, amount: AnyArray) -> AnyArray:
    """A NumPy array changes in place, which spares a large one's copies."""
    if isinstance(X, jax.Array):
        return X.at[where].add(amount)
    X[where] += amount
    return X


def with_replaced(X: AnyArray, where: Any, values: AnyArray) -> AnyArray:
    if isinstance(X, jax.Array):
        return X.at[where].set(values)
    X[where] = values
    return X


def autoregression(shocks: AnyArray, ar_coefficient: float) -> AnyArray:
    """Return x_t = ar_coefficient * x_(t-1) + shock_t along the rows."""
    if not isinstance(shocks, jax.Array):
        from scipy.signal import lfilter  # slow to import

        return lfilter([1], [1, -ar_coefficient], shocks, axis=0)

    def chained(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return earlier[0] * later[0], earlier[1] * later[0] + later[1]

    return lax.associative_scan(chained, (jnp.full_like(shocks[:, :1], ar_coefficient), shocks))[1]
