"""Maximum pairwise Bayes factors for a change between two neighbouring windows.

Kim, Lee and Lin, "Bayesian optimal change point detection in high dimension". At the split v,
the block A is the w rows before it, B the w rows from it on, and Z both. Curves are indexed by v
and mean something from w to n - w; the window and the length may be traced values.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.kernels import as_one_step
from jaxcpd.stats.columns import as_columns, at_least_float32
from jaxcpd.stats.cumulative import prefix_sums
from jaxcpd.stats.indexing import at, largest, materialise, put, varying_like, window

TARGETS_PER_TILE = 8
LEAST_RATIO = 1e-18


def mean_log_bf(X: ArrayLike, window: int, alpha: ArrayLike) -> Float[Array, " n-2w+1"]:
    """Return the log Bayes factor for a change in the mean, at the splits w to n - w.

        log BF = prior + w * max over columns of log(SS(Z) / (SS(A) + SS(B)))

    Args:
        X: Rows are time.
        window: w, the rows on each side of a split. It is static.
        alpha: The prior's exponent. A larger one lowers the whole curve.

    Returns:
        n - 2 w + 1 values.

    >>> steps = jnp.repeat(jnp.array([0.0, 5.0]), 20) + jnp.sin(jnp.arange(40.0))
    >>> 10 + int(mean_log_bf(steps, 10, 2.0).argmax())
    20
    """
    X, dtype = _checked(X, window)
    curve = mean_curve(X, window)[window : len(X) - window + 1]
    return (log_prior(window, X.shape[1], alpha) + curve).astype(dtype)


def covariance_log_bf(
    X: ArrayLike, window: int, alpha: ArrayLike, a0: ArrayLike = 0.01, b0: ArrayLike = 0.01
) -> Float[Array, " n-2w+1"]:
    """Return the log Bayes factor for a change in the covariance of centred X, at w to n - w.

    With T = b0 + half the residual sum of squares of column i on column j,

        log BF = prior + constant
                 + max over i != j of (w + a0) log T(Z) - (w/2 + a0) (log T(A) + log T(B))

    A single column is tested for its variance. Memory grows as n p, not as p^2.

    Args:
        X: Rows are time.
        window: w, the rows on each side of a split. It is static.
        alpha: The prior's exponent. A larger one lowers the whole curve.
        a0, b0: The shape and rate of the inverse gamma prior on a variance.

    Returns:
        n - 2 w + 1 values.

    >>> x = jnp.repeat(jnp.array([1.0, 30.0]), 20) * (-1) ** jnp.arange(40)
    >>> 10 + int(covariance_log_bf(x, 10, 2.0).argmax())
    20
    """
    X, dtype = _checked(X, window)
    curve = covariance_curve(X, len(X), window, (a0, b0), (0, X.shape[1]))
    constant = log_prior(window, X.shape[1], alpha) + covariance_constant(window, a0, b0)
    return (constant + curve[window : len(X) - window + 1]).astype(dtype)


def log_prior(w: int, p: int, alpha: Any, xp: Any = jnp) -> AnyArray:
    """Return log(g / (1 + g)) / 2 with g = max(w, p)^-alpha."""
    return -xp.logaddexp(0, alpha * xp.log(float(max(w, p)))) / 2


def covariance_constant(w: Any, a0: Any, b0: Any) -> Array:
    return 2 * gammaln(w / 2 + a0) - gammaln(w + a0) - gammaln(a0) + a0 * jnp.log(b0)


def mean_curve(X: Float[Array, "n p"], w: Any) -> Float[Array, " n"]:
    """Slide both blocks along, by Welford's update, in which a level far from 0 costs no digits."""
    size, rounding = jnp.asarray(w, X.dtype), 8 * jnp.finfo(X.dtype).eps

    @as_one_step
    def slide(state: tuple[Array, ...], t: Array) -> tuple[tuple[Array, ...], Array]:
        old_a, old_b, within, peak = state
        leaving, crossing, new = (at(X, jnp.maximum(t - k * w, 0)) - X[0] for k in (2, 1, 0))
        a = old_a + (crossing - leaving) * (1 / size)
        b = old_b + (new - crossing) * (1 / size)
        within += (crossing - leaving) * (crossing - a + leaving - old_a)
        within += (new - crossing) * (new - b + crossing - old_b)
        a, b, within, peak = state = materialise((a, b, within, jnp.maximum(peak, new**2)))
        ratios = (a - b) ** 2 / jnp.where(peak > 0, jnp.maximum(within, rounding * size * peak), 1)
        return state, largest(materialise(ratios))

    start: tuple = (jnp.zeros_like(X[0]),) * 4
    by_last_row = lax.scan(slide, start, jnp.arange(len(X)))[1]
    splits = jnp.minimum(jnp.arange(len(X)) + w - 1, len(X) - 1)
    return _mean_evidence(at(by_last_row, splits), size)


