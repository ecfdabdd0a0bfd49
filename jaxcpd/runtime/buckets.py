"""Padding to a few sizes, because every new shape compiles again."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime import backend
from jaxcpd.runtime.threads import in_parallel

ALIGNMENT = 64


def bucket(size: int, smallest: int = 64) -> int:
    """Round up to 2^k or 1.5 * 2^k."""
    power = 1 << (max(size, smallest) - 1).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= max(size, smallest) else power


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Allocate a host array that JAX's CPU backend can read without copying it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def on_device(values: NDArray, rows: int | None = None) -> jax.Array:
    """Send `values` to the device, padded, in the working precision."""
    return jax.device_put(padded(values, rows or bucket(len(values))))


def in_chunks(
    call: Callable[..., Sequence[jax.Array]],
    fields: Sequence[NDArray],
    capacity: int,
    per_call: int | None = None,
) -> list[Any]:
    """Answer at least one request, given field by field, with `call(count, *padded_fields)`.

    The calls all have the shape `capacity`, hold up to `per_call` requests, and run in parallel.
    """
    per_call = min(per_call or capacity, capacity)

    def answer(first: int) -> list[NDArray]:
        pieces = [field[first : first + per_call] for field in fields]
        count = len(pieces[0])
        outputs = call(np.int32(count), *(padded(piece, capacity) for piece in pieces))
        return [np.asarray(output)[:count] for output in outputs]

    answers = in_parallel(answer, range(0, len(fields[0]), per_call))
    joined = [np.concatenate(pieces) for pieces in zip(*answers, strict=True)]
    return [x.astype(np.float64, copy=False) if x.dtype.kind == "f" else x for x in joined]


def padded(values: NDArray, rows: int) -> AnyArray:
    """Repeat the last row: unlike zeros, that is valid input for any function of a row."""
    dtype = backend.current().dtype if values.dtype.kind == "f" else np.int32
    result = aligned_empty((rows, *values.shape[1:]), dtype)
    result[: len(values)], result[len(values) :] = values, values[-1]
    return result
