"""The exact fit of a loss on a segment: damped Newton steps inside a box, or L-BFGS."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcpd.runtime.kernels import kernel
from jaxcpd.solvers.loss import Loss
from jaxcpd.solvers.totals import MOST_NEWTON_PARAMETERS, Totals, no_curvature, totals_of
from jaxcpd.stats.elimination import dependence_floor, eliminate
from jaxcpd.stats.indexing import at, put, varying_like

MOST_STEPS = 500


class Fit(NamedTuple):
    theta: Float[Array, " d"]
    totals: Totals
    converged: Bool[Array, ""]


@kernel("loss", reorder_sums=True)
def fit_segments(
    loss: Loss,
    columns: Float[Array, "q rows"],
    tolerance: Float[Array, ""],
    count: Int[Array, ""],
    start: Int[Array, " capacity"],
    end: Int[Array, " capacity"],
    boxes: Float[Array, "capacity 3 d"],
) -> tuple[Array, ...]:
    """Fit the first `count` segments. Return theta, whether it converged, and the `Totals`."""

    def one(i: Array) -> tuple[Array, ...]:
        best = fit(loss, columns, at(start, i), at(end, i), at(boxes, i), tolerance)
        return best.theta, best.converged, *best.totals

    def store(i: Array, outputs: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(put(output, i, x[None]) for output, x in zip(outputs, one(i), strict=True))

    one = jax.jit(one)  # traced once, for its shapes and for the loop
    shapes = jax.eval_shape(one, count * 0)
    empty = tuple(jnp.zeros((len(start), *x.shape), x.dtype) for x in shapes)
    loop = lambda: lax.fori_loop(count * 0, count, store, empty)  # noqa: E731
    return loss.compiled(loop) if loss.size <= MOST_NEWTON_PARAMETERS else loop()


@kernel("loss", "length", reorder_sums=True)
def fit_at_once(
    loss: Loss, length: int, columns: Array, tolerance: Array, count: Array, *requests: Array
) -> tuple[Array, ...]:
    """As `fit_segments`, in lock step, for segments of at most `length` rows."""
    best = jax.vmap(partial(fit, loss, columns, tolerance=tolerance, length=length))(*requests)
    return best.theta, best.converged, *best.totals


@kernel("loss", "wide")
def row_terms(
    loss: Loss, wide: bool, columns: Array, thetas: Array, restarts: Array, index: Array
) -> tuple[Array, Array]:
    """Return `_row_terms` at each run of rows in `index`: all in lock step if `wide`, or one."""

    def of_run(rows: Array) -> tuple[Array, Array]:
        return _row_terms(loss, wide, columns[:, rows], thetas[:, rows], restarts[rows])

    return jax.vmap(of_run)(index) if wide else _row_terms(loss, wide, columns, thetas, restarts)


def _row_terms(
    loss: Loss,
    wide: bool,
    columns: Float[Array, "q rows"],
    thetas: Float[Array, "d rows"],
    restarts: Bool[Array, " rows"],
) -> tuple[Float[Array, " rows"], Float[Array, "rows e"]]:
    """Return each row's loss and eta at the row's own theta. A recursion begins at `restarts`."""

    def step(state: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        theta, row, restart = (x[..., None] for x in inputs)
        state = jnp.where(restart[None], loss.first_state(row), state)
        eta, state = loss.predict(theta, state, row)
        return state, eta[:, 0]

    if loss.recursive:
        inputs = thetas.T, columns.T, restarts
        scan = partial(lax.scan, step, loss.first_state(columns[:, :1]), inputs)
        eta = (scan() if wide else loss.compiled(scan))[1].T
    else:
        eta = loss.predict(thetas, columns[:0], columns)[0]
    return loss.value(eta, columns), eta.T


def fit(
    loss: Loss,
    columns: Array,
    start: Array,
    end: Array,
    box: Array,
    tolerance: Array,
    length: int | None = None,
) -> Fit:
    """Minimise from box[0], between box[1] and box[2], until a step gains under `tolerance`.

    The rows are taken in tiles; or all at once, given a `length` that the segment is within.
    """
    theta, lower, upper = box

    def totals_at(theta: Array) -> Totals:
        return totals_of(loss, theta, columns, start, end, length)

    method = _damped_newton if loss.size <= MOST_NEWTON_PARAMETERS else _lbfgs
    memory, propose = method(theta)

    def step(state: tuple) -> tuple:
        best, trial, promised, memory, steps = state
        totals = totals_at(trial)
        achieved = best.totals.value - totals.value
        better = (achieved >= 0) & jnp.isfinite(totals.gradient).all()
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), Fit(trial, totals, better), best)
        theta, gradient = best.theta, best.totals.gradient
        free = ~(((theta <= lower) & (gradient > 0)) | ((theta >= upper) & (gradient < 0)))
        kept = jnp.where(better, achieved / promised, -1)
        move, trusted, memory = propose(best, free, kept, memory)
        promised = (move * gradient).sum() / 2
        limit = tolerance + 8 * jnp.finfo(theta.dtype).eps * abs(best.totals.value)
        best = best._replace(converged=trusted & (promised <= limit))
        return best, jnp.clip(theta - move, lower, upper), promised, memory, steps + 1

    zero, infinity = jnp.zeros_like(theta), jnp.array(jnp.inf, theta.dtype)
    unknown = Fit(theta, Totals(infinity, zero, no_curvature(theta), zero), jnp.array(False))
    state = unknown, theta, jnp.ones_like(infinity), memory, 0
    return lax.while_loop(
        lambda s: ~s[0].converged & (s[-1] < MOST_STEPS), step, varying_like(columns, state)
    )[0]


# From the best fit, the parameters not held by a bound, and the share of its promise that the last
# step kept: the next step, whether its promise can be trusted, and the method's memory.
Propose = Callable[[Fit, Array, Array, Any], tuple[Array, Array, Any]]


def _damped_newton(theta: Array) -> tuple[Any, Propose]:
    def propose(best: Fit, free: Array, kept: Array, damping: Array) -> tuple[Array, Array, Array]:
        _, gradient, curvature, squares = best.totals
        eye = jnp.eye(len(theta), dtype=theta.dtype)
        damping = jnp.where(kept > 0.25, damping / 5, jnp.maximum(8 * damping, 0.01))
        # The squared gradients give a scale where the Hessian has none, as for absolute errors.
        scale = abs(curvature * eye).sum(axis=0)
        scale = jnp.where(scale > 0, scale, squares)
        matrix = (curvature + damping * eye * scale[None]) * (free[None] & free[:, None])
        system = jnp.concatenate([matrix, (gradient * free)[:, None]], axis=1)
        pivots, move = eliminate(system, dependence_floor(scale))
        convex = (pivots >= -dependence_floor(scale)).all()
        return move[:, 0], convex, jnp.where(convex, damping, 50 * damping + 0.1)

    return jnp.array(1e-3, theta.dtype), propose


def _lbfgs(theta: Array) -> tuple[Any, Propose]:
    import optax

    scaling = optax.scale_by_lbfgs()

    def propose(best: Fit, free: Array, kept: Array, memory: Any) -> tuple[Array, Array, Any]:
        def afresh() -> Any:
            gradient = best.totals.gradient * free
            move, history = scaling.update(gradient, memory[1], best.theta)
            move *= free
            downhill = (move * gradient).sum() > 0
            return jnp.where(downhill, move, gradient / (1 + jnp.linalg.norm(gradient))), history

        memory = lax.cond(kept >= 0, afresh, lambda: (memory[0] / 4, memory[1]))
        return memory[0], jnp.array(True), memory

    return (jnp.zeros_like(theta), scaling.init(theta)), propose