def mean_curve_at_once(X: Float[Array, "n p"], w: Any) -> Float[Array, " n"]:
    """As `mean_curve`, from differences of prefix sums, which lose digits to a large level."""
    size, numbers = jnp.asarray(w, X.dtype), jnp.finfo(X.dtype)
    sums, squares = (prefix_sums(x, wide=True) for x in (X, X**2))
    start, split, end = (jnp.clip(jnp.arange(len(X)) + k * w, 0, len(X)) for k in (-1, 0, 1))
    a = (at(sums, split) - at(sums, start)) / size
    b = (at(sums, end) - at(sums, split)) / size
    within = at(squares, end) - at(squares, start) - size * (a**2 + b**2)
    rounding = 8 * numbers.eps * at(squares, end) + numbers.tiny
    return _mean_evidence(((a - b) ** 2 / jnp.maximum(within, rounding)).max(axis=1), size)


def _mean_evidence(ratio: Array, w: Array) -> Array:
    """From the squared difference of the blocks' means, over SS(A) + SS(B)."""
    return w * jnp.log1p(w / 2 * ratio)


def covariance_curve(
    X: Float[Array, "rows p"],
    n: Any,
    w: Any,
    prior: Any,
    targets: Any,
    peak_only: Any = False,
    at_once: int | None = None,
) -> Float[Array, " rows"]:
    """Return the largest `pair_evidence` of a range of `targets` on any other column.

    With `peak_only` the curve is right at its maximum, and may be too low elsewhere. An
    accelerator takes so many targets `at_once`, and a CPU a few, most of which a bound spares.
    """
    first, last = targets
    if X.shape[1] == 1:
        X, last = jnp.hstack([X, 0 * X]), 1
    p, size = X.shape[1], min(at_once or TARGETS_PER_TILE, X.shape[1])
    rows, totals = jnp.arange(len(X)), prefix_sums(X**2, at_once is not None)
    before, here, after = (at(totals, jnp.clip(rows + k * w, 0, len(X))) for k in (-1, 0, 1))
    squares = materialise(jnp.stack([here - before, after - here, after - before], axis=1))
    inverses = materialise(guarded_inverse(squares, totals[-1][None, None]))

    half, a0, b0 = varying_like(X, [jnp.asarray(x, X.dtype) for x in (w / 2, *prior)])

    no_products = jnp.zeros_like(X, shape=(size, p))  # under `shard_map` it varies as X does

    @as_one_step
    def one_tile(tile: Array, best_so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        top = jnp.minimum(first + tile * size, p - size)
        others = (top + jnp.arange(size))[:, None] != jnp.arange(p)[None]
        others = materialise(others.astype(X.dtype))

        def products(t: Array) -> Array:
            x = jnp.where(t < 0, 0, at(X, jnp.maximum(t, 0)))
            return materialise(window(x, top, size))[:, None] * materialise(x)[None]

        @as_one_step
        def slide(t: Array, grams: tuple[Array, Array]) -> tuple[Array, Array]:
            crossing = products(t - w)
            return grams[0] + crossing - products(t - 2 * w), grams[1] + products(t) - crossing

        @as_one_step
        def one_split(v: Array, state: tuple) -> tuple:
            grams, (best, peak) = materialise(slide(v + w - 1, state[0])), state[1]
            tile_squares = window(at(squares, v), top, size, 1)[..., None]
            blocks = *grams, tile_squares, at(inverses, v)[:, None], b0
            # A column on itself gets a ratio whose logarithm, and so whose gradient, is finite.
            ratios = materialise(others * pair_ratios(*blocks)[0] + LEAST_RATIO)
            record = at(best, v)

            def exact() -> Array:
                evidence = pair_evidence(ratios, pair_ratios(*blocks)[1], half, a0)
                if at_once:
                    return jnp.maximum(record, evidence.max())
                by_column = functools.reduce(jnp.maximum, materialise(evidence))
                return jnp.maximum(record, largest(by_column))

            if at_once:
                record = exact()
            else:  # T(Z) >= b0 bounds the evidence, so most tiles need no logarithm of their own.
                bound = pair_evidence(largest(functools.reduce(jnp.maximum, ratios)), b0, half, a0)
                record = lax.cond(bound > jnp.where(peak_only, peak, record), exact, lambda: record)
            return grams, (put(best, v, record), jnp.maximum(peak, record))

        grams = lax.fori_loop(w * 0, 2 * w - 1, slide, (no_products, no_products))
        return lax.fori_loop(w, n - w + 1, one_split, (grams, best_so_far))[1]

    tiles, nothing = -(-(last - first) // size), jnp.full_like(X[:, 0], -jnp.inf)
    return lax.fori_loop(tiles * 0, tiles, one_tile, (nothing, nothing[0]))[0]


def pair_ratios(
    A: AnyArray, B: AnyArray, squares: AnyArray, inverses: AnyArray, b0: Any, xp: Any = jnp
) -> tuple[AnyArray, AnyArray]:
    """Return T(Z)^2 / (T(A) T(B)) and T(Z), from G_ij and the three blocks' G_ii and 1 / G_jj."""
    left_over = (squares[k] - cross**2 * inverses[k] for k, cross in enumerate((A, B, A + B)))
    in_a, in_b, in_z = (b0 + xp.maximum(rss, 0) / 2 for rss in left_over)
    return in_z**2 / (in_a * in_b), in_z


def pair_evidence(
    ratio: AnyArray, joint: AnyArray, half_window: Any, a0: Any, xp: Any = jnp
) -> AnyArray:
    return (half_window + a0) * xp.log(ratio) - a0 * xp.log(joint)


def guarded_inverse(squares: AnyArray, total: AnyArray, xp: Any = jnp) -> AnyArray:
    """Return 1 / a sum of squares, or 0 if the column is flat up to the rounding of its `total`."""
    flat = squares <= 64 * xp.finfo(squares.dtype).eps * total
    return xp.where(flat, 0, 1 / xp.where(flat, 1, squares))


def locally_centred(X: Float[Array, "rows p"], n: Any, w: Any, wide: bool) -> Array:
    """Take off the moving average of half-width w // 2, and scale each column. Later rows are 0."""
    rows, totals = jnp.arange(len(X)), prefix_sums(X, wide)
    start = jnp.clip(rows - w // 2, 0, n - 1)
    end = jnp.minimum(rows + w // 2 + 1, n)
    centred = X - (at(totals, end) - at(totals, start)) / (end - start).astype(X.dtype)[:, None]
    centred = materialise(jnp.where((rows < n)[:, None], centred, 0))
    spread = jnp.sqrt((centred**2).sum(axis=0, keepdims=True) / jnp.asarray(n, X.dtype))
    return centred / jnp.maximum(spread, 1e-6)


def _checked(X: ArrayLike, w: int) -> tuple[Array, Any]:
    """Return the columns to compute with, and the type of the answer."""
    X = as_columns(X)
    if not 2 <= w <= len(X) // 2:
        raise ValueError(f"window must be from 2 to {len(X) // 2}, half the rows; got {w}.")
    return at_least_float32(X), X.dtype
