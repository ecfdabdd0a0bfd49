"""The one kernel behind ESAC: sums over a block's columns, for a list of splits."""

import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int

from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.team import on_each_shard
from jaxcpd.stats.cumulative import cusum_weights
from jaxcpd.stats.indexing import at, once, put, total, window
from jaxcpd.stats.sparsity import excess

SPLITS_PER_TILE = 128


@kernel("mesh", reorder_sums=True)
def sums_by_device(mesh: Mesh | None, prefix: Array, *request: Array) -> Array:
    """Return `column_sums` of each device's columns."""
    return on_each_shard(mesh, column_sums, prefix, *request)


def column_sums(
    prefix: Float[Array, "rows columns"],
    requests: Int[Array, "4 capacity"],
    count: Int[Array, ""],
    rules: Float[Array, "2 rules levels"],
) -> Float[Array, "1+levels capacity"]:
    """Return the sum of squared CUSUMs, then each level's sum of excesses.

    A request is (start, split, end, rule), and a rule is a few levels' cuts and centres. Only the
    first `count` requests are computed, so one compiled shape serves every batch.
    """

    def fill_tile(tile: Array, sums: Array) -> Array:
        first = tile * SPLITS_PER_TILE
        start, split, end, rule = window(requests, first, SPLITS_PER_TILE, 1)
        left, right = (split - start).astype(prefix.dtype), (end - split).astype(prefix.dtype)
        per_split = (*cusum_weights(left[:, None], right[:, None]), *(at(r, rule) for r in rules))
        # Without the barrier XLA repeats these square roots for every column.
        a, b, c, cuts, centres = once(per_split)
        squares = (a * at(prefix, start) + b * at(prefix, split) + c * at(prefix, end)) ** 2
        levels = range(cuts.shape[1])
        terms = (squares, *(excess(squares, cuts[:, i, None], centres[:, i, None]) for i in levels))
        return put(sums, first, jnp.stack(total(*terms)), 1)

    rules = rules.astype(prefix.dtype)
    empty = jnp.zeros((1 + rules.shape[2], requests.shape[1]), prefix.dtype)
    return lax.fori_loop(0, -(-count // SPLITS_PER_TILE), fill_tile, empty)
