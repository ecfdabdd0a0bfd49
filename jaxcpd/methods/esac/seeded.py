"""The seeded intervals and the choice among them, in pure JAX and from a few integers."""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxcpd.arrays import Ints
from jaxcpd.search.esac_intervals import Scan

UNRANKED = 2**31 - 1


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


def narrowest_first_at_once(
    rows: int, start: Array, end: Array, split: Array, score: Array, rejects: Bool[Array, " k"]
) -> Bool[Array, " k"]:
    """Mark the intervals that `accept_in_turn` would take, by length and then by score.

    An interval's turn has come when no earlier one that is still open has its split inside it. So
    changes far apart are taken in the same round, however many there are.
    """
    order = jnp.lexsort((-score, end - start))
    rank = jnp.zeros_like(split).at[order].set(jnp.arange(len(order), dtype=split.dtype))

    def earliest_inside(among: Array) -> Array:
        at_row = (
            jnp.full(rows, UNRANKED, rank.dtype).at[split].min(jnp.where(among, rank, UNRANKED))
        )
        return _range_minima(at_row, start + 1, end)

    def one_round(state: tuple[Array, Array]) -> tuple[Array, Array]:
        taken, is_open = state
        taken |= is_open & (earliest_inside(is_open) == rank)
        return taken, is_open & (earliest_inside(taken) > rank)

    return lax.while_loop(lambda s: s[1].any(), one_round, (jnp.zeros_like(rejects), rejects))[0]


def _layer_of(layers: Array, counted: int, number: Array) -> Array:
    return layers[:, (number[:, None] >= layers[None, counted]).sum(axis=1) - 1]


def _range_minima(values: Array, first: Array, end: Array) -> Array:
    """Two runs of 2^k values cover any range, and each k's minima follow from the one before."""
    runs = [values]
    for k in range(len(values).bit_length() - 1):
        runs.append(jnp.minimum(runs[-1], jnp.roll(runs[-1], -(1 << k))))
    table, power = jnp.stack(runs), 31 - lax.clz(end - first)
    return jnp.minimum(table[power, first], table[power, end - (1 << power)])
