"""Measuring time and memory on a machine that may be noisy."""

import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

SHARED = Path(__file__).parents[2] / "shared"
TURN, MOST_TURNS = 0.12, 15  # seconds, and how many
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


def best_within(call, seconds):
    times = [timed(call)[0]]
    while sum(times) < seconds:
        times.append(timed(call)[0])
    return min(times)


def beside_commit(folder, name, call):
    """The best times of `call`, and of that workload with the jaxcpd that lies in `folder`.

    The two take turns, so that a slow spell of the machine falls on both.
    """
    code = f"""
import sys; sys.path.insert(0, {str(folder)!r})
from benchmarks import timing, workloads
workload = workloads.WORKLOADS[{name!r}]
sample = workload.design()
workload.ours(sample)
for _ in sys.stdin:
    print(timing.best_within(lambda: workload.ours(sample), {TURN}), flush=True)
"""
    command, ours, theirs = [sys.executable, "-W", "ignore", "-c", code], [], []
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as other:
        while len(ours) < 3 or (len(ours) < MOST_TURNS and sum(theirs) < 4):
            print(file=other.stdin, flush=True)
            theirs.append(float(other.stdout.readline()))
            ours.append(best_within(call, TURN))
    return min(ours), min(theirs)
