"""What every sweep of the recursion is given, and the way back from its end."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxcpd.stats.indexing import at, put, varying_like


class Penalties(NamedTuple):
    """An `Objective` of one series."""

    min_size: int
    beta: Array
    weight: Array


def followed_back(starts: Int[Array, " n"]) -> Bool[Array, " n+1"]:
    """Mark the changes, given the start of the best last segment after each row."""

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        row, is_change = state
        return jnp.minimum(at(starts, row - 1), row - 1), put(is_change, row, True)

    first = varying_like(starts, (starts[-1], jnp.zeros(len(starts) + 1, bool)))
    return lax.while_loop(lambda state: state[0] > 0, step, first)[1]
