"""The lasso on many segments, by coordinate descent that starts from the previous segment's fit.

    minimise  RSS / 2 + sqrt(max(rows, shortest)) * sum of weight_j |b_j|

Segments that grow from a common anchor share their work. Each new row updates the gradient, and a
row of the Gram matrix is brought up to date only when its coefficient moves.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.stats.indexing import at, marked, materialise, put, total

MOST_KEPT = 15
MOST_SWEEPS = 2000
NEAR_TIE = 0.02  # in RSS, far above the error of a settled fit
ROWS_PER_PASS = 8  # over a row of the Gram matrix
SWEEPS_PER_ROUND = 3  # before other coefficients may join; it grows as the rounds go on


class Run(NamedTuple):
    """The fit on the rows anchor, anchor + direction, ..., of which there are `size`."""

    size: Int[Array, ""]
    coefficients: Float[Array, " p"]
    gradient: Float[Array, " p"]  # X' residuals
    norms: Float[Array, " p"]  # the diagonal of X' X
    rss: Float[Array, ""]
    floor: Float[Array, ""]  # under the least objective, which more rows can only raise
    lead: Float[Array, ""]  # the most by which a shorter segment has stayed under its cap
    gram: Float[Array, "p p"]
    covered: Int[Array, " p"]  # how many rows each row of `gram` holds


@kernel(reorder_sums=True)
def fit_segments(
    X: Float[Array, "rows p"],
    y: Float[Array, " rows"],
    weights: Float[Array, " p"],
    shortest: Float[Array, ""],
    tolerance: Float[Array, ""],
    count: Int[Array, ""],
    requests: Int[Array, "capacity 3"],
    rss_caps: Float[Array, " capacity"],
) -> tuple[Array, ...]:
    """Fit the first `count` requests, each an anchor, a direction and a number of rows.

    A fit is settled when the optimality conditions hold to `tolerance`, or when its RSS is sure to
    end above its cap. Segments with one end are rivals: one that stays under its cap lowers the
    others' by as much.

    Return whether each is settled, the RSS, the l1 penalty, the number of active coefficients, and
    the first MOST_KEPT fits' coefficients. Only column 0 may have the weight 0.
    """
    p = X.shape[1]
    zeros = jnp.zeros(p, X.dtype)
    gram, covered = jnp.zeros((p, p), X.dtype), jnp.zeros(p, jnp.int32)
    empty = Run(count * 0, zeros, zeros, zeros, zeros[0], zeros[0], zeros[0], gram, covered)

    @as_one_step
    def answer(i: Array, state: tuple[Run, tuple[Array, ...]]) -> tuple[Run, tuple[Array, ...]]:
        run, outputs = state
        anchor, direction, size = at(requests, i)
        before = at(requests, jnp.maximum(i - 1, 0))
        grows = (anchor == before[0]) & (direction == before[1]) & (size >= before[2])
        kept = (jnp.where(grows, old, 0) for old in run._replace(gram=run.rss))
        run = Run(*kept)._replace(gram=run.gram)

        def add_row(k: Array, run: Run) -> Run:
            x = at(X, anchor + direction * k)
            residual = at(y, anchor + direction * k) - total(x * run.coefficients, x)[0]
            gradient, rss = run.gradient + residual * x, run.rss + residual**2
            return run._replace(size=k + 1, gradient=gradient, norms=run.norms + x * x, rss=rss)

        run = lax.fori_loop(run.size, size, add_row, run)
        limits = weights * jnp.sqrt(jnp.maximum(size.astype(X.dtype), shortest))
        cap = at(rss_caps, i)
        run, settled = _descend(run, X, anchor, direction, limits, tolerance, cap - run.lead)
        lead = jnp.where((direction < 0) & (cap < jnp.inf), cap - run.rss - NEAR_TIE, 0)
        run = run._replace(lead=jnp.maximum(run.lead, lead))
        b = run.coefficients
        solution = settled, run.rss, *total(limits * abs(b), (b != 0).astype(X.dtype)), b
        # An index past the end of the coefficients is moved to their last, spare row.
        return run, tuple(put(old, i, new) for old, new in zip(outputs, solution, strict=True))

    capacity = len(requests)
    outputs = jnp.zeros(capacity, bool), *[jnp.zeros(capacity, X.dtype)] * 3
    outputs += (jnp.zeros((MOST_KEPT + 1, p), X.dtype),)
    return as_one_loop(lambda: lax.fori_loop(count * 0, count, answer, (empty, outputs))[1])


def coordinate_move(coefficient: Array, gradient: Array, norm: Array, limit: Array) -> Array:
    """Return the change in one coefficient that minimises the objective, the others held."""
    pull = gradient + norm * coefficient
    return (pull - jnp.clip(pull, -limit, limit)) * jnp.where(norm > 0, 1 / norm, 0) - coefficient


def dual_value(b: Array, gradient: Array, rss: Array, limits: Array) -> Array:
    """Bound the least objective from below, at a point where any intercept is at its best.

    Scaled residuals solve the dual's constraints.
    """
    shrink = 1 / jnp.where(limits > 0, abs(gradient) / limits, 1).max().clip(min=1)
    return shrink * (1 - shrink / 2) * rss + shrink * total(b * gradient)[0]


def least_rss(b: Array, rss: Array, limits: Array, floor: Array) -> Array:
    """Bound the RSS at the optimum, whose residuals lie within sqrt(2 * gap) of these."""
    gap = rss / 2 + total(limits * abs(b))[0] - floor
    return (jnp.sqrt(rss.clip(min=0)) - jnp.sqrt(2 * gap.clip(min=0))).clip(min=0) ** 2


def _with_gram_row(run: Run, j: Array, X: Array, anchor: Array, direction: Array) -> Run:
    """Add the rows that row j of the Gram matrix lacks: several in a pass, then the rest singly."""

    def fit_in(count: int, state: tuple[Array, Array]) -> Array:
        return state[0] + count <= run.size

    def add_rows(count: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        k, row = state
        for x in (at(X, anchor + direction * (k + i)) for i in range(count)):
            row += at(x, j) * x
        return k + count, row

    done = at(run.covered, j)
    state = done, jnp.where(done > 0, at(run.gram, j), 0)
    for count in ROWS_PER_PASS, 1:
        state = lax.while_loop(partial(fit_in, count), partial(add_rows, count), state)
    return run._replace(gram=put(run.gram, j, state[1]), covered=put(run.covered, j, run.size))


def _descend(
    run: Run, X: Array, anchor: Array, direction: Array, limits: Array, tolerance: Array, cap: Array
) -> tuple[Run, Array]:
    rounding = 16 * jnp.finfo(X.dtype).eps

    def violators(run: Run) -> Array:
        moves = coordinate_move(run.coefficients, run.gradient, run.norms, limits)
        beyond_rounding = abs(moves) > rounding * abs(run.coefficients)
        return (moves**2 * run.norms > tolerance**2) & beyond_rounding

    def unsettled(run: Run, hopeless: Array | bool) -> Array:
        return lax.cond(hopeless, lambda: jnp.zeros(len(limits), bool), lambda: violators(run))

    def one_round(state: tuple[Run, Array, Array]) -> tuple[Run, Array, Array]:
        run, wrong, sweeps = state
        count, working = marked(wrong | (run.coefficients != 0) | (limits == 0))

        def catch_up(k: Array, run: Run) -> Run:
            return _with_gram_row(run, at(working, k), X, anchor, direction)

        run = lax.fori_loop(count * 0, count, catch_up, run)

        def update(k: Array, state: tuple) -> tuple:
            coefficients, gradient, rss, largest = state
            j = at(working, count - 1 - k)  # the intercept comes last, as `dual_value` needs
            b, g, norm = at(coefficients, j), at(gradient, j), at(run.norms, j)
            move = coordinate_move(b, g, norm, at(limits, j))
            b, g, move = materialise((b, g, move))  # read first: the vectors then change in place
            rss += move * (move * norm - 2 * g)
            size = jnp.where(abs(move) > rounding * abs(b), move**2 * norm, 0)
            gradient -= move * at(run.gram, j)
            return put(coefficients, j, b + move), gradient, rss, jnp.maximum(largest, size)

        def sweep(state: tuple) -> tuple:
            start = *state[:3], cap.clip(0, 0)
            b, g, rss, largest = lax.fori_loop(count * 0, count, update, start)

            def bounded() -> tuple[Array, Array]:
                floor = jnp.maximum(state[3], dual_value(b, g, rss, limits))
                return floor, least_rss(b, rss, limits, floor) > cap

            floor, hopeless = lax.cond(rss > cap, bounded, lambda: (state[3], False))
            return b, g, rss, floor, hopeless | (largest <= tolerance**2), hopeless, state[-1] + 1

        start = run.coefficients, run.gradient, run.rss, run.floor, False, False, sweeps
        stop = jnp.minimum(sweeps + SWEEPS_PER_ROUND + sweeps // 2, MOST_SWEEPS)
        b, g, rss, floor, _, hopeless, sweeps = lax.while_loop(
            lambda s: ~s[4] & (s[-1] < stop), sweep, start
        )
        run = run._replace(coefficients=b, gradient=g, rss=rss, floor=floor)
        return run, unsettled(run, hopeless), sweeps

    # A shorter segment's floor often shows that this fit is hopeless too, with no sweep at all.
    is_above = lambda: least_rss(run.coefficients, run.rss, limits, run.floor) > cap  # noqa: E731
    hopeless = lax.cond(run.rss > cap, is_above, lambda: False)
    start = run, unsettled(run, hopeless), jnp.int32(0)
    run, wrong, _ = lax.while_loop(lambda s: s[1].any() & (s[2] < MOST_SWEEPS), one_round, start)
    return run, ~wrong.any()
