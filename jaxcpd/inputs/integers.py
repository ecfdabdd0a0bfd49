"""Integers too large for a float to tell apart, which are centred before they are cast."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import DTypeLike, NDArray

EXACT = 2**53  # float64 holds every integer up to this
FINEST = 100  # rounding steps in a column's usual step, below which the rounding would show
SAMPLED_ROWS = 1024

Origins = tuple[tuple[int, int], ...]  # a column, and what was taken off it


def origin_of(column: NDArray) -> int:
    """Return a round number near a column of integers that a cast would blur, and otherwise 0."""
    if not may_be_blurred(column[:1]):
        return 0
    low, high = int(column.min()), int(column.max())
    steps = np.diff(np.unique(column[:: len(column) // SAMPLED_ROWS + 1]))
    if low == high or high - low > EXACT:
        return 0
    if len(steps) and np.median(steps) > FINEST * np.spacing(float(abs(high))):
        return 0
    unit = 10 ** len(str(high - low))
    return int(np.sign(high)) * (min(abs(low), abs(high)) // unit * unit)


def may_be_blurred(values: NDArray) -> bool:
    if values.dtype.kind not in "iu" or values.itemsize < 8 or values.size == 0:
        return False
    return max(int(values.max()), -int(values.min())) > EXACT


def centred(values: NDArray) -> tuple[NDArray, Origins]:
    """Return (rows, columns) with any such columns counted from their origins."""
    if not may_be_blurred(values[:1]):
        return values, ()
    origins = [origin_of(column) for column in values.T]
    moved = tuple((j, origin) for j, origin in enumerate(origins) if origin)
    return (values - np.array(origins, values.dtype) if moved else values), moved


def less_origin(values: Array, origin: Array, dtype: DTypeLike) -> Array:
    """On a device: return the differences as floats. Integers are subtracted before the cast."""
    precise = jnp.promote_types(values.dtype if values.dtype.kind == "f" else float, dtype)
    rounded = values.astype(precise) - origin.astype(precise)
    if values.dtype.kind not in "iu":
        return rounded
    size = jnp.maximum(values, origin) - jnp.minimum(values, origin)  # negative if it overflows
    exact = jnp.where(values < origin, -1, 1) * size.astype(precise)
    return jnp.where(size >= 0, exact, rounded)


def note_on(origins: Origins, names: tuple[str, ...] | None, name: str) -> tuple[str, ...]:
    if not origins:
        return ()
    column, origin = origins[0]
    title = f"column {names[column]!r}" if names else f"column {column}"
    more = f", and likewise {len(origins) - 1:,} more" * (len(origins) > 1)
    return (
        f"The integers of {name} are too large for a float to tell apart. So {title} is counted "
        f"from {origin:,}{more}, and so are the levels that are reported.",
    )
