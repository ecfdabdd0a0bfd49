"""Costs in closed form, from prefix sums of the moments."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import AnyArray, Bools, Fits, Floats, Ints
from jaxcpd.costs.base import Assessment, Costs
from jaxcpd.messages import worded
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.indexing import at, put, window
from jaxcpd.stats.moments import LeastSquares, MomentCost, Moments

NUMBERS_PER_CALL = 1 << 17
TILE = 128
ROUNDING_ALLOWANCE = 0.1
WORKING_COPIES = 24  # of a segment's moments, for one gain


class MomentCosts(Costs):
    prunable = True

    def __init__(self, cost: MomentCost, rows: AnyArray, placement: Placement) -> None:
        self.cost, self.rows, self.placement = cost, rows, placement
        self.width = (cost.crossed + 1) * rows.shape[1] + 1
        self.capacity = max(1, NUMBERS_PER_CALL // bucket(self.width, 4))

    def __call__(self, start: Ints, end: Ints) -> Floats:
        return self._ask(start, end)

    def gains(self, start: Ints, split: Ints, end: Ints) -> Floats:
        return self._ask(start, split, end)

    def can_gain(self, start: Ints, end: Ints, threshold: Floats) -> Bools:
        """Cut an interval into cells. A split's sides cost at least the cells that it misses."""
        bounds = np.full(len(start), np.inf)
        r, length, whole = self.cost.crossed, end - start, bounds.copy()
        for cells in (1, 3, 8) if isinstance(self.cost, LeastSquares) else ():
            cost_of_noise = (length / cells - r) * (self.rows.shape[1] - r) / 2
            hopeful = (bounds > threshold) & (cost_of_noise < 0.8 * threshold) & (length >= cells)
            if len(which := np.flatnonzero(hopeful)) == 0:
                continue
            new = which[whole[which] == np.inf]
            whole[new] = self(start[new], end[new]) + ROUNDING_ALLOWANCE
            bounds[which] = whole[which]
            if cells > 1:
                cuts = start[which] + np.arange(cells + 1)[:, None] * length[which] // cells
                costs = self(cuts[:-1].ravel(), cuts[1:].ravel()).reshape(cells, -1)
                bounds[which] -= costs.sum(axis=0) - costs.max(axis=0)
        return bounds > threshold

    def assess(self, bounds: Ints, changes: Ints) -> Assessment:
        centred = self._centred_moments(bounds)
        following = [np.concatenate([field[1:], field[-1:]]) for field in centred]
        costs, gains = self._assessed([*centred, *following])
        return Assessment(costs, gains[changes - 1], np.empty((len(costs), 0)))

    def _assessed(self, fields: list[Floats]) -> Sequence[Floats]:
        capacity = max(1, min(self.capacity // 32, 1024))
        return self.placement.in_chunks(partial(_assess, self.cost), fields, capacity)

    def plain_fits(self, bounds: Ints) -> Fits:
        segments = np.empty(len(bounds) - 1, object)
        for i, fields in enumerate(zip(*self._centred_moments(bounds), strict=True)):
            segments[i] = fields
        return segments

    def row_losses(self, fits: Fits, bounds: Ints) -> Floats:
        def of_segment(rows: Floats, fit: tuple[Floats, ...]) -> Floats:
            call = lambda _, rows: [_row_losses(self.cost, fit, rows)]  # noqa: E731
            return self.placement.in_chunks(call, [rows], max(1, self.capacity // 16))[0]

        return np.concatenate(list(map(of_segment, np.split(self.rows, bounds[1:-1]), fits)))

    def _centred_moments(self, bounds: Ints) -> tuple[Floats, ...]:
        """Work from each segment's own rows: the most exact way, and with no prefix sums."""
        lengths, r = np.diff(bounds), self.cost.crossed
        means = np.add.reduceat(self.rows, bounds[:-1]) / lengths[:, None]
        z = self.rows - np.repeat(means, lengths, axis=0)
        squares = np.add.reduceat(np.einsum("ij,ij->i", z[:, r:], z[:, r:]), bounds[:-1])
        cross = np.zeros((len(lengths), r, z.shape[1]))
        for target, (start, end) in zip(cross, pairwise(bounds), strict=True) if r else ():
            target[:] = z[start:end, :r].T @ z[start:end]
        return lengths.astype(float), means, cross, squares

    @cached_property
    def prefix(self) -> jax.Array:
        on_host = isinstance(self.rows, np.ndarray)
        rows = bucket(len(self.rows) + 1, 512) if on_host else len(self.rows)
        work = f"Prefix sums of {self.width:,} numbers for {len(self.rows):,} rows"
        way_out = worded("Use fewer columns, or pelt with {solver=exact}")
        self.placement.memory.require(24 * rows * self.width, work, way_out)
        padded = self.placement.on_device(self.rows, rows) if on_host else self.rows
        return prefix_moments(self.cost.crossed, self.placement.accelerated, padded)

    def _ask(self, *rows: Ints) -> Floats:
        if len(rows[0]) == 0:
            return np.empty(0)
        call = partial(_from_prefix, self.cost, self.prefix)
        return self.placement.in_chunks(call, rows, self.capacity)[0]


class WideMomentCosts(MomentCosts):
    """For an accelerator: all requests in one step. The rows may be padded and on the device."""

    def assess(self, bounds: Ints, changes: Ints) -> Assessment:
        return Costs.assess(self, bounds, changes)

    def final_fits(self, start: Ints, end: Ints) -> tuple[Floats, Fits]:
        """The fits are the segments' means."""
        costs, means = self._at_once(start, end)
        return costs, means

    def _ask(self, *rows: Ints) -> Floats:
        return self._at_once(*rows, outputs=1)[0] if len(rows[0]) else np.empty(0)

    def _at_once(self, *rows: Ints, outputs: int = 2) -> list[Floats]:
        def call(count: Ints, *rows: Ints) -> Any:
            return _all_from_prefix(self.cost, self.prefix, *rows)[:outputs]

        return self.placement.all_at_once(call, rows, WORKING_COPIES * self.width)


@kernel("r", "wide")
def prefix_moments(r: int, wide: bool, rows: Float[Array, "n q"]) -> Float[Array, "n 2 width"]:
    """Return the sums before each row with their rounding errors, which keep differences exact."""

    def of_row(z: Array) -> Array:
        terms = jnp.concatenate([field.ravel() for field in Moments.of_each(z, r)[1:]])
        return jnp.stack([terms, jnp.zeros_like(terms)])

    def add(a: Float[Array, "2 width"], b: Array) -> Array:
        total = a[0] + b[0]
        reached = total - a[0]
        error = (a[0] - (total - reached)) + (b[0] - reached)
        return jnp.stack([total, a[1] + b[1] + error])

    zero = jnp.zeros_like(of_row(rows[0]))
    if wide:
        terms = jnp.concatenate([zero[None], jax.vmap(of_row)(rows[:-1])])
        return lax.associative_scan(jax.vmap(add), terms)
    return as_one_loop(lambda: lax.scan(lambda s, z: (add(s, of_row(z)), s), zero, rows)[1])


def cost_or_gain(cost: MomentCost, prefix: Array, *rows: Array) -> tuple[Array, Array]:
    """Return costs from two rows each, or gains from three; and the first segments' means."""
    r, size = cost.crossed, len(rows[0])
    q = (prefix.shape[2] - 1) // (r + 1)

    def between(start: Array, end: Array) -> Moments:
        difference = at(prefix, end) - at(prefix, start)
        sums = (difference[:, 0] + difference[:, 1]).T
        length = (end - start).astype(sums.dtype)
        return Moments(length, sums[:q], sums[q:-1].reshape(r, q, size), sums[-1])

    left, origin = between(*rows[:2]), jnp.zeros((q, 1), prefix.dtype)
    value = cost(left, origin) if len(rows) == 2 else cost.gain(left, between(*rows[1:]), origin)
    return value, left.mean.T


_all_from_prefix = kernel("cost")(cost_or_gain)


@kernel("cost")
def _from_prefix(
    cost: MomentCost, prefix: Array, count: Array, *rows: Int[Array, " capacity"]
) -> tuple[Array]:
    """Answer the first `count` requests, a tile at a time."""
    size = min(TILE, len(rows[0]))

    @as_one_step
    def fill_tile(tile: Array, values: Array) -> Array:
        tile_values = cost_or_gain(cost, prefix, *(window(x, tile * size, size) for x in rows))[0]
        return put(values, tile * size, tile_values)

    empty = jnp.zeros(len(rows[0]), prefix.dtype)
    return (as_one_loop(lambda: lax.fori_loop(count * 0, -(-count // size), fill_tile, empty)),)


@kernel("cost")
def _assess(cost: MomentCost, count: Array, *fields: Array) -> tuple[Array, Array]:
    # Slower than a trailing batch, and quicker to compile.
    return jax.vmap(partial(cost_and_gain, cost))(*fields)


def cost_and_gain(cost: MomentCost, *fields: AnyArray) -> tuple[AnyArray, AnyArray]:
    """From the size, mean, and centred cross and squares of a segment, and then of the next."""

    def unpack(size: Array, mean: Array, cross: Array, squares: Array) -> tuple[Moments, Array]:
        return Moments(size, 0 * mean, cross, squares), mean

    (left, origin), (right, next_origin) = unpack(*fields[:4]), unpack(*fields[4:])
    return cost(left, origin), cost.gain(left, right.shifted(next_origin - origin), origin)


@kernel("cost")
def _row_losses(cost: MomentCost, fit: tuple[Array, ...], rows: Float[Array, "n q"]) -> Array:
    """A row's loss at a segment's fit is the rate at which the row would raise the cost."""
    size, mean, cross, squares = (x[..., None] for x in fit)
    segment = Moments(size, 0 * mean, cross, squares)
    each = Moments.of_each(rows.T - mean, cost.crossed)
    rates = jax.grad(lambda moments: cost(moments, mean)[0])(segment)
    terms = ((a * b).reshape(-1, len(rows)) for a, b in zip(rates, each, strict=True) if b.size)
    return jnp.concatenate(list(terms)).sum(axis=0)
