"""The lasso on many segments, by coordinate descent that starts from the previous segment's fit.

    minimise  RSS / 2 + sqrt(max(rows, shortest)) * sum of weight_j |b_j|

Segments that grow from a common anchor share their work. Each new row updates the gradient, and a
row of the Gram matrix is brought up to date only when its coefficient moves.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.indexing import at, largest, marked, materialise, put, total, window

MOST_KEPT = 127
MOST_SWEEPS = 2000
NEAR_TIE = 0.02  # in RSS, far above the error of a settled fit
ROWS_PER_PASS = 8  # over a row of the Gram matrix
SWEEPS_PER_ROUND = 3  # before other coefficients may join; it grows as the rounds go on


class Witness(NamedTuple):
    """Residuals r of the present coefficients, on some of the rows. Scaled, they solve the dual."""

    rss: Float[Array, ""]
    overlap: Float[Array, ""]  # b' X' r
    worst: Float[Array, ""]  # the largest ratio of a column's X' r to its weight


class Run(NamedTuple):
    """The fit on the rows anchor, anchor + direction, ..., of which there are `size`."""

    size: Int[Array, ""]
    coefficients: Float[Array, " p"]
    gradient: Float[Array, " p"]  # X' residuals
    norms: Float[Array, " p"]  # the diagonal of X' X
    rss: Float[Array, ""]
    witness: Witness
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
    anchors: Int[Array, " capacity"],
    directions: Int[Array, " capacity"],
    sizes: Int[Array, " capacity"],
    rss_caps: Float[Array, " capacity"],
) -> tuple[Array, ...]:
    """Fit the first `count` requests, each an anchor, a direction and a number of rows.

    A fit is settled when the optimality conditions hold to `tolerance`, or when its RSS is sure to
    end above its cap. Segments with one end are rivals: one that stays under its cap lowers the
    others' by as much.

    Return whether each is settled, the RSS, the l1 penalty, the number of active coefficients, and
    the first MOST_KEPT fits' coefficients and witnesses. Only column 0 may have the weight 0.
    """
    p = X.shape[1]
    zeros = jnp.zeros(p, X.dtype)
    gram, covered = jnp.zeros((p, p), X.dtype), jnp.zeros(p, jnp.int32)
    nothing = Witness(zeros[0], zeros[0], zeros[0])
    empty = Run(count * 0, zeros, zeros, zeros, zeros[0], nothing, zeros[0], gram, covered)

    @as_one_step
    def answer(i: Array, state: tuple[Run, tuple[Array, ...]]) -> tuple[Run, tuple[Array, ...]]:
        run, outputs = state
        anchor, direction, size = at(anchors, i), at(directions, i), at(sizes, i)
        before = jnp.maximum(i - 1, 0)
        is_same_run = (anchor == at(anchors, before)) & (direction == at(directions, before))
        grows = is_same_run & (size >= run.size)
        kept = jax.tree.map(lambda old: jnp.where(grows, old, 0), run._replace(gram=run.rss))
        run = kept._replace(gram=run.gram)

        def add_row(k: Array, run: Run) -> Run:
            x = at(X, anchor + direction * k)
            residual = at(y, anchor + direction * k) - total(x * run.coefficients, x)[0]
            gradient, rss = run.gradient + residual * x, run.rss + residual**2
            return run._replace(size=k + 1, gradient=gradient, norms=run.norms + x * x, rss=rss)

        run = lax.fori_loop(run.size, size, add_row, run)
        root, cap = jnp.sqrt(jnp.maximum(size.astype(X.dtype), shortest)), at(rss_caps, i)
        run, settled = _descend(run, X, anchor, direction, weights, root, tolerance, cap - run.lead)
        lead = jnp.where((direction < 0) & (cap < jnp.inf), cap - run.rss - NEAR_TIE, 0)
        run = run._replace(lead=jnp.maximum(run.lead, lead))
        b, witness = run.coefficients, jnp.stack(run.witness)
        penalty, active = total(root * weights * abs(b), (b != 0).astype(X.dtype))
        solution = settled, run.rss, penalty, active, b, witness
        # An index past the end of the coefficients is moved to their last, spare row.
        return run, tuple(put(old, i, new) for old, new in zip(outputs, solution, strict=True))

    capacity = len(anchors)
    outputs = jnp.zeros(capacity, bool), *[jnp.zeros(capacity, X.dtype)] * 3
    outputs += tuple(jnp.zeros((MOST_KEPT + 1, size), X.dtype) for size in (p, 3))
    return as_one_loop(lambda: lax.fori_loop(count * 0, count, answer, (empty, outputs))[1])


def coordinate_move(coefficient: Array, gradient: Array, norm: Array, limit: Array) -> Array:
    """Return the change in one coefficient that minimises the objective, the others held."""
    pull = gradient + norm * coefficient
    return (pull - jnp.clip(pull, -limit, limit)) * jnp.where(norm > 0, 1 / norm, 0) - coefficient


def witness_of(b: Array, gradient: Array, rss: Array, weights: Array) -> Witness:
    """Any intercept must be at its best."""
    ratios = jnp.where(weights > 0, abs(gradient) / weights, 0)
    return Witness(rss, total(b * gradient)[0], largest(ratios))


def least_rss(rss: Array, penalty: Array, root: Array, witness: Witness) -> Array:
    """Bound the RSS at the optimum, from a fit's own RSS and penalty. `root` scales the weights.

    Both the primal and the dual are strongly convex in the residuals. So with the fit's residuals
    r, a point u that the dual allows, and the optimum's residuals z,

        |z - r|^2 + |z - u|^2 <= 2 gap,

    and z lies in a ball about (r + u) / 2. The witness gives u, with zeros in the rows it lacks.
    """
    xp = namespace(rss)
    scale = root / xp.maximum(witness.worst, root)
    inner, squares = scale * witness.rss, scale**2 * witness.rss  # r' u, and u' u
    gap = rss / 2 + penalty - (inner - squares / 2 + scale * witness.overlap)
    centre = xp.sqrt((rss + 2 * inner + squares).clip(min=0)) / 2
    radius = xp.sqrt((gap - (rss - 2 * inner + squares) / 4).clip(min=0))
    return (centre - radius).clip(min=0) ** 2


def _with_gram_row(run: Run, j: Array, X: Array, anchor: Array, direction: Array) -> Run:
    """Add the rows that row j of the Gram matrix lacks: several in each pass, and then the rest."""
    done = at(run.covered, j)
    first = jnp.where(direction > 0, anchor + done, anchor + 1 - run.size)
    end = first + run.size - done

    def in_passes(count: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        def add_rows(state: tuple[Array, Array]) -> tuple[Array, Array]:
            start, gram = state
            column = lax.dynamic_slice(X, (start, j), (count, 1), allow_negative_indices=False)
            factors, row = materialise(column[:, 0]), at(gram, j)
            for k, x in enumerate(window(X, start, count)):
                row += factors[k] * x
            return start + count, put(gram, j, row)

        return lax.while_loop(lambda state: state[0] + count <= end, add_rows, state)

    def clear_row(_: Array, gram: Array) -> Array:
        return put(gram, j, jnp.zeros_like(run.norms))

    # A row that covers nothing still holds the last run's. A condition would copy the matrix.
    gram = lax.fori_loop(done, jnp.ones_like(done), clear_row, run.gram)
    _, gram = in_passes(1, in_passes(ROWS_PER_PASS, (first, gram)))
    return run._replace(gram=gram, covered=put(run.covered, j, run.size))


def _descend(
    run: Run,
    X: Array,
    anchor: Array,
    direction: Array,
    weights: Array,
    root: Array,
    tolerance: Array,
    cap: Array,
) -> tuple[Run, Array]:
    limits, rounding = root * weights, 16 * jnp.finfo(X.dtype).eps

    def is_hopeless(b: Array, rss: Array, witness: Witness) -> Array:
        return least_rss(rss, total(limits * abs(b))[0], root, witness) > cap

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
            coefficients, gradient, rss, biggest = state
            j = at(working, count - 1 - k)  # the intercept comes last, as `dual_value` needs
            b, g, norm = at(coefficients, j), at(gradient, j), at(run.norms, j)
            move = coordinate_move(b, g, norm, at(limits, j))
            b, g, move = materialise((b, g, move))  # read first: the vectors then change in place
            rss += move * (move * norm - 2 * g)
            size = jnp.where(abs(move) > rounding * abs(b), move**2 * norm, 0)
            gradient -= move * at(run.gram, j)
            return put(coefficients, j, b + move), gradient, rss, jnp.maximum(biggest, size)

        def sweep(state: tuple) -> tuple:
            start = *state[:3], cap.clip(0, 0)
            b, g, rss, biggest = lax.fori_loop(count * 0, count, update, start)

            def bounded() -> tuple[Witness, Array]:
                witness = witness_of(b, g, rss, weights)
                return witness, is_hopeless(b, rss, witness)

            witness, hopeless = lax.cond(rss > cap, bounded, lambda: (nothing, False))
            is_done = hopeless | (biggest <= tolerance**2)
            return b, g, rss, witness, is_done, hopeless, state[-1] + 1

        nothing = jax.tree.map(jnp.zeros_like, run.witness)
        start = run.coefficients, run.gradient, run.rss, nothing, False, False, sweeps
        stop = jnp.minimum(sweeps + SWEEPS_PER_ROUND + sweeps // 2, MOST_SWEEPS)
        b, g, rss, witness, _, hopeless, sweeps = lax.while_loop(
            lambda s: ~s[4] & (s[-1] < stop), sweep, start
        )
        witness = lax.cond(cap == jnp.inf, partial(witness_of, b, g, rss, weights), lambda: witness)
        run = run._replace(coefficients=b, gradient=g, rss=rss, witness=witness)
        return run, unsettled(run, hopeless), sweeps

    # A shorter segment's witness often shows that this fit is hopeless too, with no sweep at all.
    is_above = partial(is_hopeless, run.coefficients, run.rss, run.witness)
    start = run, unsettled(run, lax.cond(run.rss > cap, is_above, lambda: False)), jnp.int32(0)
    run, wrong, _ = lax.while_loop(lambda s: s[1].any() & (s[2] < MOST_SWEEPS), one_round, start)
    return run, ~wrong.any()
