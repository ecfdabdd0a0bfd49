"""PELT's recursion with sequentially updated fits: a scan over time, vectorised over candidates."""

import math
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.costs.loss import PADDING
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.methods.pelt.segd.steps import Context, Fits, first_fit, update
from jaxcpd.runtime.kernels import as_one_step, kernel
from jaxcpd.search.at_once import best_offer
from jaxcpd.solvers import newton
from jaxcpd.solvers.loss import Loss
from jaxcpd.stats.indexing import at, put

ROWS_PER_CALL = PADDING
EXACT_TOLERANCE = 1e-6


class Stretches(NamedTuple):
    """One entry for each block of a first split of the series."""

    first: Int[Array, " blocks"]  # of the whole series
    length: Int[Array, " blocks"]
    min_size: Int[Array, " blocks"]
    beta: Float[Array, " blocks"]
    weight: Float[Array, " blocks"]
    box: Float[Array, "blocks 3 d"]  # the first theta, and the bounds
    curvature: Float[Array, "blocks d d"] | None  # of a new candidate, as in `Fits`
    inverse: Float[Array, "blocks d d"] | None


class Pool(NamedTuple):
    fits: Fits
    entry: Float[Array, " k"]  # F(start) + beta; infinite in a free slot
    expires: Int[Array, " k"]
    value: Float[Array, ""]  # F at the current row
    best: Int[Array, ""]
    worst: Int[Array, ""]


def empty_pool(
    loss: Loss, segd: SeGD, columns: Array, stretches: Stretches, batch: tuple[int, ...]
) -> Pool:
    """Return zeros of the pool's shapes, on the host."""
    given = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), (columns, stretches))
    shapes = _pool_shapes(loss, segd, *given)
    return jax.tree.map(lambda x: np.zeros(batch + x.shape, x.dtype), shapes)


@lru_cache(maxsize=64)
def _pool_shapes(loss: Loss, segd: SeGD, *given: Any) -> Pool:
    return jax.eval_shape(partial(first_pool, loss, segd), *given)


def first_pool(loss: Loss, segd: SeGD, columns: Array, stretches: Stretches) -> Pool:
    index, here = jnp.int32(0), jax.tree.map(lambda field: field[0], stretches)
    one = first_fit(loss, segd, index, columns[:, 0], here.box[0], here.curvature, here.inverse)
    fits = jax.tree.map(lambda x: jnp.repeat(x, segd.candidates, axis=-1), one)
    return Pool(fits, fits.cost, fits.start, fits.cost[0], index, index)


@kernel("loss", "segd", "wide", reorder_sums=True)
def sweep(loss: Loss, segd: SeGD, wide: bool, data: Any, pool: Pool, first: Array) -> tuple:
    """If `wide`, there is a pool and a first row for each series, and all go in lock step."""
    advance: Any = partial(swept, loss, segd, wide, *data)
    return (jax.vmap(advance) if wide else advance)(pool, first)


def swept(
    loss: Loss,
    segd: SeGD,
    wide: bool,
    columns: Float[Array, "q rows"],
    stretches: Stretches,
    stretch_of_row: Int[Array, " rows"],
    epochs: Int[Array, " lengths"] | None,
    pool: Pool,
    first: Int[Array, ""],
) -> tuple[Pool, tuple[Float[Array, " steps"], Int[Array, " steps"]]]:
    """Take ROWS_PER_CALL rows from `first`; return F and the best last start after each."""

    @as_one_step
    def step(pool: Pool, t: Array) -> tuple[Pool, tuple[Array, Array]]:
        here = jax.tree.map(lambda field: at(field, at(stretch_of_row, t)), stretches)
        theta, lower, upper = here.box
        opens = t == here.first
        if segd.warm_start:
            theta = jnp.where(opens, theta, at(pool.fits.theta, pool.best, 1))
        newest = first_fit(loss, segd, t, at(columns, t, 1), theta, here.curvature, here.inverse)
        slot = jnp.where(opens, 0, pool.worst)
        fits = jax.tree.map(lambda old, new: put(old, slot, new, -1), pool.fits, newest)
        entry = jnp.where(opens | (pool.expires <= t + 1), jnp.inf, pool.entry)
        entry = put(entry, slot, jnp.where(opens, 0, pool.value + here.beta))
        expires = put(pool.expires, slot, here.first + here.length + 1)

        fits = fits._replace(start=jnp.where(entry < jnp.inf, fits.start, t))
        fits = update(Context(loss, segd, columns, lower[:, None], upper[:, None], epochs), fits, t)
        length = t + 1 - fits.start
        if segd.exact_share:
            short = (length >= here.min_size) & (length <= segd.exact_share * here.length)
            fits = _refitted(loss, columns, fits, short & (entry < jnp.inf), here.box, t)
        total = jnp.where(jnp.isnan(fits.cost), jnp.inf, entry + fits.cost)
        value, best = best_offer(total, length, here.min_size, here.weight)
        beaten = (total + segd.pruning > value + here.beta) & (length >= here.min_size)
        expires = jnp.where(beaten, jnp.minimum(expires, t + 1 + here.min_size), expires)
        # A young candidate has had no time to gain, so it gets a head start in the contest to stay.
        log_length = jnp.log(length.clip(min=1).astype(total.dtype))
        standing = total + loss.size / 2 * jnp.minimum(log_length, math.log(segd.candidates / 2))
        worst = put(standing, best, -jnp.inf).argmax().astype(jnp.int32)
        return Pool(fits, entry, expires, value, best, worst), (value, at(fits.start, best))

    def scan() -> tuple[Pool, tuple[Array, Array]]:
        return lax.scan(step, pool, first + jnp.arange(ROWS_PER_CALL, dtype=jnp.int32))

    is_one_routine = segd.step == "implicit" and not (segd.exact_share or wide)
    return loss.compiled(scan) if is_one_routine else scan()


def _refitted(loss: Loss, columns: Array, fits: Fits, chosen: Array, box: Array, t: Array) -> Fits:
    def refit(candidate: tuple[Array, ...]) -> tuple[Array, Array]:
        wanted, start, cost, theta = candidate

        def exact() -> tuple[Array, Array]:
            tolerance = jnp.array(EXACT_TOLERANCE, cost.dtype)
            best = newton.fit(loss, columns, start, t + 1, box, tolerance)
            return best.totals.value, best.theta

        return lax.cond(wanted, exact, lambda: (cost, theta))

    cost, theta = lax.map(refit, (chosen, fits.start, fits.cost, fits.theta.T))
    return fits._replace(cost=cost, theta=theta.T)
