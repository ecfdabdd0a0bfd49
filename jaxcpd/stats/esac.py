"""ESAC's score: thresholded sums of squared CUSUMs, over a grid of sparsity levels.

Moen, Glad and Tveten, "Efficient sparsity adaptive changepoint estimation".
"""

import math
from collections.abc import Iterable
from functools import lru_cache, partial, reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.runtime.devices import on_each_shard
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.columns import as_shifted_columns, at_least_float32
from jaxcpd.stats.cumulative import cusum, cusum_weights
from jaxcpd.stats.indexing import at, materialise, put, total, window

SPLITS_PER_TILE = 128  # at most
CELLS_PER_TILE = 1 << 14
FEW_LEVELS = 2  # whose running sums fit in the registers as they are


class SparsityGrid(NamedTuple):
    """One entry per level: the dense level first, then the sparse ones down to one column."""

    sparsities: Ints
    cuts: Floats  # a^2: a column counts when its squared CUSUM is above this
    centres: Floats  # nu(a) = E[Z^2 given |Z| > a]
    penalties: Floats  # those of the authors' package


@lru_cache(maxsize=1024)
def sparsity_grid(n: int, p: int) -> SparsityGrid:
    """Return the levels for n rows and p columns, as NumPy constants.

    With L = 4 log n, the sparse level t has a^2 = 2 log(e p L / t^2) and the penalty
    t a^2 / 2 + L. The dense level has a = 0 and the penalty 1.5 (sqrt(p L) + L).

    Args:
        n, p: The rows and columns of the series.

    Returns:
        The `sparsities`, `cuts`, `centres` and `penalties`, with the dense level first.

    >>> sparsity_grid(500, 1000).sparsities
    array([1000,   64,   32,   16,    8,    4,    2,    1])
    """
    log_n = math.log(max(n, 2))
    L = 4 * log_n
    largest = max(1, int(min(p, math.sqrt(p * log_n))))
    t = 2 ** np.arange(largest.bit_length())[::-1]
    cuts = np.append(0.0, 2 * np.log(math.e * p * L / t**2))
    grid = SparsityGrid(
        sparsities=np.append(p, t),
        cuts=cuts,
        centres=np.array([_mean_square_beyond(math.sqrt(cut)) for cut in cuts]),
        penalties=np.append(1.5 * (math.sqrt(p * L) + L), t * cuts[1:] / 2 + L),
    )
    for shared in grid:
        shared.flags.writeable = False
    return grid


def excess(
    squared_cusum: AnyArray, cut: AnyArray, centre: AnyArray, xp: AnyArray = jnp
) -> AnyArray:
    """Return what a column adds to a level's score."""
    return xp.where(squared_cusum > cut, squared_cusum - centre, 0)


def esac_score(X: ArrayLike, penalties: ArrayLike | None = None) -> Float[Array, "n-1 levels"]:
    """Return each level's score at each split of X, whose noise must have unit scale.

        score(v, t) = sum over columns with C(v)^2 > a_t^2 of (C(v)^2 - nu(a_t)) - penalty_t

    Args:
        X: Rows are time.
        penalties: One for each level of `sparsity_grid`; by default its own.

    Returns:
        An (n - 1, levels) array, whose row v - 1 is the split v.

    >>> int(esac_score(jnp.repeat(jnp.array([0.0, 4.0]), 30)).max(axis=1).argmax()) + 1
    30
    """
    import chex  # slow to import

    given = as_shifted_columns(X)
    X = at_least_float32(given)
    grid = sparsity_grid(*X.shape)
    squares = cusum(X) ** 2
    sparse = zip(grid.cuts[1:].tolist(), grid.centres[1:].tolist(), strict=True)
    terms = [squares - 1, *(excess(squares, cut, centre) for cut, centre in sparse)]
    chosen = jnp.asarray(grid.penalties if penalties is None else penalties, X.dtype)
    chex.assert_shape(jnp.atleast_1d(chosen), (..., {1, len(grid.cuts)}), exception_type=ValueError)
    scores = jnp.stack([term.sum(axis=1) for term in terms], axis=1) - jnp.atleast_2d(chosen)
    return scores.astype(given.dtype)


