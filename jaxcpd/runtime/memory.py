"""The memory budget: work is tiled to fit it, or refused before it starts."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from jaxcpd.messages import worded
from jaxcpd.runtime import container
from jaxcpd.runtime.threads import set_to

SHARE_OF_FREE_MEMORY = 0.8
NEVER_A_PROBLEM = 64e6  # below this, asking the system costs more than it can save
UNKNOWN_DEVICE = 4e9  # bytes, for an accelerator that does not report its memory
SMALLEST_GRANT = 1e5  # bytes, below which the tiles are not what fills a device

Value = TypeVar("Value")

_chosen: ContextVar[float | None] = ContextVar("jaxcpd_memory_budget", default=None)


@contextmanager
def memory_budget(size: float) -> Iterator[None]:
    """Limit the working memory of the calls inside the block to `size` bytes.

    The input itself is not counted. Without this, the budget is 80% of the free memory.

    Args:
        size: In bytes. Work is tiled to fit, and what cannot fit raises a `MemoryError`.

    Yields:
        Nothing: it is a context manager.

    >>> import jaxcpd as cpd
    >>> with cpd.memory_budget(2e9):
    ...     cpd.esac([0, 0, 0, 0, 5, 5, 5, 5]).change_points
    array([4])
    """
    if isinstance(size, bool) or not isinstance(size, Real) or not size > 0:
        raise ValueError(f"size must be a positive number of bytes, such as 2e9; got {size!r}.")
    with set_to(_chosen, float(size)):
        yield


@cache
def reuse_freed_arrays() -> None:
    """Stop temporary arrays from being mapped afresh, which costs more than filling them.

    glibc hands freed memory back to the system until it has seen one larger block freed. This
    block is never touched, so it costs nothing, here or with another allocator.
    """
    np.empty(31 << 20, np.uint8)


def installed() -> float:
    """Return the bytes of memory that this machine or container has."""
    import psutil

    return min(psutil.virtual_memory().total, container.memory_limit())


@dataclass(unsafe_hash=True)
class MemoryBudget:
    """One call's. It also learns how much the device really holds."""

    limit: float | None  # the user's; None means a share of what is free
    ceiling: float = field(default=math.inf, compare=False)  # on a device, once that has run out
    largest_grant: float = field(default=0, compare=False)

    def allowance(self, wanted: float) -> float:
        """Return how many of the `wanted` bytes may be used."""
        if self.limit is not None:
            return min(wanted, self.limit)
        if wanted <= NEVER_A_PROBLEM:
            return wanted
        import psutil

        free = min(psutil.virtual_memory().available, container.free_memory(), _under_ulimit())
        return min(wanted, SHARE_OF_FREE_MEMORY * free)

    def on_device(self, wanted: float, device: Any) -> float:
        """As `allowance`, in a device's own memory. Only a CPU shares the host's."""
        if (reported := device.memory_stats() or {}).get("bytes_limit"):
            free = reported["bytes_limit"] - reported.get("bytes_in_use", 0)
            room = min(SHARE_OF_FREE_MEMORY * free, self.limit or wanted)
        elif device.platform == "cpu":
            room = self.allowance(wanted)
        else:
            room = self.limit or UNKNOWN_DEVICE
        granted = float(min(wanted, room, self.ceiling))
        self.largest_grant = max(self.largest_grant, granted)
        return granted

    def retried(self, work: Callable[[], Value]) -> Value:
        """Run `work`. Whenever the device runs out of memory, run it again in tiles half as large.

        Compilers pad and copy arrays, so the memory of a tile is only an estimate.
        """
        while True:
            try:
                return work()
            except (RuntimeError, ValueError) as error:
                if not is_exhaustion(error):
                    raise
                cause = str(error).splitlines()[0]
            # Out here the traceback is gone, and with it the arrays that it held.
            if self.largest_grant < SMALLEST_GRANT:
                raise MemoryError(
                    f"The device ran out of memory, even in small tiles ({cause}). Free some, or "
                    'use fewer rows or columns, or jaxcpd.backend("cpu").'
                )
            self.ceiling, self.largest_grant = self.largest_grant / 2, 0

    def require(self, size: float, work: str, way_out: str) -> None:
        """Refuse `work` if its `size` bytes are over the budget."""
        if (limit := self.allowance(size)) < size:
            message = (
                "{} needs {} of memory and the limit is {}. {}, or set the limit with {memory}."
            )
            raise MemoryError(worded(message, work, readable(size), readable(limit), way_out))


def is_exhaustion(error: Exception) -> bool:
    """Tell whether an error is XLA's for a failed allocation, as it compiles or as it runs."""
    return "RESOURCE_EXHAUSTED" in str(error)


def _under_ulimit() -> float:
    """Return how much more this process may allocate, where the system caps it."""
    import psutil

    process = psutil.Process()
    if not hasattr(process, "rlimit"):
        return math.inf
    used = process.memory_info()
    caps = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: getattr(used, "data", 0)}
    left = (cap - caps[kind] for kind in caps if (cap := process.rlimit(kind)[0]) >= 0)
    return max(min(left, default=math.inf), 0)


def chosen_budget() -> MemoryBudget:
    return MemoryBudget(_chosen.get())


def readable(size: float) -> str:
    """Write a number of bytes for a message."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{size:.0f} bytes"
