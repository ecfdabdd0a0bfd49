"""Gaussian elimination of many small symmetric systems at once.

The solvers have the batch on the trailing axes, where it vectorises. `sweep` can also take a term
out again, but solving by sweeps makes PELT on a regression over twice as slow.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.indexing import at, materialise, put

MOST_UNROLLED = 8


def eliminate(
    system: Float[Array, "r columns *batch"], floor: Float[Array, "r *batch"]
) -> tuple[Float[Array, "r *batch"], Float[Array, "r columns-r *batch"]]:
    """Solve A x = B, given as [A | B], by elimination. Return the pivots and x.

    An unknown whose pivot is not above its `floor` depends on the earlier ones, and is set to 0.
    So a singular system has a finite answer.
    """
    size = len(system)
    if system.ndim > 2 and size <= MOST_UNROLLED:
        return _unrolled(system, floor)

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pivots, system = state
        row, column = materialise((at(system, i), at(system, i, 1)))
        pivot = at(row, i)
        row = materialise(row * materialise(_inverse(pivot, at(floor, i))))
        return put(pivots, i, pivot), put(system - column[:, None] * row[None], i, row)

    pivots, system = lax.fori_loop(0, size, step, (jnp.zeros_like(system[:, 0]), system))
    return pivots, system[:, size:]


def diagonal(matrices: Float[Array, "r columns *batch"]) -> Float[Array, "r *batch"]:
    return matrices[:, : len(matrices)].reshape(-1, *matrices.shape[2:])[:: len(matrices) + 1]


def identity_like(matrices: Float[Array, "r columns *batch"]) -> Array:
    eye = jnp.eye(len(matrices), dtype=matrices.dtype)
    return eye.reshape(eye.shape + (1,) * (matrices.ndim - 2))


def dependence_floor(sizes: Array) -> Array:
    """Return the pivots that rounding alone could leave of diagonal entries of these `sizes`."""
    return float(jnp.finfo(sizes.dtype).eps) ** 0.7 * sizes


def solve(matrix: Float[Array, "d d *batch"], vector: Float[Array, "d *batch"]) -> Array:
    """Solve positive semi-definite systems."""
    system = jnp.concatenate([matrix, vector[:, None]], axis=1)
    floor = dependence_floor(abs(diagonal(matrix)))
    return eliminate(system, floor)[1][:, 0]


def _unrolled(system: Array, floor: Array) -> tuple[Array, Array]:
    """Touch only the shrinking corner: a third of the arithmetic, but longer to compile."""
    size, pivots, rows = len(system), [], []
    for i in range(size):
        pivots.append(system[0, 0])
        rows.append(materialise(system[0, 1:] * materialise(_inverse(pivots[i], floor[i]))[None]))
        system = materialise(system[1:, 1:] - system[0, 1 : size - i, None] * rows[i][None])
    solution: list[Array] = []
    for row in reversed(rows):
        known = sum(row[k][None] * x for k, x in enumerate(solution))
        solution.insert(0, materialise(row[len(solution) :] - known))
    return jnp.stack(pivots), jnp.stack(solution)


def _inverse(pivot: Array, floor: Array) -> Array:
    return 1 / jnp.where(pivot > floor, pivot, jnp.inf)


def sweep(gram: AnyArray, term: AnyArray, applies: AnyArray, direction: int) -> AnyArray:
    """Goodnight's reversible form, for a stack of Gram matrices on the first axis.

    It brings one term of each into its regression (direction 1), or takes it out (-1).
    """
    xp, columns = namespace(gram), namespace(gram).arange(len(gram))
    row = gram[columns, term]
    pivot = xp.where(applies, row[columns, term], xp.inf)[:, None]
    is_term = (xp.arange(gram.shape[1]) == term[:, None]) & applies[:, None]
    row = xp.where(is_term, -direction, row)
    untouched = ~(is_term[:, None] | is_term[:, :, None])
    return gram * untouched - (row / pivot)[:, None] * row[:, :, None]