def penalised(sums: Iterable[AnyArray], penalties: Iterable[AnyArray]) -> list[AnyArray]:
    """Return each level's scores. A level with no column over its cut cannot locate a change."""
    (dense, dense_penalty), *sparse = zip(sums, penalties, strict=True)
    where = namespace(dense).where
    return [dense - dense_penalty, *(where(x == 0, -np.inf, x - penalty) for x, penalty in sparse)]


def best_score(sums: Iterable[AnyArray], penalties: Iterable[AnyArray]) -> AnyArray:
    """Return ESAC's score, the best over the levels."""
    scores = penalised(sums, penalties)
    return reduce(namespace(scores[0]).maximum, scores)


def level_sums(
    prefix: Float[Array, "rows columns"],
    start: Int[Array, " splits"],
    split: Int[Array, " splits"],
    end: Int[Array, " splits"],
    cuts: Float[Array, "#splits levels"],
    centres: Float[Array, "#splits levels"],
    parts: int = 1,
) -> list[Float[Array, " splits"]]:
    """Return each split's sum of squared CUSUMs, then each sparse level's sum of excesses.

    A CPU reads the columns as several `parts` side by side, so that it needs fewer running sums
    than it has registers. With a part for each column, its vectors run along the splits.
    """
    left = (split - start).astype(prefix.dtype)
    right = (end - split).astype(prefix.dtype)
    # Without the barrier XLA repeats these square roots for every column.
    a, b, c, cuts, centres = materialise((*cusum_weights(left, right), cuts.T, centres.T))
    is_by_column = parts == prefix.shape[1]
    if not is_by_column:
        a, b, c, cuts, centres = (x[..., None] for x in (a, b, c, cuts, centres))

    def terms(columns: Array) -> list[Array]:
        squares = (a * at(columns, start) + b * at(columns, split) + c * at(columns, end)) ** 2
        return [squares, *(excess(squares, *rule) for rule in zip(cuts, centres, strict=True))]

    pieces = list(prefix.T) if is_by_column else jnp.split(prefix, parts, axis=1)
    sums = [reduce(add, level) for level in zip(*map(terms, pieces), strict=True)]
    return sums if is_by_column else list(total(*sums))


@kernel("mesh", "wide", reorder_sums=True)
def sums_by_device(mesh: Mesh | None, wide: bool, prefix: Array, *request: Array) -> Array:
    """Return `column_sums` of each device's columns."""
    return on_each_shard(mesh, partial(column_sums, wide), prefix, *request)


def column_sums(
    wide: bool,
    prefix: Float[Array, "rows columns"],
    requests: Int[Array, "4 capacity"],
    count: Int[Array, ""],
    rules: Float[Array, "2 rules levels"],
) -> Float[Array, "1+levels capacity"]:
    """Return `level_sums` in one `wide` step, or a tile at a time as suits a CPU.

    A request is (start, split, end, rule), and a rule is a few levels' cuts and centres. Only the
    first `count` requests are computed, so one compiled shape serves every batch.
    """

    def answer(requests: Array, parts: int) -> Array:
        start, split, end, rule = requests
        cuts, centres = at(rules[0], rule), at(rules[1], rule)
        return jnp.stack(level_sums(prefix, start, split, end, cuts, centres, parts))

    @as_one_step
    def fill_tile(tile: Array, sums: Array) -> Array:
        first = tile * size
        return put(sums, first, answer(window(requests, first, size, 1), parts), 1)

    rules = rules.astype(prefix.dtype)
    if wide:
        return answer(requests, parts=1)
    parts = 1 if prefix.shape[1] % 32 or rules.shape[2] <= FEW_LEVELS else 2
    size = min(SPLITS_PER_TILE, coarse_bucket(CELLS_PER_TILE // prefix.shape[1]))
    empty = jnp.zeros((1 + rules.shape[2], requests.shape[1]), prefix.dtype)
    return as_one_loop(lambda: lax.fori_loop(0, -(-count // size), fill_tile, empty))


def _mean_square_beyond(a: float) -> float:
    density = math.exp(-a * a / 2) / math.sqrt(2 * math.pi)
    return 1 + a * density / (math.erfc(a / math.sqrt(2)) / 2)
