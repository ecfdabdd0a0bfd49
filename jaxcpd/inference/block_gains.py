"""The gain of each split of blocks of features, in the data and in draws without a change.

With block sums H, the similarity of blocks is G = HH' (HH' + ridge)^-1, and the gain of a split is
u'Gu for its contrast u.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.keys import draw_keys

VARIANCE_FLOOR = 0.01  # of a row's: a cycle's blocks can all be alike, up to a slow beat
MOST_MEMORY = 0.95
MEMORY_BIAS = 4  # over the blocks: what two means and a search take off a correlation


class Scan(NamedTuple):
    """How one family of features is tested."""

    blocks: int = 64
    shortest_block: int = 1
    ridge: float = 1.0  # times the mean eigenvalue of HH'
    band: int = 0  # blocks that are so near share rows of the data, and are not compared
    has_memory: bool = True  # if so, the blocks lose their AR(1) memory
    exchangeable: bool = False  # if so, they are permuted, which can confirm a few of them


def whitened(sums: Float[Array, "blocks d"], count: Array, ridge: float) -> Array:
    """Return W with G = WW', and no more columns than rows."""
    h, shrinkage = _standard(sums, count, ridge)
    if h.shape[1] > len(h):  # the same Gram matrix from fewer columns
        h = _factor(h @ h.T, 0.01 * shrinkage) * (jnp.arange(len(h)) < count)[:, None]
    return solve_triangular(_factor(h.T @ h, shrinkage), h.T, lower=True).T


def similarity(sums: Float[Array, "blocks d"], count: Array, ridge: float) -> Array:
    if sums.shape[1] <= len(sums):
        W = whitened(sums, count, ridge)
        return W @ W.T
    (h, shrinkage), identity = _standard(sums, count, ridge), jnp.eye(len(sums), dtype=sums.dtype)
    root = solve_triangular(_factor(h @ h.T, shrinkage), identity, lower=True)
    return identity - shrinkage * root.T @ root


def signed_gains(G: Array, count: Array, signs: Float[Array, "draws blocks"], band: int) -> Array:
    """Return u'Gu for each draw and split, without the diagonal: no single block is evidence."""
    block = jnp.arange(len(G))
    is_data = block < count
    # Centring made all blocks unlike each other, which random signs would not repeat.
    G = G + jnp.trace(G) / (count * (count - 1))
    upper = jnp.triu(G, band + 1) * is_data[None]
    up_to = jnp.triu(jnp.ones_like(G))
    within = (2 * signs * (signs @ upper)) @ up_to
    with_all = (signs * (signs @ (upper + upper.T))) @ up_to
    share = ((block + 1) / count).astype(G.dtype)[None]
    quadratic = within - 2 * share * with_all + share**2 * within[:, -1:]
    return (quadratic / jnp.maximum(count * share * (1 - share), 1e-3))[:, :-1]


def permuted_gains(W: Array, count: Array, orders: Int[Array, "draws blocks"]) -> Array:
    """Return u'Gu for each order of the blocks and each split."""
    block, squares = jnp.arange(len(W)), (W**2).sum(axis=1, keepdims=True)
    W /= jnp.sqrt(squares + 0.2 * squares.sum() / count + 1e-12)  # so that no loud block leads
    W -= (block < count)[:, None] * W.sum(axis=0, keepdims=True) / count
    up_to = jnp.tri(len(W), dtype=W.dtype)
    quadratic = (jnp.tensordot(up_to, W[orders.T], 1) ** 2).sum(axis=2).T
    # The padding stays in each order, as zeros: a split of k blocks ends at the k-th real one.
    is_real = orders < count
    sizes = is_real * (is_real.astype(W.dtype) @ up_to.T).astype(jnp.int32)
    by_size = jnp.zeros((len(orders), len(W) + 1), W.dtype)
    by_size = by_size.at[jnp.arange(len(orders))[:, None], sizes].set(quadratic)
    share = (block[1:] / count).astype(W.dtype)[None]
    return by_size[:, 1:-1] / jnp.maximum(count * share * (1 - share), 1e-3)


def memory(G: Array, count: Array, split: Array, contrast: Array) -> Array:
    """Return the blocks' lag-one correlation about the split: overall, or along the change."""
    block = jnp.arange(len(G))
    sides = jnp.stack([block < split, (block >= split) & (block < count)]).astype(G.dtype)
    about = jnp.diag(sides.sum(axis=0)) - sides.T @ (sides / sides.sum(axis=1, keepdims=True))
    pooled, along = about @ G @ about, about @ (G @ contrast)
    found = jnp.maximum(
        jnp.trace(pooled, 1) / (jnp.trace(pooled) + 1e-9),
        along[1:] @ along[:-1] / (along @ along + 1e-9),
    )
    return (found + (1 + 2 * found.clip(0)) * MEMORY_BIAS / count).clip(0, MOST_MEMORY)


@kernel("scan", "draws", "at_once")
def largest_gains(
    scan: Scan, draws: int, at_once: bool, request: Array, _: Array, *tests: Array
) -> tuple[Array, ...]:
    """Return each test's largest gains, the data's first; its best split; and its block weights."""
    signs, block = _drawn_signs(request, draws, scan.blocks), jnp.arange(scan.blocks)
    keys = jax.random.uniform(draw_keys(request[:2], request[2:])[0], signs.shape, jnp.float32)
    orders = keys.at[0].set(0).argsort(axis=1)  # the sort is stable, so first the data's own

    def of_one(test: tuple[Array, ...]) -> tuple[Array, ...]:
        sums, count, allowed = (x.astype(jnp.float32) for x in test)
        is_data, barred = (block < count).astype(sums.dtype), jnp.log(allowed)[None]
        if scan.exchangeable:
            W = whitened(sums, count, scan.ridge)
            G, gains = W @ W.T, permuted_gains(W, count, orders)
        else:
            G = similarity(sums, count, scan.ridge)
            gains = signed_gains(G, count, signs[:1] if scan.has_memory else signs, scan.band)
        split = 1 + (gains + barred)[0].argmax()
        contrast = ((block < split) - split.astype(sums.dtype) / count) * is_data
        if scan.has_memory:
            previous = jnp.pad(sums[:-1], ((1, 0), (0, 0))) * is_data[:, None]
            new = sums - memory(G, count, split, contrast) * previous
            new -= is_data[:, None] * new.sum(axis=0, keepdims=True) / count
            gains = signed_gains(similarity(new, count, scan.ridge), count, signs, scan.band)
        return (gains + barred).max(axis=1), split, contrast - G @ contrast

    # On a CPU, batched LAPACK calls from several threads can deadlock.
    return jax.vmap(of_one)(tests) if at_once else jax.lax.map(of_one, tests)


def _standard(sums: Array, count: Array, ridge: float) -> tuple[Array, Array]:
    h = sums / jnp.sqrt((sums**2).sum(axis=0, keepdims=True) / count + VARIANCE_FLOOR)
    return h, ridge * (h**2).sum() / count + 1e-6


def _factor(gram: Array, shrinkage: Array) -> Array:
    return jnp.linalg.cholesky(gram + shrinkage * jnp.eye(len(gram), dtype=gram.dtype))


def _drawn_signs(request: Array, draws: int, blocks: int) -> Float[Array, "signs blocks"]:
    """The first row leaves the data as it is. `request` is a seed's two words and a round."""
    key = draw_keys(request[:2], request[2:])[0]
    signs = jax.random.rademacher(key, (draws, blocks), jnp.int32)
    return jnp.pad(signs, ((1, 0), (0, 0)), constant_values=1).astype(jnp.float32)
