"""Padding to a few sizes, because every new shape compiles again."""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

ALIGNMENT = 64


def bucket(size: int, smallest: int = 64) -> int:
    """Round up to 2^k or 1.5 * 2^k."""
    power = 1 << (max(size, smallest) - 1).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= max(size, smallest) else power


def coarse_bucket(size: int, smallest: int = 16) -> int:
    """Round up to 2^k, for counts that differ from one call to the next."""
    return 1 << (max(size, smallest) - 1).bit_length()


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Allocate a host array that JAX's CPU backend can read without copying it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, buffer=raw, offset=-raw.ctypes.data % ALIGNMENT)
