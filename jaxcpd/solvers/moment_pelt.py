"""PELT's recursion for costs in closed form, a block of time steps at a time.

    F(t) = min over s of  entry(s) + cost(s, t) + weight * log(t - s),    entry(s) = F(s) + beta

Each candidate s is tried against a whole block in one vector operation. Candidates are taken in
order of s, so one that starts inside the block finds its own F(s) already final.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcpd.runtime.kernels import as_one_loop, kernel
from jaxcpd.stats.indexing import at, once, put, window
from jaxcpd.stats.moments import LeastSquares, MomentCost, Moments

BLOCK = 32
NEVER = 2**31 - 1
RIVALS = 2  # how many of its predecessors a candidate is compared with


class Blocks(NamedTuple):
    """One entry per block. Every series starts a new block."""

    time: Int[Array, " blocks"]  # rows of the series before the block
    min_size: Int[Array, " blocks"]
    beta: Float[Array, " blocks"]
    weight: Float[Array, " blocks"]
    opening: Float[Array, " blocks"]  # entry(0)


class Candidates(NamedTuple):
    """The candidate axis is last. The moments reach up to the current block's first row."""

    start: Int[Array, " capacity"]
    entry: Float[Array, " capacity"]
    expires: Int[Array, " capacity"]  # one beaten at t is still needed until t + min_size
    means: Float[Array, "2 capacity"]  # the range of means at which it can still be the best
    moments: Moments


class Progress(NamedTuple):
    block: Int[Array, ""]
    live: Int[Array, ""]
    candidates: Candidates


