"""Contrasts between two runs of blocks, and the same in noise with random signs."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.cumulative import prefix_sums
from jaxcpd.stats.indexing import total

MODERATE_GAIN = 3.0  # a squared z-score that one column in twelve has by chance

Blocks = Float[Array, "blocks 2 d"]
Windows = Int[Array, "windows 4"]  # the blocks a:b are set against c:e


class Totals(NamedTuple):
    """Prefix sums along the blocks."""

    sums: Array
    variances: Array


@kernel("wide")
def totals_of(wide: bool, sums: Blocks, variances: Blocks) -> Totals:
    return Totals(prefix_sums(sums, wide), prefix_sums(variances, wide))


def _sides(prefix: Array, windows: Windows) -> tuple[Array, Array, Array, Array]:
    """Return the sums on the two sides, and their numbers of blocks."""
    a, b, c, e = windows.T
    left, right = ((x.astype(prefix.dtype))[:, None, None] for x in (b - a, e - c))
    return prefix[b] - prefix[a], prefix[e] - prefix[c], left, right


def contrasts(prefix: Array, windows: Windows) -> Array:
    before, after, left, right = _sides(prefix, windows)
    return after * (1 / right) - before * (1 / left)


@kernel(reorder_sums=True)
def precisions(variances: Array, usual: Array, prior: Array, windows: Windows) -> Array:
    """Return one over each contrast's variance, as in Welch's test.

    Each side is shrunk by `prior` blocks of the `usual` variance. The result is scaled so that a
    window's squared z-scores still have the mean 1.
    """
    before, after, left, right = _sides(variances, windows)
    own = before / left**2 + after / right**2
    shrunk = (before + prior * usual) / (left * (left + prior))
    shrunk += (after + prior * usual) / (right * (right + prior))
    precision = jnp.where(usual > 0, 1 / shrunk, 0)
    expected = (own * precision).sum(axis=-1, keepdims=True)
    varying = (usual > 0).sum(axis=-1, keepdims=True)
    return precision * jnp.where(expected > 0, varying / expected, 0)


def _levels(gains: Array) -> Array:
    """Return the (6, windows) statistics of both views, for a dense, sparse or single change."""
    rare = max(2 * math.log(gains.shape[-1]) - 2, MODERATE_GAIN)
    sums = total(gains, jnp.maximum(gains - MODERATE_GAIN, 0), jnp.maximum(gains - rare, 0))
    return jnp.concatenate(sums, axis=1).T


@kernel(reorder_sums=True)
def observed_levels(sums: Array, precision: Array, inflation: Array, windows: Windows) -> Array:
    return _levels(contrasts(sums, windows) ** 2 * precision / inflation).T


@kernel("wide", reorder_sums=True)
def largest_levels(
    wide: bool, noise: Blocks, precision: Array, windows: Windows, signs: Array
) -> Float[Array, "draws 6"]:
    """Return each level's largest value over the windows, for each row of `signs`."""

    def of_draw(signs: Array) -> Array:
        sums = prefix_sums(signs[:, None, None] * noise, wide)
        return _levels(contrasts(sums, windows) ** 2 * precision).max(axis=1)

    return jax.vmap(of_draw)(signs) if wide else jax.lax.map(of_draw, signs)


@kernel(reorder_sums=True)
def z_scores(sums: Blocks, variances: Blocks, inflation: Array, weights: Array) -> Array:
    """Return the z-scores of contrasts that are given by their (contrasts, blocks) weights."""
    variance = inflation * jnp.tensordot(weights**2, variances, 1)
    return jnp.tensordot(weights, sums, 1) / jnp.sqrt(jnp.where(variance > 0, variance, jnp.inf))


@kernel(reorder_sums=True)
def residual_noise(sums: Blocks, prefix: Array, segments: Array) -> tuple[Blocks, Array]:
    """Return the blocks less their segments' means, and each column's long-run inflation.

    `segments` has the first and last-plus-one block of each block's segment; they are equal for a
    block in none. The residuals are taken as an AR(1). A column has the factor of all together,
    unless its own is larger beyond sampling error.
    """
    start, end = segments.T
    lengths = (end - start).astype(sums.dtype)
    is_used = lengths > 1
    means = (prefix[end] - prefix[start]) / jnp.maximum(lengths, 1)[:, None, None]
    unbiasing = jnp.where(is_used, jnp.sqrt(lengths / (lengths - 1)), 0)
    residuals = (sums - means) * unbiasing[:, None, None]
    count = jnp.maximum(is_used.sum(), 1)
    squares = (residuals**2).sum(axis=0)
    bias = jnp.where(is_used, 1 / lengths, 0).sum() / count  # from taking off the means
    own = (residuals[1:] * residuals[:-1]).sum(axis=0) / jnp.where(squares > 0, squares, 1) + bias
    pooled = own.mean(axis=-1, keepdims=True, where=squares > 0)
    correlation = jnp.maximum(jnp.nan_to_num(pooled), own - 2 / jnp.sqrt(count)).clip(0, 0.9)
    return residuals, (1 + correlation) / (1 - correlation)
