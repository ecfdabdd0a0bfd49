"""The best partition for a cost in closed form, by the host's two kernels."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcpd.methods.pelt import lockstep, recursion
from jaxcpd.methods.pelt.candidates import Candidates
from jaxcpd.methods.pelt.recursion import BLOCK, HEADROOM
from jaxcpd.search.at_once import neighbours, placed, positions
from jaxcpd.stats.indexing import varying_like
from jaxcpd.stats.moments import MomentCost, Moments
from jaxcpd.traced.schedules import on_its_platform
from jaxcpd.traced.sweeps import Penalties, followed_back


def best_changes(
    cost: MomentCost, rows: Array, penalties: Penalties, n_changes: int | None, backend: str | None
) -> Array:
    """A CPU prunes, one series after another. An accelerator takes all starts of all series."""
    if n_changes is not None:
        return _with_count(cost, rows, penalties, n_changes)

    def pruned(rows: Array, beta: Array, weight: Array) -> Array:
        return _pruned_starts(cost, rows, Penalties(penalties.min_size, beta, weight))

    def in_lockstep(rows: Array, beta: Array, weight: Array) -> Array:
        return _sweep(cost, rows, Penalties(penalties.min_size, beta, weight), None, 0.0)[1]

    arrays = rows, penalties.beta, penalties.weight
    return followed_back(on_its_platform(backend, pruned, in_lockstep, *arrays))


def assessed(cost: MomentCost, rows: Array, is_change: Array) -> tuple[Array, Array]:
    """Return the sum of the segments' costs, and each change's gain between its neighbours.

    Each segment's moments are kept at its first row, and taken about that row.
    """
    row, (previous, _) = positions(is_change)[:-1], neighbours(is_change)
    is_first = is_change[:-1] | (row == 0)
    first, z = jnp.where(is_first, row, previous[:-1]), rows.T

    def summed(terms: Array) -> Array:
        return jnp.zeros_like(terms).at[..., first].add(terms, indices_are_sorted=True)

    moments = Moments(*map(summed, Moments.of_each(z - z[:, first], cost.crossed)))
    moments = moments._replace(size=jnp.maximum(moments.size, 1))
    left, origin = jax.tree.map(lambda field: field[..., previous[:-1]], (moments, z))
    gains = cost.gain(left, moments.shifted(z - origin), origin)
    return jnp.where(is_first, cost(moments, z), 0).sum(), jnp.pad(gains, (0, 1))


def _sweep(
    cost: MomentCost,
    rows: Array,
    penalties: Penalties,
    entries: Array | None,
    opening: Array | float,
) -> tuple[Array, Array]:
    of_series = jnp.int32(0), jnp.int32(penalties.min_size), penalties.beta, penalties.weight
    fields = (x[None] for x in (*of_series, jnp.asarray(opening, rows.dtype)))
    values, starts = lockstep.sweep.function(cost, len(rows), rows, entries, *fields)
    return values[0], starts[0]


def _with_count(cost: MomentCost, rows: Array, penalties: Penalties, count: int) -> Array:
    """Find exactly `count` changes, with one sweep for each further change."""
    n = len(rows)
    if count > (most := n // penalties.min_size - 1):
        raise ValueError(
            f"n_changes={count} is impossible: {n} rows with min_size={penalties.min_size} "
            f"allow at most {most}. Lower n_changes or min_size."
        )
    openings = jnp.full(count + 1, jnp.inf, rows.dtype).at[0].set(0)
    nothing = jnp.full_like(rows[:, 0], jnp.inf)
    _, starts = lax.scan(partial(_sweep, cost, rows, penalties), nothing, openings)
    end = varying_like(rows, jnp.int32(n))
    _, points = lax.scan(
        lambda end, best_starts: (best_starts[end - 1],) * 2, end, starts, reverse=True
    )
    return placed(n + 1, points > 0, points, points > 0)


def _pruned_starts(cost: MomentCost, rows: Array, penalties: Penalties) -> Array:
    """Run the pruned recursion in one call, with room for every start."""
    (n, q), count = rows.shape, -(-len(rows) // BLOCK)
    size = BLOCK * (count + 1)
    per_series = jnp.int32(penalties.min_size), penalties.beta, penalties.weight, 0 * penalties.beta
    times = BLOCK * jnp.arange(count, dtype=jnp.int32)
    blocks = recursion.Blocks(times, *(jnp.full(count, x) for x in per_series))
    logs = jnp.log(jnp.arange(-BLOCK, size + BLOCK, dtype=rows.dtype).clip(min=1))
    store = Candidates.empty(size + HEADROOM, q, cost.crossed, rows.dtype)
    progress = recursion.Progress(jnp.int32(0), jnp.int32(0), store)
    padded = jnp.pad(rows, [(0, size - n), (0, 0)], mode="edge")
    limits = jnp.int32(count), jnp.array(jnp.finfo(rows.dtype).max, rows.dtype)
    data = varying_like(rows, (blocks, logs, None, progress, *limits))
    return recursion.swept(cost, True, padded, *data)[2][:n]
