"""Random keys that depend on a seed and a draw's number alone, whatever JAX's settings are."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Int
from numpy.typing import NDArray


def seed_words(seed: int) -> NDArray:
    return np.random.SeedSequence(seed).generate_state(2)


def draw_keys(words: Array, draws: Int[Array, " draws"]) -> Array:
    """Inside a kernel: return a key for each of the numbered draws."""
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    return jax.vmap(partial(jax.random.fold_in, key))(draws)
