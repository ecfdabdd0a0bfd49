"""The seeded intervals, in pure JAX and from a few integers."""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxcpd.arrays import Ints
from jaxcpd.search.esac_intervals import Scan


class SeededLayers(NamedTuple):
    table: Ints  # each layer's length, shift, and how many intervals and splits come before it
    intervals: int
    splits: int

    @staticmethod
    @lru_cache(maxsize=64)
    def of(scan: Scan, n: int) -> "SeededLayers":
        half, shift = np.array(scan.layer_sizes(n)).T
        counts = (n - 2 * half) // shift + 1
        before = np.pad(np.cumsum([counts, counts * (2 * half - 1)], axis=1), ((0, 0), (1, 0)))
        table = np.vstack([2 * half, shift, before[:, :-1]]).astype(np.int32)
        return SeededLayers(table, *before[:, -1].tolist())


def seeded_splits(layers: Array, number: Int[Array, " splits"]) -> tuple[Array, ...]:
    """Return the interval, start, split and end of the splits so numbered."""
    length, shift, intervals, splits = _layer_of(layers, 3, number)
    step, offset = jnp.divmod(number - splits, length - 1)
    return intervals + step, step * shift, step * shift + offset + 1, step * shift + length


def seeded_intervals(layers: Array, count: int) -> tuple[Array, Array]:
    number = jnp.arange(count, dtype=jnp.int32)
    length, shift, intervals, _ = _layer_of(layers, 2, number)
    return (number - intervals) * shift, (number - intervals) * shift + length


def _layer_of(layers: Array, counted: int, number: Array) -> Array:
    return layers[:, (number[:, None] >= layers[None, counted]).sum(axis=1) - 1]
