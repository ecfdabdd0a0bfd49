"""The group lasso of local refinement, at many splits of one window.

    minimise  RSS(b1 before v) / 2 + RSS(b2 from v) / 2 + sum of weight_j |u_j|

with u_j = (sqrt(rows before) b1_j, sqrt(rows from v) b2_j). Block coordinate descent, started at
each split from the fit at the one before.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.runtime.kernels import as_one_loop, kernel
from jaxcpd.solvers.lasso import MOST_SWEEPS
from jaxcpd.stats.indexing import at, marked, materialise, put, total


@kernel(reorder_sums=True)
def fit_splits(
    columns: Float[Array, "p rows"],  # zero beyond `length`
    energies: Float[Array, "rows+1 p"],  # each column's sum of squares before each row
    y: Float[Array, " rows"],
    length: Int[Array, ""],
    weights: Float[Array, " p"],
    tolerance: Float[Array, ""],
    count: Int[Array, ""],
    splits: Int[Array, " capacity"],
) -> tuple[Array, Array, Float[Array, "capacity 2 p"]]:
    """Return each split's objective, whether its optimality conditions hold, and its u."""

    def answer(i: Array, state: tuple[Array, tuple[Array, ...]]) -> tuple[Array, tuple[Array, ...]]:
        split = at(splits, i)
        squares = at(energies, split), at(energies, length) - at(energies, split)
        solution = _fit(columns, squares, y, split, length, weights, tolerance, state[0])
        return solution[2], tuple(
            put(old, i, new) for old, new in zip(state[1], solution, strict=True)
        )

    size, u = len(splits), jnp.zeros((2, len(columns)), y.dtype)
    outputs = jnp.zeros(size, y.dtype), jnp.zeros(size, bool), jnp.zeros((size, *u.shape), y.dtype)
    return as_one_loop(lambda: lax.fori_loop(count * 0, count, answer, (u, outputs))[1])


def _fit(
    columns: Array,
    squares: tuple[Array, Array],  # of each column, on the two sides
    y: Array,
    split: Array,
    length: Array,
    weights: Array,
    tolerance: Array,
    u: Array,
) -> tuple[Array, Array, Array]:
    sides = jnp.stack([split, length - split]).astype(y.dtype) ** -0.5
    before = jnp.arange(len(y)) < split
    left, right = materialise(before * sides[0]), materialise(~before * sides[1])

    def by_side(values: Array) -> Array:
        terms = (values * jnp.broadcast_to(side, values.shape) for side in (left, right))
        return jnp.stack(total(*terms))

    # The larger of a group's two curvatures bounds both, which gives its step a closed form.
    norms = materialise(jnp.maximum(squares[0] * sides[0] ** 2, squares[1] * sides[1] ** 2))

    def moved(u: Array, gradient: Array, norm: Array, weight: Array) -> Array:
        pull = gradient + norm[None] * u
        size = jnp.sqrt(pull[0] ** 2 + pull[1] ** 2)
        return pull * jnp.where(size > weight, (1 - weight / size) / norm, 0)[None] - u

    def less(residuals: Array, j: Array, move: Array) -> Array:
        return residuals - at(columns, j) * (move[0] * left + move[1] * right)

    def violators(u: Array, residuals: Array) -> Array:
        moves = moved(u, by_side(columns * residuals[None]), norms, weights)
        return (moves[0] ** 2 + moves[1] ** 2) * norms > tolerance**2

    def one_round(state: tuple) -> tuple:
        u, residuals, wrong, sweeps = state
        count, working = marked(wrong | (u != 0).any(axis=0))

        def update(k: Array, state: tuple) -> tuple:
            (u, residuals, largest), j = state, at(working, k)
            pair, norm = at(u, j, 1), at(norms, j)
            gradient = by_side(at(columns, j) * residuals)
            move = materialise(moved(pair, gradient, norm, at(weights, j)))
            largest = jnp.maximum(largest, (move[0] ** 2 + move[1] ** 2) * norm)
            return put(u, j, pair + move, 1), less(residuals, j, move), largest

        def sweep(state: tuple) -> tuple:
            u, residuals, _, sweeps = state
            swept = lax.fori_loop(count * 0, count, update, (u, residuals, tolerance * 0))
            return *swept, sweeps + 1

        start = u, residuals, tolerance + jnp.inf, sweeps
        u, residuals, _, sweeps = lax.while_loop(
            lambda s: (s[2] > tolerance**2 / 4) & (s[3] < MOST_SWEEPS), sweep, start
        )
        return u, residuals, violators(u, residuals), sweeps

    count, active = marked((u != 0).any(axis=0))
    residuals = lax.fori_loop(
        count * 0, count, lambda k, r: less(r, at(active, k), at(u, at(active, k), 1)), y
    )
    start = u, residuals, jnp.zeros(len(columns), bool), jnp.int32(0)
    unsettled = lambda s: (s[3] == 0) | s[2].any() & (s[3] < MOST_SWEEPS)  # noqa: E731
    u, residuals, wrong, _ = lax.while_loop(unsettled, one_round, start)
    penalty = (weights * jnp.sqrt(u[0] ** 2 + u[1] ** 2)).sum()
    return (residuals**2).sum() / 2 + penalty, ~wrong.any(), u
