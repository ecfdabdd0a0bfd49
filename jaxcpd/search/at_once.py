"""Choices among splits in pure JAX, at fixed shapes.

A set of changes is a mask of the rows 0 to n, so that no number of them can overflow it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxcpd.arrays import AnyArray

NONE = 2**31 - 1


class Best(NamedTuple):
    """Of each interval, so far."""

    score: AnyArray
    split: AnyArray


def unscored(count: int, dtype: Any) -> Best:
    return Best(jnp.full(count, -jnp.inf, dtype), jnp.full(count, NONE, jnp.int32))


def improved(best: Best, owner: Array, split: Array, score: Array) -> Best:
    """Keep each interval's largest score, at the first split that has it."""
    top = best.score.at[owner].max(score, indices_are_sorted=True)
    held = jnp.where(top > best.score, NONE, best.split)
    at_top = jnp.where(score == top[owner], split, NONE)
    return Best(top, held.at[owner].min(at_top, indices_are_sorted=True))


def best_offer(
    totals: Array, lengths: Array, min_size: Array | int, weight: Array
) -> tuple[Array, Array]:
    """Take one step of optimal partitioning, and return F(t) and the place of the best start.

        F(t) = min over s of  F(s) + beta + cost(s, t) + weight * log(t - s)

    `totals` are the first three terms and `lengths` are t - s, with the starts on the last axis.
    """
    adjustments = weight * jnp.log(lengths.clip(min=1).astype(totals.dtype))
    offers = jnp.where(lengths >= min_size, totals + adjustments, jnp.inf)
    return offers.min(axis=-1), offers.argmin(axis=-1).astype(jnp.int32)


def first_come(
    rows: int, start: Array, split: Array, end: Array, order: Array, rejects: Bool[Array, " k"]
) -> Bool[Array, " k"]:
    """Mark the intervals that `accept_in_turn` would take in this `order`, of those that reject.

    An interval's turn has come when no earlier one that is still open has its split inside it. So
    changes far apart are taken in the same round, however many there are.
    """
    rank = jnp.zeros_like(split).at[order].set(jnp.arange(len(order), dtype=split.dtype))

    def earliest_inside(among: Array) -> Array:
        at_row = jnp.full(rows, NONE, rank.dtype).at[split].min(jnp.where(among, rank, NONE))
        return _range_minima(at_row, start + 1, end)

    def one_round(state: tuple[Array, Array]) -> tuple[Array, Array]:
        taken, is_open = state
        taken |= is_open & (earliest_inside(is_open) == rank)
        return taken, is_open & (earliest_inside(taken) > rank)

    return lax.while_loop(lambda s: s[1].any(), one_round, (jnp.zeros_like(rejects), rejects))[0]


def positions(mask: Array) -> Int[Array, " rows"]:
    return jnp.arange(len(mask), dtype=jnp.int32)


def neighbours(is_change: Bool[Array, " rows"]) -> tuple[Array, Array]:
    """Return the nearest change before each row and the nearest after it, or else the two ends."""
    row, n = positions(is_change), len(is_change) - 1
    before = lax.cummax(jnp.where(is_change, row, 0))
    after = lax.cummin(jnp.where(is_change, row, n), reverse=True)
    return jnp.pad(before[:-1], (1, 0)), jnp.pad(after[1:], (0, 1), constant_values=n)


def placed(size: int, chosen: Array, rows: Array, values: Array) -> Array:
    """Return an array with the `chosen` values at their rows, and zeros elsewhere."""
    nothing = jnp.zeros(size, values.dtype)
    return nothing.at[jnp.where(chosen, rows, size)].set(values, mode="drop")


def _range_minima(values: Array, first: Array, end: Array) -> Array:
    """Two runs of 2^k values cover any range, and each k's minima follow from the one before."""
    runs = [values]
    for k in range(len(values).bit_length() - 1):
        runs.append(jnp.minimum(runs[-1], jnp.roll(runs[-1], -(1 << k))))
    table, power = jnp.stack(runs), 31 - lax.clz(end - first)
    return jnp.minimum(table[power, first], table[power, end - (1 << power)])
