"""The difference between the means of two windows, and its z-score in each column."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import AnyArray, Ints
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.cumulative import prefix_sums
from jaxcpd.stats.indexing import add_up, at, materialise
from jaxcpd.wide.statistics.cleaning import ByColumn, Cells, IsRead, Traits, volatility

LARGEST_SUM = 2**30
BLOCK_ROWS = 8  # over which the volatility is kept
NEARBY_ROWS = 4  # beyond a window's ends, whose volatility counts too
VOLATILITY_ERROR = 2.3  # the standard deviation of one cell's, in Gaussian noise
LOUDNESS_MARGIN = 2.0  # the volatility of a few rows is itself unsure


class Prefixes(NamedTuple):
    """All that is kept of a tile.

    The sums are in fixed point, since in float32 a short window late in a long series is lost.
    """

    sums: Int[Array, "rows+1 columns"]  # of the values times their weights
    quantum: ByColumn
    masses: Int[Array, "rows+1 #columns"]  # of the weights, in `mass_quantum`s
    volatility: Float[Array, "blocks+1 columns"]  # about its mean, over what the weights expect
    blocks: Int[Array, ""]  # that are no padding
    traits: Traits

    @property
    def mass_quantum(self) -> float:
        return mass_quantum(len(self.sums) - 1)


class Windows(NamedTuple):
    """Each compares the rows of an inner range with the rest of an outer one.

    For a step the outer range lies before the inner. For a bend it lies around it.
    """

    outer_start: AnyArray
    outer_end: AnyArray
    inner_start: AnyArray
    inner_end: AnyArray
    level: AnyArray  # the row of `Noise` that it is judged by
    share: AnyArray  # its degrees of freedom in that level's variance; 0 if it is cut short

    @property
    def end(self) -> Ints:
        return np.maximum(self.outer_end, self.inner_end)

    def at(self, index: Ints | slice) -> "Windows":
        return Windows(*(field[index] for field in self))


class Noise(NamedTuple):
    """The variance of each column's contrasts at each level."""

    variance: AnyArray
    degrees: AnyArray
    own_limit: AnyArray  # the most that one square has added to it
    envelope: AnyArray  # the largest variance of the widths that a window's short side may have


class Contrasts(NamedTuple):
    scaled: Array  # the inner mean less the outer, times the root of the `information`
    information: Array  # its precision in white noise of unit variance; 0 without readings
    rows: Array  # the weight of the lighter side


def mass_quantum(length: int) -> float:
    """Return the step to which weights with a mean of at most 1 are rounded."""
    return length / LARGEST_SUM


def fixed_point_sums(wide: bool, values: Cells) -> tuple[Int[Array, "rows+1 columns"], ByColumn]:
    """Return the prefix sums as multiples of each column's quantum, and that quantum."""
    is_double = values.dtype == jnp.float64
    quantum = abs(values).sum(axis=0) / (LARGEST_SUM**2 if is_double else LARGEST_SUM) + TINY
    counts = jnp.round(values / quantum).astype(jnp.int64 if is_double else jnp.int32)
    return prefix_sums(counts, wide), quantum


@kernel("wide", reorder_sums=True)
def prefixes(
    wide: bool, values: Cells, is_read: IsRead, traits: Traits, weights: Int[Array, " rows"]
) -> Prefixes:
    """The `weights` are in multiples of `mass_quantum`. An accelerator sums in `wide` steps."""
    masses = jnp.where(is_read, weights[:, None], 0)
    cell_weights = masses.astype(values.dtype) * mass_quantum(len(values))
    surprise = volatility(values) * cell_weights
    surprise *= is_read.sum(axis=0) / (surprise.sum(axis=0) + TINY)
    blocks = (surprise - is_read).reshape(-1, BLOCK_ROWS, values.shape[1])
    of_blocks = add_up(blocks, axis=1)
    used = -(-(weights > 0).sum() // BLOCK_ROWS)
    sums, quantum = fixed_point_sums(wide, values * cell_weights)
    return Prefixes(
        sums, quantum, prefix_sums(masses, wide), prefix_sums(of_blocks, wide), used, traits
    )


def contrasts(tile: Prefixes, windows: Windows) -> Contrasts:
    is_nested = (windows.outer_end > windows.inner_start)[..., None]

    def sides(sums: Array) -> tuple[Array, Array]:
        inner = at(sums, windows.inner_end) - at(sums, windows.inner_start)
        outer = at(sums, windows.outer_end) - at(sums, windows.outer_start)
        return inner.astype(tile.quantum.dtype), (outer - is_nested * inner).astype(
            tile.quantum.dtype
        )

    inner_mass, outer_mass = (mass * tile.mass_quantum for mass in sides(tile.masses))
    inner_part = outer_mass / (inner_mass + outer_mass + TINY)
    information = inner_mass * inner_part
    of_inner, of_outer = (jnp.sqrt(information) / (x + TINY) for x in (inner_mass, outer_mass))
    of_inner, of_outer, inner_part, information, lighter = materialise(
        (of_inner, of_outer, inner_part, information, jnp.minimum(inner_mass, outer_mass))
    )
    inner, outer = sides(tile.sums)
    scaled = (of_inner * inner - of_outer * outer) * tile.quantum
    # The lighter side brings most of the noise.
    loudness = inner_part * _loudness(tile, windows.inner_start, windows.inner_end)
    loudness += (1 - inner_part) * _loudness(tile, windows.outer_start, windows.outer_end)
    scaled *= lax.rsqrt(1 + LOUDNESS_MARGIN * jnp.maximum(loudness, 0))
    return Contrasts(scaled, information, lighter)


def _loudness(tile: Prefixes, start: Array, end: Array) -> Array:
    """Return by how much the volatility around these rows is surely above its column's."""
    first = jnp.maximum(start - NEARBY_ROWS, 0) // BLOCK_ROWS
    last = jnp.minimum((end + NEARBY_ROWS + BLOCK_ROWS - 1) // BLOCK_ROWS, tile.blocks)
    root = lax.rsqrt((BLOCK_ROWS * jnp.maximum(last - first, 1)).astype(tile.volatility.dtype))
    first, last, root = materialise((first, last, root[..., None]))
    excess = at(tile.volatility, last) - at(tile.volatility, first)
    return (excess * root - VOLATILITY_ERROR) * root


def z_squares(found: Contrasts, traits: Traits, noise: Noise, share: Array) -> Array:
    """Return squares that follow a chi-square of one degree where nothing changes.

    `noise` is that of each window's level. The window is taken out of its own variance. Then come
    Bernstein's correction for rare events, and Wallace's for Student's degrees of freedom.
    """
    squares, own_degree = found.scaled**2, (share > 0).astype(share.dtype)[..., None]
    degrees = jnp.maximum(noise.degrees - own_degree, 1)
    total = jnp.where(own_degree > 0, (degrees + 1) * noise.variance, degrees * noise.envelope)
    others = jnp.maximum(total - own_degree * jnp.minimum(squares, noise.own_limit), total / 2)
    # One event is a blip, or the move of a value that is then held.
    held_rows = jnp.minimum(
        jnp.where(traits.has_noise & (traits.hold > 1), traits.hold, 0), found.rows
    )
    event = (traits.blip + 2**0.5 * held_rows) * materialise(lax.rsqrt(2 * found.rows + TINY))
    return (degrees - 0.5) * jnp.log(
        1 + squares / (others + degrees * event * abs(found.scaled) / 3)
    )
