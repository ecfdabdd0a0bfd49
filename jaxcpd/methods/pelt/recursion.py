"""PELT's recursion for costs in closed form, a block of time steps at a time.

    F(t) = min over s of  entry(s) + cost(s, t) + weight * log(t - s),    entry(s) = F(s) + beta

Each candidate s is tried against a whole block in one vector operation. Candidates are taken in
order of s, so one that starts inside the block finds its own F(s) already final. Most need no
trial: for a block that starts at b, cost(s, t) >= cost(s, b) + cost(b, t) shows that they lose.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.methods.pelt.candidates import NEVER, Candidates, is_one_mean, winning_means
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.stats.indexing import at, marked, materialise, put, varying_like, window
from jaxcpd.stats.moments import MomentCost, Moments

BLOCK = 32
TILE = 32  # candidates that are brought up to date together
HEADROOM = BLOCK + TILE  # free places that the store needs


class Blocks(NamedTuple):
    """One entry per block. Every series starts a new block."""

    time: Int[Array, " blocks"]  # rows of the series before the block
    min_size: Int[Array, " blocks"]
    beta: Float[Array, " blocks"]
    weight: Float[Array, " blocks"]
    opening: Float[Array, " blocks"]  # entry(0)


class Progress(NamedTuple):
    block: Int[Array, ""]
    live: Int[Array, ""]
    candidates: Candidates


class Step(NamedTuple):
    """What the work on one block depends on."""

    cost: MomentCost
    prune: bool
    block: Blocks
    logs: Float[Array, " lengths"]  # log(m) at m + BLOCK
    origin: Float[Array, "q 1"]  # the block's first row
    prefix: Moments  # of its first 1, 2, ... rows
    given: Float[Array, " BLOCK"] | None  # entries to use in place of F + beta

    def entries(self, value: Array) -> Array:
        return value + self.block.beta if self.given is None else self.given

    def adjustment(self, length: Array) -> Array:
        return self.block.weight * at(self.logs, length + BLOCK)


class Trials(NamedTuple):
    slot: Int[Array, ""]  # the next to try
    value: Float[Array, " BLOCK"]  # the best offers so far
    winner: Int[Array, " BLOCK"]
    floor: Float[Array, " BLOCK"]  # cost(b, t)
    cutoffs: tuple[
        Array, Array
    ]  # what an old candidate's standing, or a new one's entry, must beat
    done: Int[Array, ""]


@kernel("cost", "prune", reorder_sums=True)
def sweep(cost: MomentCost, prune: bool, *arrays: Any) -> tuple[Progress, Array, Array]:
    return as_one_loop(lambda: swept(cost, prune, *arrays))


def swept(
    cost: MomentCost,
    prune: bool,
    rows: Float[Array, "rows q"],
    blocks: Blocks,
    logs: Float[Array, " lengths"],
    entries: Float[Array, " rows"] | None,
    progress: Progress,
    last_block: Int[Array, ""],
    most_work: Int[Array, ""],
) -> tuple[Progress, Float[Array, " rows"], Int[Array, " rows"]]:
    """Go on until the last block, the most work or a full store; return F and each best s."""

    @as_one_step
    def one_block(state: tuple[Progress, Array, Array, Array]) -> tuple:
        (index, live, store), values, lasts, work = state
        block = Blocks(*(at(field, index) for field in blocks))
        first = index * BLOCK
        z = window(rows, first, BLOCK).T
        prefix = _running(Moments.of_each(z - z[:, :1], cost.crossed))
        given = None if entries is None else window(entries, first, BLOCK)
        step = Step(cost, prune, block, logs, z[:, :1], prefix, given)

        live, store = _admitted(step, live, store)
        value, winner, trials = _best_offers(step, live, store)
        store = store._replace(entry=put(store.entry, live, step.entries(value)))
        store, last = materialise((store, at(store.start, winner)))
        values, lasts = put(values, first, value), put(lasts, first, last)
        ahead = window(rows, first + BLOCK, BLOCK).T
        kept = _survivors(step, live + BLOCK, store, winner[-1], ahead, index + 1 == last_block)
        return Progress(index + 1, *kept), values, lasts, work + live + BLOCK * trials

    def goes_on(state: tuple[Progress, Array, Array, Array]) -> Array:
        (index, live, store), work = state[0], state[-1]
        return (index < last_block) & (live + HEADROOM <= len(store.start)) & (work < most_work)

    empty = jnp.zeros(len(rows), rows.dtype), jnp.zeros(len(rows), jnp.int32)
    start = varying_like(rows, (progress, *empty, most_work * 0))
    return lax.while_loop(goes_on, one_block, start)[:3]


def _admitted(step: Step, live: Array, store: Candidates) -> tuple[Array, Candidates]:
    """Store the block's own starts after the `live` ones. A new series has one of those, row 0."""
    opens, oldest = step.block.time == 0, store.some(0, 1)
    nothing = jax.tree.map(jnp.zeros_like, oldest.moments)
    row_zero = Candidates.new(step.block.time[None], step.block.opening[None], nothing)
    oldest = jax.tree.map(lambda new, old: jnp.where(opens, new, old), row_zero, oldest)
    live, starts = jnp.where(opens, 1, live), step.block.time + _offsets()
    fresh = Candidates.new(starts, step.prefix.size, jax.tree.map(jnp.negative, step.prefix))
    return live, store.with_these(0, oldest).with_these(live, fresh)


