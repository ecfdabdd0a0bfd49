"""The table of gradients, reduced in a few sweeps to sums over short blocks of rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Floats
from jaxcpd.gradients.rows import Rows
from jaxcpd.gradients.statistics import table
from jaxcpd.gradients.statistics.table import Components, Units
from jaxcpd.runtime.buckets import bucket

MOST_COMPONENTS, POWER_STEPS = 32, 2
SAMPLED_ROWS = 1 << 13  # for the components and the autocorrelations
MOST_AUTOCORRELATION = 0.95


class BlockTable(NamedTuple):
    """Each array is (blocks, 2, d), in two views: the gradients, and their Newton steps."""

    length: int  # the number of blocks; the rest is padding
    sums: Array
    noise: Array  # each block's first half less its second: like its sum, but free of any step
    variances: Array
    units: Units


def units_at(theta: Floats, rows: Rows, earlier: Units | None = None) -> Units:
    """Return the gradients' means and scales, with long rows shortened in the `earlier` units."""
    dtype, zeros = rows.placement.dtype, np.zeros(len(theta), rows.placement.dtype)
    earlier = earlier or Units(zeros, zeros)
    shift, squares = _swept(table.moments, rows, theta, np.inf, earlier) / rows.n
    variances = squares - shift**2
    is_varying = variances > 16 * rows.placement.eps * squares
    precision = is_varying / np.sqrt(np.where(is_varying, variances, 1))
    return Units((earlier.mean + shift).astype(dtype), precision.astype(dtype))


def block_table(theta: Floats, rows: Rows, seed: int) -> BlockTable:
    dtype = rows.placement.dtype
    units = units_at(theta, rows, units_at(theta, rows))
    components = _components(theta, rows, units, seed)
    at_one, at_two = _swept(table.variogram, rows, theta, SAMPLED_ROWS, units, components)
    # Under an AR(1), the variogram grows from lag 1 to lag 2 by the factor 1 + a.
    growth = at_two / np.where(at_one > 0, at_one, np.inf)
    autocorrelation = (growth - 1).clip(-0.5, MOST_AUTOCORRELATION).astype(dtype)

    count = rows.n // rows.block
    blocks = np.zeros((3, bucket(count, 16), 2, len(theta)), dtype)
    previous = np.zeros((2, len(theta)), dtype)
    for k, gradients in rows.gradients(theta.astype(dtype)):
        of_tile, previous = table.block_sums(
            rows.block // 2, gradients, units, components, autocorrelation, previous
        )
        first = k * rows.length // rows.block
        blocks[:, first:count][:, : of_tile.shape[1]] = np.asarray(of_tile)[:, : count - first]
    sums, noise, variances = map(jnp.asarray, blocks)
    return BlockTable(count, sums, noise, variances, units)


def _components(theta: Floats, rows: Rows, units: Units, seed: int) -> Components:
    """Find the leading principal components by subspace iteration, from random axes."""
    dtype, d = rows.placement.dtype, len(theta)
    count = max(min(MOST_COMPONENTS, d, rows.n // 32), 1)
    axes = np.random.default_rng(seed).standard_normal((count, d)).astype(dtype)
    for _ in range(POWER_STEPS + 1):
        products = _swept(table.power_step, rows, theta, SAMPLED_ROWS, units, axes)
        components = table.components_of(products.astype(dtype))
        axes = components.axes
    return components


def _swept(
    statistic: Callable[..., Array], rows: Rows, theta: Floats, most_rows: float, *given: Any
) -> Floats:
    """Add up a statistic of each tile's gradients."""
    is_real = rows.by_tile(np.ones(rows.n))
    tiles = rows.gradients(theta.astype(rows.placement.dtype), most_rows)
    each = (np.asarray(statistic(x, is_real[k], *given), np.float64) for k, x in tiles)
    return sum(each, np.zeros(()))
