"""Where a call runs, in what precision and in how much memory: settled once, then passed down."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.memory import MemoryBudget, chosen_budget
from jaxcpd.runtime.threads import in_parallel, jax_settings, jax_settings_now, set_to

ACCELERATOR_TILES = 16  # times a CPU's, which fit its cache

Task = TypeVar("Task")
Value = TypeVar("Value")

_chosen: ContextVar[str | None] = ContextVar("jaxcpd_backend", default=None)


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
    return set_to(_chosen, name)


def place(X: Any = None, devices: Any = None) -> "Placement":
    """Read the user's choices. Without `devices`, work runs where X is, or on JAX's default."""
    shards, default = getattr(X, "addressable_shards", ()), jax_settings_now()[-1]
    if devices is not None:
        group = DeviceGroup.of(devices)
    elif shards:
        group = DeviceGroup((shards[0].device,))
    else:
        group = DeviceGroup((default,) if isinstance(default, jax.Device) else ())
    accelerated = group.platform != "cpu" if _chosen.get() is None else _chosen.get() != "cpu"
    return Placement(accelerated, np.float32 if accelerated else np.float64, group, chosen_budget())


@dataclass(frozen=True)
class Placement:
    accelerated: bool  # if not, tiles fit a CPU's cache and NumPy takes the steps it is faster at
    dtype: type[np.floating]
    devices: DeviceGroup
    memory: MemoryBudget

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def tile_factor(self) -> int:
        return ACCELERATOR_TILES if self.accelerated else 1

    def on_cpu(self) -> "Placement":
        return replace(self, accelerated=False, dtype=np.float64)

    def active(self) -> AbstractContextManager[None]:
        """Set JAX's precision and device for a block, in this thread."""
        device = next(iter(self.devices.local), None)
        if not self.accelerated and self.devices.platform != "cpu":
            device = jax.local_devices(backend="cpu")[0]
        return jax_settings(self.dtype is np.float64, "highest", device)

    def padded(self, values: NDArray, rows: int) -> AnyArray:
        """Repeat the last row: unlike zeros, that is valid input for any function of a row."""
        dtype = self.dtype if values.dtype.kind == "f" else np.int32
        result = aligned_empty((rows, *values.shape[1:]), dtype)
        result[: len(values)], result[len(values) :] = values, values[-1]
        return result

    def on_device(self, values: NDArray, rows: int | None = None) -> jax.Array:
        """Send `values` to the device, padded, in the working precision."""
        return jax.device_put(self.padded(values, rows or bucket(len(values))))

    def in_chunks(
        self,
        call: Callable[..., Sequence[jax.Array]],
        fields: Sequence[NDArray],
        capacity: int,
        per_call: int | None = None,
    ) -> list[Any]:
        """Answer at least one request, given field by field, with `call(count, *padded_fields)`.

        The calls all have the shape `capacity`, hold up to `per_call` requests, and run at once.
        """
        per_call = min(per_call or capacity, capacity)

        def answer(first: int) -> list[NDArray]:
            pieces = [field[first : first + per_call] for field in fields]
            count = len(pieces[0])
            outputs = call(np.int32(count), *(self.padded(piece, capacity) for piece in pieces))
            return [np.asarray(output)[:count] for output in outputs]

        answers = in_parallel(answer, range(0, len(fields[0]), per_call))
        joined = [np.concatenate(pieces) for pieces in zip(*answers, strict=True)]
        return [x.astype(np.float64, copy=False) if x.dtype.kind == "f" else x for x in joined]

    def among_devices(
        self, function: Callable[[Task, "Placement"], Value], tasks: Sequence[Task]
    ) -> list[Value]:
        """Deal independent tasks out to the processes and devices. All get all the values."""
        group = self.devices

        def on_one_device(index: int) -> Value:
            turn = index // group.size % max(len(group.local), 1)
            placement = replace(self, devices=DeviceGroup(group.local[turn : turn + 1]))
            with placement.active():
                return function(tasks[index], placement)

        with group.sharing_errors():
            mine = in_parallel(on_one_device, range(group.rank, len(tasks), group.size))
        shares = group.gather(mine)
        return [shares[index % group.size][index // group.size] for index in range(len(tasks))]