def _best_offers(step: Step, live: Array, store: Candidates) -> tuple[Array, Array, Array]:
    """Return F at the block's rows, the slot that gives each, and how many were tried."""
    block, offsets, count = step.block, _offsets(), live + BLOCK - 1

    def entry_of(slot: Array, value: Array) -> Array:
        within_block = at(step.entries(value), jnp.maximum(slot - live, 0))
        return jnp.where(slot < live, at(store.entry, jnp.maximum(slot, 0)), within_block)

    @as_one_step
    def try_candidate(state: Trials) -> Trials:
        # Slot -1 offers nothing, and finds the costs from the block's start.
        slot, value, winner, floor, cutoffs, done = state
        one = store.some(jnp.maximum(slot, 0), 1)
        earlier = Moments(*(jnp.where(slot < 0, 0, field) for field in one.moments))
        costs = materialise(step.cost(earlier.plus(step.prefix), step.origin))
        age = block.time - one.start
        adjustments = block.weight * window(step.logs, age[0] + BLOCK + 1, BLOCK)
        shortest = jnp.where(slot < 0, NEVER, block.min_size - age)
        offers = materialise(entry_of(slot, value)) + costs + adjustments
        offers = materialise(jnp.where(offsets >= shortest, offers, jnp.inf))
        winner, value = (jnp.where(offers < value, *x) for x in ((slot, winner), (offers, value)))
        if not step.prune:
            return Trials(slot + 1, value, winner, floor, cutoffs, done + 1)

        def lowered() -> tuple[Array, tuple[Array, Array]]:
            least = jnp.where((slot < 0) & (offsets >= block.min_size), costs, floor)
            for_new = _highest(value) - step.adjustment(block.min_size)
            return least, (_highest(value - least), for_new)

        floor, cutoffs = lax.cond(
            (slot < 0) | (winner[-1] == slot), lowered, lambda: (floor, cutoffs)
        )
        slot = _first(lambda s: at(store.standing, s) >= cutoffs[0], slot + 1, live)
        slot = _first(lambda s: (s >= live) & (entry_of(s, value) >= cutoffs[1]), slot, count)
        return Trials(slot, value, winner, floor, cutoffs, done + 1)

    zeros = jnp.zeros_like(step.prefix.size)
    start = Trials(live * 0 - 1, zeros + jnp.inf, offsets * 0, zeros, (zeros[0],) * 2, live * 0)
    end = lax.while_loop(
        lambda state: state.slot < count, try_candidate, varying_like(zeros, start)
    )
    return end.value, end.winner, end.done


def _highest(values: Array) -> Array:
    """Return the maximum of values without NaN, which spares most of the work of `max`."""
    lowest = jnp.array(-jnp.inf, values.dtype)
    return lax.reduce(values, lowest, lambda a, b: jnp.where(a > b, a, b), (0,))


def _first(skipped: Callable[[Array], Array], slot: Array, end: Array) -> Array:
    """Return the first slot from `slot` on that is not skipped, or `end`."""
    return lax.while_loop(lambda s: (s < end) & skipped(s), lambda s: s + 1, slot)


