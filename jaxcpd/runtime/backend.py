"""The precision and the tile sizes of a call, whatever the user's global settings are."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import jax
import numpy as np


@dataclass(frozen=True)
class Backend:
    dtype: type[np.floating]
    tile_factor: int  # a CPU wants tiles that fit its cache, and an accelerator far larger ones
    uses_numpy: bool  # for the steps where NumPy is faster than XLA on a CPU

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)


CPU = Backend(np.float64, tile_factor=1, uses_numpy=True)
ACCELERATOR = Backend(np.float32, tile_factor=16, uses_numpy=False)

_chosen: ContextVar[Backend | None] = ContextVar("jaxcpd_backend", default=None)


def current() -> Backend:
    """Return the chosen backend, or the one that suits JAX's default device."""
    return _chosen.get() or (CPU if jax.default_backend() == "cpu" else ACCELERATOR)


@contextmanager
def working_precision() -> Iterator[None]:
    """Set JAX to the backend's precision in this thread. Also usable as a decorator."""
    with jax.enable_x64(current() is CPU), jax.default_matmul_precision("highest"):
        yield
