"""A loss and its derivatives, summed over the rows of a segment."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.solvers.loss import Loss, Memory, Prediction, spread
from jaxcpd.stats.indexing import materialise, varying_like, window

TILE = 32  # rows; the data is padded by at least this many
MOST_NEWTON_PARAMETERS = 64  # with more, no curvature is kept


class Totals(NamedTuple):
    """Sums over a segment's rows."""

    value: Float[Array, ""]
    gradient: Float[Array, " d"]
    curvature: Float[Array, "d d"]  # empty with too many parameters
    squared_gradient: Float[Array, " d"]


def no_curvature(theta: Array) -> Array:
    size = len(theta) * (len(theta) <= MOST_NEWTON_PARAMETERS)
    return jnp.zeros((size, size), theta.dtype)


def totals_of(
    loss: Loss, theta: Array, columns: Array, start: Array, end: Array, length: int | None
) -> Totals:
    size = length or TILE

    def add_tile(tile: Array, state: tuple[Totals, Memory]) -> tuple[Totals, Memory]:
        totals, memory = state
        first = start + tile * size
        index = first + jnp.arange(size)
        rows = (
            columns[:, jnp.minimum(index, end - 1)] if length else window(columns, first, size, 1)
        )
        rows = materialise(rows)  # if several steps read a long series, XLA splits the loop
        inside = index < end
        if loss.is_unknown:
            return Totals(*map(jnp.add, totals, _of_unknown(loss, theta, rows, inside))), memory
        predicted, memory = _predicted(loss, theta, memory, rows)
        value, score, information, slope = jax.tree.map(
            lambda x: materialise(jnp.where(jnp.broadcast_to(inside, x.shape), x, 0)),
            (*loss.expansion(predicted.eta, rows), predicted.slope),
        )
        predicted = predicted._replace(slope=slope)
        gradient = predicted.gradient(score)
        curvature = predicted.curvature(information) if totals.curvature.size else totals.curvature
        terms = value, gradient, curvature, gradient**2
        return Totals(*(a + b for a, b in zip(totals, terms, strict=True))), memory

    # Each place in a tile has its own sums, so that the loop needs no reduction.
    shapes = (), theta.shape, no_curvature(theta).shape, theta.shape
    width = 1 if loss.is_unknown else size
    lanes = (jnp.zeros((*shape, width), theta.dtype) for shape in shapes)
    state = Totals(*lanes), loss.first_memory(window(columns, start, 1, 1))
    tiles = (end - start + size - 1) // size
    if length:
        totals, _ = add_tile(start * 0, state)
    else:
        totals, _ = lax.fori_loop(start * 0, tiles, add_tile, varying_like(columns, state))
    return Totals(*(x.sum(axis=-1) for x in totals))


def _of_unknown(loss: Loss, theta: Array, rows: Array, inside: Array) -> Totals:
    """Differentiate the rows' sum, so that no row has a Hessian of its own.

    Rows outside the segment repeat its first, since they could be NaN at this theta.
    """
    rows, count = jnp.where(inside[None], rows, rows[:, :1]), len(inside)

    def total(theta: Array) -> Array:
        return jnp.where(inside, loss.value(spread(theta, count), rows), 0).sum()

    scores = jnp.where(inside[None], loss.score(spread(theta, count), rows), 0)
    curvature = jax.hessian(total)(theta) if no_curvature(theta).size else no_curvature(theta)
    sums = total(theta), scores.sum(axis=1), curvature, (scores**2).sum(axis=1)
    return Totals(*(x[..., None] for x in sums))


def _predicted(loss: Loss, theta: Array, memory: Memory, rows: Array) -> tuple[Prediction, Memory]:
    if not loss.recursive:
        thetas = spread(theta, rows.shape[1])
        return loss.linearised(thetas, loss.first_memory(rows), rows)[0], memory

    def step(memory: Memory, row: Array) -> tuple[Memory, Prediction]:
        return loss.linearised(theta[:, None], memory, row[:, None])[::-1]

    memory, predicted = lax.scan(step, memory, rows.T)
    return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), predicted), memory