def _survivors(
    step: Step, count: Array, store: Candidates, best: Array, ahead: Array, is_last: Array
) -> tuple[Array, Candidates]:
    """Bring the first `count` candidates up to the block's end, and keep those still needed.

    `ahead` are the rows of the next block, unless this one `is_last`.
    """
    now, newest_entry = step.block.time + BLOCK, at(store.entry, count - 1)
    next_origin = ahead[:, :1]
    whole = Moments(*(field[..., -1:] for field in step.prefix))
    leader = store.some(best, 1).extended(whole, step.origin - next_origin)
    ceiling = jnp.where(is_last, jnp.inf, _ceiling(step, leader, ahead))
    leader = leader._replace(entry=leader.entry + step.adjustment(now + 1 - leader.start))
    store, leader, newest_entry, ceiling = materialise((store, leader, newest_entry, ceiling))

    @as_one_step
    def one_tile(tile: Array, state: tuple[Array, Candidates]) -> tuple[Array, Candidates]:
        kept, store = state
        some = materialise(store.some(tile * TILE, TILE).extended(whole, step.origin - next_origin))
        if step.prune:
            some = materialise(_judged(step, some, leader, newest_entry, next_origin))
        stored = tile * TILE + jnp.arange(TILE) < count
        may_win = (some.expires == NEVER) | (some.expires > now + 1) & (some.standing <= ceiling)
        more, needed = marked(stored & may_win & (some.entry < jnp.inf))

        @as_one_step
        def keep(k: Array, store: Candidates) -> Candidates:
            return store.with_these(kept + k, some.some(at(needed, k), 1))

        return kept + more, lax.fori_loop(more * 0, more, keep, store)

    return lax.fori_loop(count * 0, (count + TILE - 1) // TILE, one_tile, (count * 0, store))


def _ceiling(step: Step, leader: Candidates, ahead: Array) -> Array:
    """Bound F at the rows that come before the newest candidate can end a segment.

    A beaten candidate could win only there, so it need not be kept if its offer is higher.
    """
    waiting, length = step.block.min_size - 1, step.block.time + BLOCK - leader.start
    each = Moments.of_each(ahead - ahead[:, :1], step.cost.crossed)
    more = Moments(
        *(
            jnp.where(jnp.broadcast_to(_offsets() <= waiting, x.shape), x, 0).sum(-1, keepdims=True)
            for x in each
        )
    )
    offer = leader.entry + step.cost(leader.moments.plus(more), ahead[:, :1])
    offer += step.adjustment(length + jnp.minimum(waiting, BLOCK))
    return jnp.where((waiting <= BLOCK) & (length > waiting), offer, jnp.inf)[0]


def _judged(
    step: Step, some: Candidates, leader: Candidates, newest_entry: Array, origin: Array
) -> Candidates:
    """Note each candidate's standing, and mark those that can never be the best again.

    A later start has the shorter segment, so the logarithmic term only helps the newest one.
    """
    now = step.block.time + BLOCK
    rounding = 64 * jnp.finfo(origin.dtype).eps * (abs(some.entry) + some.moments.squares)
    reached = materialise(some.entry + step.cost(some.moments, origin) - rounding)
    handicap = materialise(step.adjustment((now - some.start).clip(0, now) + 1))
    beaten, means = reached > newest_entry, some.means
    if is_one_mean(step.cost, len(origin)):
        means = materialise(winning_means(some, handicap, newest_entry - reached, leader, rounding))
        beaten |= means[0] > means[1]
    older = some.start < now
    expires = jnp.where(beaten & older, now + step.block.min_size, NEVER)
    return some._replace(
        standing=reached + handicap,
        expires=jnp.minimum(some.expires, expires),
        means=jnp.where(older[None], means, some.means),
    )


def _offsets() -> Array:
    return jnp.arange(1, BLOCK + 1, dtype=jnp.int32)


def _running(moments: Moments) -> Moments:
    def add(i: Array, state: tuple[Moments, Moments]) -> tuple[Moments, Moments]:
        total = state[0].plus(Moments(*(at(field, i, -1) for field in moments)))
        return total, jax.tree.map(lambda sums, new: put(sums, i, new, -1), state[1], total)

    zero = Moments(*(jnp.zeros_like(field[..., 0]) for field in moments))
    return lax.fori_loop(0, BLOCK, add, (zero, moments))[1]
