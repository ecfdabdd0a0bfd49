"""The kernels that visit every window of a tile. Windows come in groups, each of one level."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.evidence import SOME_THRESHOLD
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY
from jaxcpd.stats.indexing import at, materialise
from jaxcpd.wide.statistics.cleaning import Traits
from jaxcpd.wide.statistics.contrasts import (
    Contrasts,
    Noise,
    Prefixes,
    Windows,
    contrasts,
    z_squares,
)

GROUP = 32  # windows
SQUARE_CLIP = 16.0  # variances
PAIRED = slice(None, None, 4)  # the windows of a group whose inner products are taken
Z_CLIP = 3.0  # so that the inner products of a nearly constant column do not overflow
PLAIN_SQUARE = 9.0  # from which another width than the least noisy one may count


class Variances(NamedTuple):
    """Of each column's own contrasts. Each is (levels, columns)."""

    seen: AnyArray  # the winsorised mean square
    degrees: AnyArray  # one for all of a tile's columns, if it has no gaps
    largest: AnyArray  # square


class Pooled(NamedTuple):
    """Sums over the columns, which add up over tiles. Each starts with (groups, windows)."""

    count: AnyArray  # of the columns with readings
    total: AnyArray  # of the squared z-scores
    excess: AnyArray  # of those over the threshold


class Evidence(NamedTuple):
    """Of some changes in each column, at the width that shows it best: (changes, columns)."""

    step: AnyArray
    square: AnyArray  # of the z-score, less the penalty for the choice of that width
    choice: AnyArray


all_contrasts = kernel()(contrasts)


@kernel("levels", reorder_sums=True)
def variances(
    levels: int, found: Contrasts, windows: Windows
) -> tuple[Float[Array, "groups paired paired"], Variances]:
    """Also return the inner products of the `PAIRED` windows' standardised contrasts."""
    squares, level = found.scaled**2, windows.level[:, 0]
    membership = jax.nn.one_hot(level, levels, dtype=squares.dtype).T

    def total(values: Array) -> Array:
        return membership @ materialise(jnp.einsum("gw,gwc->gc", windows.share, values))

    degrees = total((found.information > 0).astype(squares.dtype))
    seen = total(squares) / (degrees + TINY)
    for _ in range(2):
        seen = total(jnp.minimum(squares, SQUARE_CLIP * at(seen, level)[:, None])) / (
            degrees + TINY
        )
    peaks = squares * (windows.share > 0)[..., None]
    while peaks.shape[1] > 1:  # XLA vectorises this better than a reduction over a middle axis
        peaks = jnp.maximum(*jnp.split(peaks, 2, axis=1))
    largest = jnp.zeros_like(seen).at[level].max(peaks[:, 0])
    z = found.scaled[:, PAIRED] * jax.lax.rsqrt(at(seen, level)[:, None] + TINY)
    z = jnp.clip(z, -Z_CLIP, Z_CLIP) * at(degrees >= 1, level)[:, None]
    return z @ z.mT, Variances(seen, degrees, largest)


@kernel(reorder_sums=True)
def scan(
    found: Contrasts, traits: Traits, windows: Windows, noise: Noise
) -> tuple[Pooled, Float[Array, "groups windows"]]:
    """Return the sums over this tile's columns, and each window's largest squared z-score."""
    of_groups = Noise(*at(jnp.stack(noise), windows.level[:, :1], axis=1))
    squares = materialise(z_squares(found, traits, of_groups, windows.share))
    is_tested, varies = ((x > 0).astype(squares.dtype) for x in (found.information, traits.unit))
    has_gaps = is_tested.shape[-1] > 1
    pooled = Pooled(
        count=is_tested @ varies if has_gaps else is_tested[..., 0] * varies.sum(),
        total=squares.sum(axis=2),
        excess=jnp.maximum(squares - SOME_THRESHOLD, 0).sum(axis=2),
    )
    return pooled, squares.max(axis=2)


@kernel(reorder_sums=True)
def examined(
    tile: Prefixes, windows: Windows, noise: Noise, threshold: Float[Array, " changes"]
) -> tuple[Float[Array, "changes rows"], Evidence]:
    """Test each change in each column, in (changes, widths) windows.

    The width with the least noise is free, and the others pay for their number. Also return the
    series that the columns whose square passes the `threshold` make along their steps.
    """
    found, of_windows = contrasts(tile, windows), Noise(*at(jnp.stack(noise), windows.level, 1))
    squares = z_squares(found, tile.traits, of_windows, windows.share)
    # With few degrees of freedom, even a large t is no large z.
    power = found.information / of_windows.envelope / (1 + PLAIN_SQUARE / of_windows.degrees)
    is_free = power == power.max(axis=1, keepdims=True)
    paying = squares - 2 * jnp.log(4.0 * squares.shape[1])
    merits = jnp.where(is_free, squares, jnp.where(paying > PLAIN_SQUARE, paying, -1))
    choice: Int[Array, "changes columns"] = merits.argmax(axis=1)
    steps = found.scaled / jnp.sqrt(found.information + TINY)
    step, square = jnp.take_along_axis(
        jnp.stack([steps, merits]), choice[None, :, None], 2, mode="promise_in_bounds"
    )[:, :, 0]

    direction = jnp.where(square > threshold[:, None], square / (step + TINY), 0) * tile.quantum
    sums, masses = (jnp.diff(x, axis=0).astype(step.dtype) for x in (tile.sums, tile.masses))
    values = sums / (masses * tile.mass_quantum + TINY)
    return direction @ values.T, Evidence(step, square, choice)
