"""Which columns look periodic, and each column's harmonics."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.kernels import kernel
from jaxcpd.stats.along_time import TINY, namespace
from jaxcpd.wide.statistics.cleaning import (
    MOVE_CLIP,
    ByColumn,
    Cells,
    IsRead,
    Traits,
    moves_of,
)

BAND = 16  # frequencies
PLAIN_POWER = 12.0  # a harmonic's chi-square, which noise reaches once in 400 times
MEDIAN_POWER = 1.39  # of a chi-square with two degrees of freedom


def _clipped_moves(values: Cells, is_read: IsRead) -> Cells:
    """Return moves in which a step is no larger than noise, so that it is no part of a season."""
    moves, has_move = moves_of(values, is_read)
    limit = MOVE_CLIP * 2**0.5
    return jnp.where(has_move, jnp.clip(moves, -limit, limit), 0)


def periodicity(values: Cells, is_read: IsRead) -> ByColumn:
    """Return the logarithm of the largest power over the geometric mean of its band."""
    transform = jnp.fft.rfft(_clipped_moves(values, is_read), axis=0)[1:]
    log_power = jnp.log(transform.real**2 + transform.imag**2 + TINY)
    bands = log_power.reshape(-1, BAND, values.shape[1])
    return (bands.max(axis=1) - bands.mean(axis=1)).max(axis=0)


@kernel(reorder_sums=True)
def harmonics(
    values: Cells, is_read: IsRead, traits: Traits, solver: Float[Array, "waves rows"]
) -> Float[Array, "waves columns"]:
    """Fit the waves to the moves. A tied column gets none, since they would undo its ties."""
    counts = is_read.sum(axis=0, dtype=values.dtype)
    read_share = jnp.maximum(counts, 1) / jnp.any(solver != 0, axis=0).sum()
    coefficients = solver @ _clipped_moves(values, is_read) / jnp.minimum(read_share, 1)
    return jnp.where(traits.is_tied, 0, coefficients)


def shrunk(coefficients: AnyArray, errors: AnyArray, is_fitted: AnyArray) -> AnyArray:
    """Shrink (cosines then sines, columns), whose standard `errors` are those in white noise.

    A harmonic that a column lacks would only copy its noise and its steps into every cycle. A plain
    one stays whole. Any other gets Wiener's factor, from the median power of that harmonic in all
    columns or of all harmonics in that column.
    """
    xp, count = namespace(coefficients), len(errors) // 2
    squares = (coefficients / errors[:, None]) ** 2
    power = squares[:count] + squares[count:]
    of_harmonic = xp.median(power[:, is_fitted], axis=1, keepdims=True)
    of_column = xp.median(power, axis=0, keepdims=True)
    wiener = xp.maximum(1 - MEDIAN_POWER / (xp.maximum(of_harmonic, of_column) + TINY), 0)
    return coefficients * xp.tile(xp.where(power > PLAIN_POWER, 1, wiener), (2, 1))
