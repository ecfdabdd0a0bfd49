"""Many lassos or group lassos at once, by accelerated proximal gradient: two products a step.

    minimise  |y - sum over sides s of w_s * (X u_s)|^2 / 2 + limit * sum over columns of |u_j|

A problem's side s is the rows where its weight w_s is not 0. One side gives the lasso, and two the
group lasso. From Beck and Teboulle's FISTA, with the restarts of O'Donoghue and Candès.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

MOST_STEPS = 3000
RELAXATION = 0.9  # of the curvature after each step, since a sparse fit meets less of it


class Solution(NamedTuple):
    u: Float[Array, "k sides p"]
    gradient: Float[Array, "k sides p"]  # of -RSS / 2
    rss: Float[Array, " k"]
    levels: Float[Array, "k sides"]  # each side's intercept


class State(NamedTuple):
    now: Solution
    before: Solution
    curvature: Float[Array, " k"]  # one over the step size
    streak: Float[Array, " k"]  # steps since the last restart
    settled: Bool[Array, " k"]
    steps: Int[Array, ""]


def minimise(
    X: Float[Array, "n p"],
    y: Float[Array, " n"],
    weights: Float[Array, "k sides n"],
    limit: Float[Array, " k"],
    intercept: bool,
    tolerance: Array,
) -> tuple[Solution, Float[Array, " k"], Bool[Array, " k"]]:
    """Return the solutions, their penalties, and whether each duality gap is within `tolerance`."""
    inside, eps = (weights > 0).astype(X.dtype), jnp.finfo(X.dtype).eps
    sizes = inside.sum(axis=2).clip(min=1)

    def solution(u: Array) -> Solution:
        residuals = inside * y[None, None] - weights * (u @ X.T)
        levels = intercept * residuals.sum(axis=2) / sizes
        residuals -= inside * levels[..., None]
        return Solution(u, (weights * residuals) @ X, _dot(residuals, residuals), levels)

    def penalty(u: Array) -> Array:
        return limit * _lengths(u).sum(axis=(1, 2))

    def is_settled(fit: Solution) -> Array:
        shrink = jnp.minimum(1, limit / _lengths(fit.gradient).max(axis=(1, 2)))
        gap = (1 - shrink) ** 2 * fit.rss / 2 + penalty(fit.u) - shrink * _dot(fit.u, fit.gradient)
        return gap <= tolerance + 32 * eps * (start.rss + penalty(fit.u))

    # Each column's own curvature makes the steps independent of its units.
    squares = weights**2 @ X**2
    centred = squares - intercept * (weights @ X) ** 2 / sizes[..., None]
    norms = jnp.maximum(centred, 1e-3 * squares).max(axis=1, keepdims=True)
    norms = jnp.where(norms > 0, norms, 1)

    def step(state: State) -> State:
        now, before, curvature, streak, settled, steps = state
        momentum = _each(streak / (streak + 3))
        size = 1 / (_each(curvature) * norms)
        ahead = now.u + momentum * (now.u - before.u)
        gradient = now.gradient + momentum * (now.gradient - before.gradient)
        pull = ahead + size * gradient
        new = solution(pull * jnp.fmax(1 - size * _each(limit) / _lengths(pull), 0))
        move = new.u - ahead
        met = jnp.nan_to_num(_dot(gradient - new.gradient, move) / _dot(norms * move, move))
        met = jnp.minimum(met, X.shape[1])  # the trace, beyond which it is only rounding
        is_taken = (met <= curvature) & ~settled
        is_uphill = _dot(norms * move, new.u - now.u) < 0
        now, before = _where(is_taken, (new, now), (now, before))
        curvature = jnp.where(is_taken, jnp.maximum(RELAXATION * curvature, met), 2 * met)
        streak = jnp.where(is_taken, (streak + 1) * ~is_uphill, streak)
        return State(
            now, before, curvature.clip(min=0.1), streak, settled | is_settled(now), steps + 1
        )

    start = solution(jnp.zeros_like(squares))
    first = State(start, start, jnp.ones_like(limit), 0 * limit, is_settled(start), jnp.int32(0))
    last = lax.while_loop(lambda s: ~s.settled.all() & (s.steps < MOST_STEPS), step, first)
    return last.now, penalty(last.now.u), last.settled


def _lengths(groups: Float[Array, "k sides p"]) -> Float[Array, "k 1 p"]:
    return abs(groups) if groups.shape[1] == 1 else jnp.linalg.norm(groups, axis=1, keepdims=True)


def _dot(a: Array, b: Array) -> Float[Array, " k"]:
    return (a * b).sum(axis=(1, 2))


def _each(values: Float[Array, " k"]) -> Array:
    return values[:, None, None]


def _where(chosen: Bool[Array, " k"], new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(chosen, a, b), new, old)
