"""The precision and the tile sizes of a call, whatever the user's global settings are."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import jax
import numpy as np

from jaxcpd.runtime import team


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
    """Return the chosen backend, or the one that suits the device in use."""
    devices = team.current().local
    platform = devices[0].platform if devices else jax.default_backend()
    return _chosen.get() or (CPU if platform == "cpu" else ACCELERATOR)


@contextmanager
def using(chosen: Backend) -> Iterator[None]:
    token = _chosen.set(chosen)
    try:
        yield
    finally:
        _chosen.reset(token)


def backend(name: str) -> AbstractContextManager[None]:
    """Choose the code path for the calls inside the block. By default it suits JAX's device.

    "cpu" is float64 on the CPU, with small tiles and NumPy where that is faster. "accelerator" is
    float32 with large tiles, and runs on any device, a CPU too.

    >>> import jaxcpd as cpd
    >>> with cpd.backend("accelerator"):
    ...     cpd.esac([0] * 9 + [1] * 9).approximations
    ('Computed in float32.',)
    """
    if name not in ("cpu", "accelerator"):
        raise ValueError(f"name must be 'cpu' or 'accelerator'; got {name!r}.")
    return using(CPU if name == "cpu" else ACCELERATOR)


@contextmanager
def working_precision() -> Iterator[None]:
    """Set JAX's precision and device for the call, in this thread. Also usable as a decorator."""
    double, device = current() is CPU, next(iter(team.current().local), None)
    if double and (device.platform if device else jax.default_backend()) != "cpu":
        device = jax.local_devices(backend="cpu")[0]
    with (
        jax.enable_x64(double),
        jax.default_matmul_precision("highest"),
        jax.default_device(device),
    ):
        yield
