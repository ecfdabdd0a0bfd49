"""The devices and processes that share a call. Alone, every combining step is the identity."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jaxcpd.runtime.threads import jax_settings_now

Value = TypeVar("Value")

AXIS = "columns"


@dataclass(frozen=True)
class DeviceGroup:
    local: tuple[Any, ...] = ()  # this process's devices; none means JAX's default
    distributed: tuple[Any, ...] = ()  # all devices, if other processes take part

    @staticmethod
    def of(devices: Any) -> "DeviceGroup":
        """From a list of JAX devices, or a number of local ones."""
        if isinstance(devices, Integral) and not isinstance(devices, bool):
            if not 1 <= int(devices) <= (count := jax.local_device_count()):
                raise ValueError(
                    f"devices={devices}, but this process has {count}. Use 1 to {count}."
                )
            devices = jax.local_devices()[: int(devices)]
        devices = tuple(devices) if isinstance(devices, Sequence) else (devices,)
        if not devices or not all(isinstance(device, jax.Device) for device in devices):
            raise ValueError(
                f"devices must be a count or a list from jax.devices(); got {devices!r:.60}."
            )
        local = tuple(dict.fromkeys(d for d in devices if d.process_index == jax.process_index()))
        processes = {device.process_index for device in devices}
        if processes == {jax.process_index()}:
            return DeviceGroup(local)
        if len(processes) < jax.process_count():
            raise ValueError("devices must be this process's own, or include every process.")
        return DeviceGroup(local, devices)

    @staticmethod
    def holding(X: Any) -> "DeviceGroup":
        """Return the devices that X lies on, or else the one that JAX takes by default."""
        if isinstance(X, jax.Array):
            return DeviceGroup(tuple(sorted(X.sharding.addressable_devices, key=lambda d: d.id)))
        default = jax_settings_now()[-1]
        default = jax.local_devices(backend=default)[0] if isinstance(default, str) else default
        return DeviceGroup(() if default is None else (default,))

    @property
    def first(self) -> Any:
        return self.local[0] if self.local else jax.local_devices()[0]

    @property
    def platform(self) -> str:
        return str(self.local[0].platform) if self.local else jax.default_backend()

    @property
    def rank(self) -> int:
        return jax.process_index() if self.distributed else 0

    @property
    def size(self) -> int:
        return jax.process_count() if self.distributed else 1

    @property
    def mesh(self) -> Mesh | None:
        return Mesh(np.array(self.local), (AXIS,)) if len(self.local) > 1 else None

    def gather(self, value: Value) -> list[Value]:
        """Return every process's `value`, in order. All must call this at the same point."""
        if not self.distributed:
            return [value]
        from jax.experimental.multihost_utils import process_allgather

        message = pickle.dumps(value)
        longest = int(process_allgather(np.int32(len(message))).max())
        padded = np.frombuffer(message.ljust(1 << max(longest.bit_length(), 12)), np.uint8)
        return [pickle.loads(row.tobytes()) for row in process_allgather(padded)]

    def sum(self, values: Any) -> Any:
        """Add in one fixed order, so that every process takes the same decisions."""
        return np.sum(self.gather(values), axis=0) if self.distributed else values

    def max(self, values: Any) -> Any:
        return np.max(self.gather(values), axis=0) if self.distributed else values

    def join(self, columns: Any) -> Any:
        """Put the processes' columns side by side."""
        return np.concatenate(self.gather(columns), axis=-1) if self.distributed else columns

    def own(self, count: int) -> slice:
        """Return where this process's `count` columns lie among all."""
        first = sum(self.gather(count)[: self.rank])
        return slice(first, first + count)

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Run local work. If it fails on one process it fails on all, so that none waits."""
        try:
            yield
        except Exception as error:
            self.gather(f"{type(error).__name__}: {error}")
            raise
        for rank, problem in enumerate(self.gather("")):
            if problem:
                raise ValueError(f"Process {rank} failed with {problem}")


def local_cpu() -> Any:
    """Return this process's CPU device, or None if JAX_PLATFORMS leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def whole(X: jax.Array) -> NDArray:
    """Return a copy on the host, however X is sharded. All processes that hold a part must call."""
    if X.is_fully_addressable:
        return np.asarray(X)
    from jax.experimental.multihost_utils import process_allgather

    with jax.set_mesh(None), jax.enable_x64(True):
        return np.asarray(process_allgather(X, tiled=True))


def by_columns(mesh: Mesh | None, values: Any) -> Any:
    """Spread the last axis, whose length the number of devices divides, over the mesh."""
    return values if mesh is None else jax.device_put(values, NamedSharding(mesh, _last(values)))


def on_each_shard(
    mesh: Mesh | None, function: Callable[..., Any], sharded: Any, *shared: Any
) -> Any:
    """Inside a kernel: apply `function` to each device's columns, and stack the answers."""
    if mesh is None:
        return function(sharded, *shared)[None]
    specs = _last(sharded), *[PartitionSpec()] * len(shared)
    local = lambda *arguments: function(*arguments)[None]  # noqa: E731
    mapped = jax.shard_map(
        local, mesh=mesh, in_specs=specs, out_specs=PartitionSpec(AXIS), check_vma=False
    )
    return mapped(sharded, *shared)


def _last(values: Any) -> PartitionSpec:
    return PartitionSpec(*[None] * (values.ndim - 1), AXIS)
