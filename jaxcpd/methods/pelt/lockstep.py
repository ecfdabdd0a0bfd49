"""The exact recursion for an accelerator: one step per row, for all starts of all series."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.moments import MomentCosts
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.progress import Advance
from jaxcpd.search.at_once import best_offer
from jaxcpd.search.objective import Objective, Sweep
from jaxcpd.stats.indexing import at, varying_like, window
from jaxcpd.stats.moments import MomentCost, Moments

MOST_ROWS = 1 << 14  # nothing is pruned, so the work is quadratic
WORKING_COPIES = 8  # of each start's moments


class LockstepSweeper:
    """A `Sweeper` over every row, for costs in closed form."""

    def __init__(self, costs: MomentCosts, edges: Ints, advance: Advance) -> None:
        self.cost, self.placement, self.advance = costs.cost, costs.placement, advance
        is_placed = isinstance(costs.rows, jax.Array)
        self.rows = costs.rows if is_placed else self.placement.on_device(costs.rows)
        self.length = bucket(int(np.diff(edges).max()))
        numbers = WORKING_COPIES * self.length * costs.width
        self.capacity = self.placement.tile(bucket(len(edges) - 1, 1), numbers)

    def __call__(self, objective: Objective, entries: Floats | None) -> Sweep:
        edges, opening = objective.edges, np.full_like(objective.beta, objective.opening)
        given = None if entries is None else self.placement.on_device(entries, len(self.rows))

        def call(count: Ints, *per_series: Array) -> Any:
            self.advance(int(count) / len(opening))
            return sweep(self.cost, self.length, self.rows, given, *per_series)

        fields = edges[:-1], objective.min_size, objective.beta, objective.weight, opening
        values, starts = self.placement.in_chunks(call, fields, self.capacity)
        is_data = np.arange(self.length) < np.diff(edges)[:, None]
        return Sweep(np.arange(1, edges[-1] + 1), values[is_data], starts[is_data])


@kernel("cost", "length")
def sweep(
    cost: MomentCost,
    length: int,
    rows: Float[Array, "rows q"],
    entries: Float[Array, " rows"] | None,
    firsts: Int[Array, " series"],
    min_size: Int[Array, " series"],
    beta: Float[Array, " series"],
    weight: Float[Array, " series"],
    opening: Float[Array, " series"],
) -> tuple[Float[Array, "series length"], Int[Array, "series length"]]:
    """Return F and the best last start after each row. A start's moments are about its own row."""
    starts = jnp.arange(length, dtype=jnp.int32)[None]
    index = jnp.minimum(firsts[:, None] + starts, len(rows) - 1)
    z = jnp.moveaxis(rows[index], -1, 0)

    def step(state: tuple[Moments, Array], t: Array) -> tuple[tuple, tuple[Array, Array]]:
        moments, entry = state
        size = t + 1 - starts
        newest = Moments.of_each((window(z, t, 1, -1) - z) * (size > 0)[None], cost.crossed)
        moments = moments.plus(newest._replace(size=newest.size * (size > 1)))
        totals = entry + cost(moments, z)
        value, best = best_offer(totals, size, min_size[:, None], weight[:, None])
        following = value + beta if entries is None else entries[at(index, t, 1)]
        entry = jnp.where(size == 0, following[:, None], entry)
        return (moments, entry), (value, firsts + best)

    own_row = Moments.of_each(jnp.zeros_like(z), cost.crossed)
    entry = jnp.where(starts == 0, opening[:, None], jnp.inf)
    values, best = lax.scan(step, varying_like(rows, (own_row, entry)), starts[0])[1]
    return values.T, best.T
