"""Many small symmetric systems at once. The batch is on the trailing axes, where it vectorises."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.stats.indexing import at, put


def eliminate(
    system: Float[Array, "r columns *batch"], floor: Float[Array, "r *batch"]
) -> tuple[Float[Array, "r *batch"], Float[Array, "r columns-r *batch"]]:
    """Solve A x = B, given as [A | B], by Gauss-Jordan steps. Return the pivots and x.

    An unknown whose pivot is not above its `floor` depends on the earlier ones, and is set to 0.
    So a singular system has a finite answer.
    """
    size = len(system)

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pivots, system = state
        row, column = at(system, i), at(system, i, 1)
        pivot = at(row, i)
        row *= jnp.where(pivot > at(floor, i), 1 / pivot, 0)
        return put(pivots, i, pivot), put(system - column[:, None] * row[None], i, row)

    pivots, system = lax.fori_loop(0, size, step, (jnp.zeros_like(system[:, 0]), system))
    return pivots, system[:, size:]


def diagonal(matrices: Float[Array, "r columns *batch"]) -> Float[Array, "r *batch"]:
    return (matrices[:, : len(matrices)] * identity_like(matrices)).sum(axis=1)


def identity_like(matrices: Float[Array, "r columns *batch"]) -> Array:
    eye = jnp.eye(len(matrices), dtype=matrices.dtype)
    return eye.reshape(eye.shape + (1,) * (matrices.ndim - 2))


def dependence_floor(sizes: Array) -> Array:
    """Return the pivots that rounding alone could leave of diagonal entries of these `sizes`."""
    return float(jnp.finfo(sizes.dtype).eps) ** 0.7 * sizes


def solve(matrix: Float[Array, "d d *batch"], vector: Float[Array, "d *batch"]) -> Array:
    """Solve positive semi-definite systems."""
    system = jnp.concatenate([matrix, vector[:, None]], axis=1)
    return eliminate(system, dependence_floor(abs(diagonal(matrix))))[1][:, 0]
