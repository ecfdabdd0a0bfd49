"""The noise that the columns share, as the principal components of their moves.

The components are found among the rows, from a matrix that adds up over tiles. So they depend on
neither the tiles nor the order of the columns.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY, namespace
from jaxcpd.wide.statistics.cleaning import Cells, Traits

MOST_FACTORS = 12
LAG = 2  # of the moves; slow factors show more over two rows than over one
MOVE_CLIP = 6.0
EDGE_MARGIN = 1.5  # over the largest eigenvalue that independent columns give
POWER_STEPS = 6


def _sampled_moves(values: Cells, rows: Int[Array, " sampled"], traits: Traits) -> Array:
    """A tied column takes no part, since a factor's noise would bury its ties."""
    moves = values[rows] - values[jnp.maximum(rows - LAG, 0)]
    return jnp.where(traits.is_tied, 0, jnp.clip(moves, -MOVE_CLIP, MOVE_CLIP))


def row_products(
    values: Cells, rows: Int[Array, " sampled"], traits: Traits
) -> Float[Array, "sampled sampled"]:
    moves = _sampled_moves(values, rows, traits)
    return moves @ moves.T


def row_components(products: AnyArray, p: AnyArray) -> AnyArray:
    """Return the (sampled, factors) weights that turn the moves into axes; 0 for no factor.

    Every row is scaled to one length, so that no step becomes a factor. A component is one if it
    passes Marchenko and Pastur's edge for the variance that the stronger ones leave.
    """
    xp, lengths = namespace(products), products.diagonal() ** 0.5
    inverse = xp.where(lengths > 0, 1 / (lengths + TINY), 0)
    cosines, count = products * inverse * inverse[:, None], (lengths > 0).sum()
    start = np.random.default_rng(0).normal(size=(len(products), MOST_FACTORS + 4))
    basis = xp.asarray(start, products.dtype)
    for _ in range(POWER_STEPS):
        basis, _ = xp.linalg.qr(cosines @ basis)
    variances, turn = xp.linalg.eigh(basis.T @ cosines @ basis)
    variances, vectors = variances[::-1][:MOST_FACTORS], (basis @ turn)[:, ::-1][:, :MOST_FACTORS]

    rank = xp.arange(MOST_FACTORS)
    left = (count - variances.cumsum() + variances) / xp.maximum(p - rank, 1)
    edge = EDGE_MARGIN * (1 + xp.sqrt(1.5 * p / xp.maximum(count, 1))) ** 2 * left
    is_factor = (variances > edge) & (4 * rank < xp.minimum(p, count)) & (variances > 1e-4 * count)
    is_factor = xp.cumprod(is_factor)
    weights = vectors * inverse[:, None] * is_factor / xp.sqrt(abs(variances) + TINY)
    return weights.astype(products.dtype)


@kernel()
def factor_scores(
    values: Cells, rows: Int[Array, " sampled"], traits: Traits, components: Array
) -> tuple[Float[Array, "rows factors"], Float[Array, "factors columns"]]:
    """Return this tile's part of the factors, and its columns' loadings."""
    loadings = components.T @ _sampled_moves(values, rows, traits)
    return values @ loadings.T, loadings


@kernel()
def without(values: Cells, terms: Float[Array, "rows terms"], coefficients: Array) -> Cells:
    return values - terms @ coefficients
