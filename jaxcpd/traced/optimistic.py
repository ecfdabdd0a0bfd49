"""The searches of `search.optimistic` at fixed shapes: an interval that is done stands still."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcpd.search.at_once import Best, improved, unscored
from jaxcpd.search.optimistic import SMALLEST_BRACKET, dyadic_bracket, first_middle, next_trial
from jaxcpd.stats.indexing import varying_like

Gains = Callable[[Array, Array, Array], Array]  # from starts, splits and ends
Probe = Callable[[Best, Array, Array | bool], tuple[Best, Array]]


def best_splits(
    search: str, gains: Gains, start: Array, end: Array, margin: int, most_splits: int
) -> Best:
    """An interval with no room for a split gets the score -inf. All have `most_splits` in total."""
    low, high = start + margin - 1, end - margin + 1
    has_room = high - low > 1
    high = jnp.where(has_room, high, low + 2)
    if search == "full":
        return _of_every_split(gains, start, end, low, (high - low - 1) * has_room, most_splits)

    def probe(best: Best, split: Array, is_active: Array | bool) -> tuple[Best, Array]:
        found = jnp.where(has_room & is_active, gains(start, split, end), -jnp.inf)
        wins = found > best.score
        return Best(jnp.where(wins, found, best.score), jnp.where(wins, split, best.split)), found

    scores = gains(start, low + 1, end)
    best = varying_like(scores, Best(jnp.full_like(scores, -jnp.inf), low + 1))
    low, high = varying_like(scores, (low, high))
    if search != "advanced":
        best = _narrowed(probe, best, low, first_middle(low, high), high)
    if search != "naive":
        best, middle = _dyadic(probe, best, low, high)
        best = _narrowed(probe, best, *dyadic_bracket(low, middle, high))
    return best


def _of_every_split(
    gains: Gains, start: Array, end: Array, low: Array, counts: Array, most_splits: int
) -> Best:
    number, firsts = (
        jnp.arange(most_splits, dtype=jnp.int32),
        counts.cumsum(dtype=jnp.int32) - counts,
    )
    owner = jnp.repeat(jnp.arange(len(start)), counts, total_repeat_length=most_splits)
    split = low[owner] + 1 + number - firsts[owner]
    scores = jnp.where(number < counts.sum(), gains(start[owner], split, end[owner]), -jnp.inf)
    return improved(unscored(len(start), scores.dtype), owner, split, scores)


def _narrowed(probe: Probe, best: Best, low: Array, middle: Array, high: Array) -> Best:
    def step(state: tuple) -> tuple:
        best, low, middle, high, value = state
        is_wide, trial = high - low > SMALLEST_BRACKET, next_trial(low, middle, high)
        best, found = probe(best, trial, is_wide)
        winner, loser = (
            jnp.where(found >= value, trial, middle),
            jnp.where(found >= value, middle, trial),
        )
        bracket = (
            jnp.where(loser < winner, loser, low),
            winner,
            jnp.where(loser < winner, high, loser),
        )
        kept = jax.tree.map(
            lambda new, old: jnp.where(is_wide, new, old), bracket, (low, middle, high)
        )
        return best, *kept, jnp.maximum(found, value)

    def any_wide(state: tuple) -> Array:
        return (state[3] - state[1] > SMALLEST_BRACKET).any()

    best, value = probe(best, middle, True)
    best, low, _, high, _ = lax.while_loop(any_wide, step, (best, low, middle, high, value))

    def with_offset(offset: Array, best: Best) -> Best:
        return probe(best, jnp.minimum(low + offset, high - 1), True)[0]

    return lax.fori_loop(jnp.int32(1), jnp.int32(SMALLEST_BRACKET), with_offset, best)


def _dyadic(probe: Probe, best: Best, low: Array, high: Array) -> tuple[Best, Array]:
    """Try the splits at 1/2, 1/4, 1/8, ... of the length from each end, and return the best."""
    length = high - low

    def with_turn(turn: Array, state: tuple[Best, Array, Array]) -> tuple[Best, Array, Array]:
        best, middle, value = state
        halvings = turn // 2
        step = length >> halvings
        split = jnp.where(turn % 2 == 0, low + step, high - step)
        best, found = probe(best, split, step >= jnp.minimum(halvings, 2))
        return best, jnp.where(found > value, split, middle), jnp.maximum(found, value)

    turns = 2 * (32 - lax.clz(length.max()))
    first = best, low + length // 2, jnp.full_like(best.score, -jnp.inf)
    return lax.fori_loop(0 * turns + 2, turns, with_turn, first)[:2]