@kernel("cost", "prune", reorder_sums=True)
def sweep(
    cost: MomentCost,
    prune: bool,
    rows: Float[Array, "rows q"],
    blocks: Blocks,
    logs: Float[Array, " lengths"],  # log(m) at m + BLOCK
    entries: Float[Array, " rows"] | None,  # to use in place of F + beta
    progress: Progress,
    last_block: Int[Array, ""],
    most_work: Int[Array, ""],
) -> tuple[Progress, Float[Array, " rows"], Int[Array, " rows"]]:
    """Go on until the last block, the most work or a full store; return F and each best s."""
    capacity = len(progress.candidates.start)
    steps = jnp.arange(1, BLOCK + 1, dtype=jnp.int32)

    def one_block(state: tuple[Progress, Array, Array, Array]) -> tuple:
        (index, live, old), values, lasts, work = state
        block = Blocks(*(at(field, index) for field in blocks))
        z = window(rows, index * BLOCK, BLOCK).T
        origin = z[:, :1]
        prefix = _running(Moments.of_each(z - origin, cost.crossed))
        given = None if entries is None else window(entries, index * BLOCK, BLOCK)

        old, live = lax.cond(block.time == 0, lambda: _restarted(old, block), lambda: (old, live))
        before = jax.tree.map(jnp.negative, prefix)
        new = Candidates(block.time + steps, z[0], steps * 0 + NEVER, _any_mean(z[0]), before)
        store = jax.tree.map(lambda field, more: put(field, live, more, -1), old, new)

        def try_candidate(slot: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            value, last = best
            start, entry = at(store.start, slot), at(store.entry, slot)
            own = jnp.maximum(slot - live, 0)
            fresh = at(value, own) + block.beta if given is None else at(given, own)
            moments = Moments(*(window(field, slot, 1, -1) for field in store.moments))
            age = block.time - start
            total = jnp.where(slot < live, entry, fresh) + cost(moments.plus(prefix), origin)
            total += block.weight * window(logs, age + BLOCK + 1, BLOCK)
            total = once(jnp.where(age + steps >= block.min_size, total, jnp.inf))
            better = total < value
            return jnp.where(better, total, value), jnp.where(better, start, last)

        nothing = jnp.full_like(z[0], jnp.inf), jnp.zeros_like(steps)
        value, last = lax.fori_loop(jnp.int32(0), live + BLOCK - 1, try_candidate, nothing)
        entry = value + block.beta if given is None else given
        whole = Moments(*(field[..., -1:] for field in prefix))
        next_origin = at(rows, (index + 1) * BLOCK)[:, None]
        store = store._replace(
            entry=put(store.entry, live, entry),
            moments=store.moments.plus(whole).shifted(origin - next_origin),
            means=store.means + (origin - next_origin)[:1],
        )
        now = block.time + BLOCK
        if prune:
            store = _pruned(cost, store, next_origin, entry[-1], last[-1], now, block, logs)
        needed = (store.expires > now + 1) & (store.entry < jnp.inf)
        progress = Progress(index + 1, *_compacted(store, needed, live + BLOCK))
        values, lasts = put(values, index * BLOCK, value), put(lasts, index * BLOCK, last)
        return progress, values, lasts, work + live + BLOCK

    def goes_on(state: tuple[Progress, Array, Array, Array]) -> Array:
        (index, live, _), work = state[0], state[-1]
        return (index < last_block) & (live + BLOCK <= capacity) & (work < most_work)

    start = (
        progress,
        jnp.zeros(len(rows), rows.dtype),
        jnp.zeros(len(rows), jnp.int32),
        most_work * 0,
    )
    return as_one_loop(lambda: lax.while_loop(goes_on, one_block, start)[:3])


def is_one_mean(cost: MomentCost, columns: int) -> bool:
    """Tell whether candidates can be pruned by the range of means at which they can win."""
    return cost == LeastSquares(0) and columns == 1


def _pruned(
    cost: MomentCost,
    store: Candidates,
    origin: Array,
    newest_entry: Array,
    best_start: Array,
    now: Array,
    block: Blocks,
    logs: Array,
) -> Candidates:
    """Mark the candidates that can never be the best again.

    A later start has the shorter segment, so the logarithmic term only helps the newest one.
    """
    rounding = 64 * jnp.finfo(origin.dtype).eps * (abs(store.entry) + store.moments.squares)
    lead = newest_entry - store.entry - cost(store.moments, origin) + rounding
    beaten, means = lead < 0, store.means
    if is_one_mean(cost, len(origin)):
        handicap = block.weight * at(logs, (now - store.start).clip(0, now) + BLOCK + 1)
        means = _winning_means(store, lead, rounding, handicap, best_start)
        beaten |= means[0] > means[1]
    older = store.start < now
    expires = jnp.where(beaten & older, now + block.min_size, NEVER)
    means = jnp.where(older[None], means, store.means)
    return store._replace(expires=jnp.minimum(store.expires, expires), means=means)


def _winning_means(
    store: Candidates, lead: Array, rounding: Array, handicap: Array, best_start: Array
) -> Array:
    """Narrow each candidate's range of means, as in the FPOP of Maidstone et al.

    As functions of the segment's mean, two candidates' costs differ by a parabola that later rows
    do not change. The earlier one wins between its roots, if it also makes up the `handicap` of
    its longer segment, which only shrinks with time.
    """

    def roots(between: Moments, lead: Array) -> tuple[Array, Array]:
        radius = jnp.sqrt(2 * lead / between.size)  # NaN if there are none
        return between.mean[0] - radius, between.mean[0] + radius

    low, high = roots(store.moments, lead)
    low, high = jnp.fmax(store.means[0], low), jnp.fmin(store.means[1], high)
    own = store.entry + handicap, store.moments
    best = jnp.argmax(store.start == best_start)
    rivals = [jax.tree.map(lambda field: window(field, best, 1, -1), own)]
    rivals += [jax.tree.map(lambda x, k=k: _delayed(x, k), own) for k in range(RIVALS, 0, -1)]
    for entry, moments in rivals:
        between = moments.minus(store.moments)
        left, right = roots(between, own[0] - entry - LeastSquares(0)(between, low) - rounding)
        covers_low, covers_high = (
            (between.size > 0) & (left < x) & (x < right) for x in (low, high)
        )
        low, high = jnp.where(covers_low, right, low), jnp.where(covers_high, left, high)
    return jnp.stack([low, high])


def _delayed(values: Array, steps: int) -> Array:
    return jnp.concatenate([values[..., :steps], values[..., :-steps]], axis=-1)


def _any_mean(like: Array) -> Array:
    return jnp.stack([jnp.full_like(like, -jnp.inf), jnp.full_like(like, jnp.inf)])


def _restarted(store: Candidates, block: Blocks) -> tuple[Candidates, Array]:
    """Leave one candidate, the start of the series."""
    empty = jax.tree.map(jnp.zeros_like, store)
    first = empty._replace(expires=empty.expires + NEVER, means=_any_mean(store.entry))
    return first._replace(entry=empty.entry + block.opening), jnp.int32(1)


def _running(moments: Moments) -> Moments:
    def add(i: Array, state: tuple[Moments, Moments]) -> tuple[Moments, Moments]:
        total = state[0].plus(Moments(*(at(field, i, -1) for field in moments)))
        return total, jax.tree.map(lambda sums, new: put(sums, i, new, -1), state[1], total)

    zero = Moments(*(jnp.zeros_like(field[..., 0]) for field in moments))
    return lax.fori_loop(0, BLOCK, add, (zero, moments))[1]


def _compacted(
    store: Candidates, needed: Bool[Array, " capacity"], count: Array
) -> tuple[Array, Candidates]:
    def keep(slot: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        live, order = state
        return live + at(needed, slot), put(order, live, slot)

    live, order = lax.fori_loop(jnp.int32(0), count, keep, (count * 0, jnp.zeros_like(store.start)))
    return live, jax.tree.map(lambda field: at(field, order, -1), store)
