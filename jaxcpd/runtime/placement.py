"""Where a call runs, in what precision and in how much memory: settled once, then passed down."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcpd.arrays import AnyArray
from jaxcpd.runtime.buckets import aligned_empty, bucket, coarse_bucket
from jaxcpd.runtime.devices import DeviceGroup, local_cpu
from jaxcpd.runtime.forks import require_own_process
from jaxcpd.runtime.memory import MemoryBudget, chosen_budget
from jaxcpd.runtime.threads import in_parallel, jax_settings, set_to, stop_if_given_up

ACCELERATOR_TILES = 64  # times a CPU's, for work that the host lays out
TILE_SHARE = 0.5  # of a device's free memory
LARGEST_TILE = 1 << 30  # entries, so that indices fit in int32
IN_FLOAT32 = "Computed in float32."
IN_FLOAT64 = "The data is too wide for float32, so it ran in float64."
LARGEST_ROUNDING = 0.01  # in a log-likelihood: far below any penalty, and below most near ties

Task = TypeVar("Task")
Value = TypeVar("Value")

_chosen: ContextVar[tuple[str | None, str]] = ContextVar("jaxcpd_backend", default=(None, "auto"))
_one_off: ContextVar[bool] = ContextVar("jaxcpd_one_off", default=False)


class NeedsFloat64(Exception):
    """The work must start again in double precision."""


def backend(
    name: Literal["cpu", "accelerator"], *, precision: Literal["auto", "float64"] = "auto"
) -> AbstractContextManager[None]:
    """Choose the code path for the calls inside the block. By default it suits JAX's device.

    Args:
        name: "cpu" is float64 on the CPU, in loops over small tiles. "accelerator" takes few, wide
            steps, and runs on any device, a CPU too.
        precision: For the accelerator: "auto" is float32 unless that could alter the changes, or
            "float64" always, which a TPU leaves to the CPU.

    Returns:
        A context manager.

    >>> import jaxcpd as cpd
    >>> with cpd.backend("accelerator"):
    ...     cpd.esac(cpd.simulate.mean(n=60, changes=1).X).approximations
    ('Computed in float32.',)
    """
    if name not in ("cpu", "accelerator"):
        raise ValueError(f"name must be 'cpu' or 'accelerator'; got {name!r}.")
    if precision not in ("auto", "float64"):
        raise ValueError(f"precision must be 'auto' or 'float64'; got {precision!r}.")
    return set_to(_chosen, (name, precision))


def chosen_backend() -> str | None:
    return _chosen.get()[0]


def one_off() -> AbstractContextManager[None]:
    """Say that the process ends after this block, so that no later call repays any compiling."""
    return set_to(_one_off, True)


def place(X: Any = None, devices: Any = None) -> "Placement":
    """Read the user's choices. Without `devices`, work runs where X is, or on JAX's default."""
    require_own_process()
    _require_no_trace()
    name, precision = _chosen.get()
    group = DeviceGroup.holding(X) if devices is None else DeviceGroup.of(devices)
    if name == "cpu" and local_cpu() is None:
        raise ValueError('backend("cpu") needs a CPU device. Add cpu to JAX_PLATFORMS.')
    accelerated = group.platform != "cpu" if name is None else name == "accelerator"
    dtype = np.float32 if accelerated and precision == "auto" else np.float64
    is_open = name is None and devices is None
    choices = is_open, _one_off.get(), precision == "float64"
    placement = Placement(accelerated, dtype, group, chosen_budget(), *choices)
    if name == "cpu":
        return placement.on_cpu()
    return placement.in_float64() if precision == "float64" else placement


def _require_no_trace() -> None:
    try:
        with jax.set_mesh(None):  # JAX refuses this under any transformation
            pass
    except ValueError:
        raise ValueError(
            "This function searches in Python, so it cannot run under jit, vmap or grad. Use "
            "jaxcpd.traced.esac, jaxcpd.traced.pelt or jaxcpd.traced.binseg there."
        ) from None


@dataclass(frozen=True)
class Placement:
    accelerated: bool  # if not, tiles fit a CPU's cache and NumPy takes the steps it is faster at
    dtype: type[np.floating]
    devices: DeviceGroup
    memory: MemoryBudget
    automatic: bool  # whether the user left the choice of device open
    one_off: bool  # whether compiled code would be used by this call alone
    insists_on_float64: bool

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def tile_factor(self) -> int:
        return ACCELERATOR_TILES if self.accelerated else 1

    def recorded(self) -> dict[str, str]:
        """Return what a Result's settings say of where it ran."""
        if not self.accelerated:
            return {"backend": "cpu", "device": "cpu"}
        return {"backend": "accelerator", "device": self.devices.platform}

    def on_cpu(self) -> "Placement":
        """Move to the CPU's path; or, where JAX has no CPU, only to float64."""
        if (cpu := local_cpu()) is None and self.devices.platform == "tpu":
            raise ValueError(
                "This work needs float64, which a TPU lacks, and JAX was started without a CPU. "
                "Add cpu to JAX_PLATFORMS, as in JAX_PLATFORMS=tpu,cpu."
            )
        if cpu is None:
            return replace(self, dtype=np.float64)
        local = self.devices.local if self.devices.platform == "cpu" else (cpu,)
        devices = replace(self.devices, local=local)
        return replace(self, accelerated=False, dtype=np.float64, devices=devices)

    def in_float64(self) -> "Placement":
        """A GPU computes in float64 at a fair speed, and a TPU does not."""
        return self.on_cpu() if self.devices.platform == "tpu" else replace(self, dtype=np.float64)

    def in_float32(self) -> "Placement":
        """For work that is sound in float32 on every device."""
        return self if self.insists_on_float64 else replace(self, dtype=np.float32)

    def on_one_device(self) -> "Placement":
        return replace(self, devices=DeviceGroup(self.devices.local[:1]))

    def require_precision(self, magnitude: float) -> None:
        """Give up float32 if a cost is a small difference of sums of this `magnitude`."""
        is_lost = self.dtype is np.float32 and not magnitude * self.eps <= LARGEST_ROUNDING
        if self.devices.max(is_lost):
            raise NeedsFloat64

    def active(self) -> AbstractContextManager[None]:
        """Set JAX's precision and device for a block, in this thread."""
        moved = not self.accelerated and self.devices.platform != "cpu"
        device = local_cpu() if moved else next(iter(self.devices.local), None)
        return jax_settings(self.dtype is np.float64, "highest", device)

    def retried(self, work: Callable[[], Value]) -> Value:
        """Run `work`, in smaller tiles if need be. Several processes could not agree on those."""
        return work() if self.devices.distributed else self.memory.retried(work)

    def tile(self, count: int, numbers_each: float) -> int:
        """Return how many of `count` entries the device can work on at once: all, or 2^k."""
        size = numbers_each * np.dtype(self.dtype).itemsize / TILE_SHARE
        room = self.memory.on_device(count * size, self.devices.first)
        if room >= count * size and count <= LARGEST_TILE:
            return count
        return 1 << max(int(min(room / size, LARGEST_TILE)).bit_length() - 1, 0)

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

        firsts = range(0, len(fields[0]), per_call)
        answers = list(map(answer, firsts)) if self.accelerated else in_parallel(answer, firsts)
        joined = [np.concatenate(pieces) for pieces in zip(*answers, strict=True)]
        return [x.astype(np.float64, copy=False) if x.dtype.kind == "f" else x for x in joined]

    def all_at_once(
        self,
        call: Callable[..., Sequence[jax.Array]],
        fields: Sequence[NDArray],
        numbers: float,
        fewest: int = 16,
    ) -> list[Any]:
        """As `in_chunks`, in one call if it fits. A request works on so many `numbers`."""
        return self.in_chunks(
            call, fields, self.tile(coarse_bucket(len(fields[0]), fewest), numbers)
        )

    def among_devices(
        self, function: Callable[[Task, "Placement"], Value], tasks: Sequence[Task]
    ) -> list[Value]:
        """Deal independent tasks out to the processes and devices. All get all the values."""
        group = self.devices
        singles = [DeviceGroup((device,)) for device in group.local] or [DeviceGroup()]
        homes = [replace(self, devices=single) for single in singles]
        own = tasks[group.rank :: group.size]

        def of_task(k: int) -> Value:
            with (home := homes[k % len(homes)]).active():
                stop_if_given_up()
                return function(own[k], home)

        def of_device(first: int) -> list[Value]:
            return [of_task(k) for k in range(first, len(own), len(homes))]

        with group.sharing_errors():
            if self.accelerated:  # a task may fill its device, so each device has one worker
                each = in_parallel(of_device, range(min(len(homes), len(own))), all_at_once=True)
                mine = [each[k % len(homes)][k // len(homes)] for k in range(len(own))]
            else:
                mine = in_parallel(of_task, range(len(own)))
        shares = group.gather(mine)
        return [shares[index % group.size][index // group.size] for index in range(len(tasks))]
