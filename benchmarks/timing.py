"""Measuring time and memory on a machine that may be noisy."""

import subprocess
import sys
import time
from pathlib import Path

SHARED = Path(__file__).parents[2] / "shared"
JAX_START_UP = "import jax; jax.numpy.ones(1).block_until_ready()"
PRINT_PEAK = "; from benchmarks.timing import peak_memory; print(peak_memory())"


def timed(call):
    started = time.perf_counter()
    value = call()
    return time.perf_counter() - started, value


def warm(call, patience=1.0, long=30):
    """The best time after a warm-up, and the call's value. A `long` first call is not repeated."""
    first, value = timed(call)
    times = [first] if first > long else []
    while sum(times) < (patience if len(times) > 2 else 4 * patience) and len(times) < 200:
        times.append(timed(call)[0])
    return min(times), value


def peak_memory():
    """The most bytes that this process has held, on Linux."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(status["VmHWM"].split()[0])


def in_new_process(code, environment=None):
    """The wall time and the peak memory of a new interpreter that runs `code`."""
    command = [sys.executable, "-c", code + PRINT_PEAK]
    seconds, printed = timed(lambda: subprocess.check_output(command, env=environment))
    return seconds, int(printed.split()[-1])


def at_commit(folder, name):
    """A workload's warm time with the jaxcpd that lies in `folder`, in a process of its own."""
    code = f"""
import sys; sys.path.insert(0, {str(folder)!r})
from benchmarks import timing, workloads
workload = workloads.WORKLOADS[{name!r}]
sample = workload.design()
print(timing.warm(lambda: workload.ours(sample))[0])
"""
    return float(subprocess.check_output([sys.executable, "-W", "ignore", "-c", code]))
