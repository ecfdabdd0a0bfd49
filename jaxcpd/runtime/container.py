"""The limits that a Linux container sets, under either version of its control groups."""

import math
from pathlib import Path

CONTROL_GROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    return min(_numbers("memory.max", "memory/memory.limit_in_bytes"), default=math.inf)


def free_memory() -> float:
    """Return the limit less what is in use. Files that were only cached can be dropped."""
    if (limit := memory_limit()) > 2**62:  # which is how the first version writes no limit
        return math.inf
    used = sum(_numbers("memory.current", "memory/memory.usage_in_bytes"))
    words = _words("memory.stat") or _words("memory/memory.stat")
    statistics = dict(zip(words[::2], words[1::2], strict=False))
    cached = statistics.get("total_inactive_file", statistics.get("inactive_file", 0))
    return max(limit - used + int(cached), 0)


def cpu_quota() -> float:
    """Return how many cores' worth of time may be used."""
    numbers = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return numbers[0] / numbers[1] if len(numbers) == 2 else math.inf


def _numbers(*names: str) -> list[float]:
    """No limit is written as "max" or as -1, and is left out."""
    return [float(word) for name in names for word in _words(name) if word.isdigit()]


def _words(name: str) -> list[str]:
    try:
        return (CONTROL_GROUPS / name).read_text().split()
    except OSError:
        return []
