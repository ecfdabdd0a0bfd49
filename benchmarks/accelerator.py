"""For a machine with a GPU or a TPU: the three uses there and on its CPU, as a table for a report.

Each run has a process of its own, which is ended when its share of the time is up.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version

import jax
import numpy as np

import jaxcpd as cpd
from benchmarks import loss_cases, report, timing

BACKENDS = "cpu", "accelerator"
LONGEST_SHARE = 2  # times an even share of the time that is left


def changes(result):
    return str(result.change_points.tolist())


def wide_table(method):
    X = cpd.simulate.mean(n=1000, p=10_000, changes=[400], columns=10, size=2).X
    return lambda: changes(method(X))


def network():
    states = loss_cases.states(4000, [2400])
    case = loss_cases.network(np.random.default_rng(0), states, loss_cases.Noise())
    model = cpd.models.Custom(case.loss, init=case.init)
    return lambda: changes(cpd.detect(case.X, case.y, model=model))


def many_series(method, count, *shape):
    Xs = np.random.default_rng(0).normal(size=(count, *shape))
    Xs[::10, shape[0] // 2 :] += 3
    return lambda: f"{sum(len(x.change_points) > 0 for x in cpd.batch(method, Xs))} changed"


def study():
    def design(key):
        return cpd.simulate.mean(n=100, p=20, changes=1, columns=3, size=2, key=key)

    return lambda: f"F1 {cpd.study(design, cpd.esac, replications=2000).f1[0]:.2f}"


# Each makes its data, and returns the call. That gives the answer in a few words.
WORKLOADS = {
    "Wide: `detect`, 1000 x 10,000, a change at 400": partial(wide_table, cpd.detect),
    "Loss: a network of 705 parameters, a change at 2400 of 4000": network,
    "Batch: `pelt`, 1000 of 500 rows, 100 with a change": partial(many_series, cpd.pelt, 1000, 500),
    "Study: `esac` from keys, 2000 of 100 x 20": study,
    "Wide: `esac`, 1000 x 10,000, a change at 400": partial(wide_table, cpd.esac),
}


def measure(name, backend):
    """In the child: print a line after each call, so that a run that is cut off still tells."""
    call = WORKLOADS[name]()
    with cpd.backend(backend):
        for _ in range(3):
            print(json.dumps(timing.timed(call)), flush=True)


def in_a_process(arguments, seconds):
    """Return what a child printed in time, and why it ended early, if it did."""
    command = [sys.executable, "-W", "ignore", "-m", "benchmarks.accelerator", *arguments]
    try:
        done = subprocess.run(command, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired as late:
        return (late.stdout or b"").decode(), f"over {seconds:.0f} s"
    problem = done.stderr.decode().strip().rpartition("\n")[2][:100].replace("|", "/")
    return done.stdout.decode(), f"failed: {problem}" if done.returncode else ""


def cells_of(name, backend, seconds):
    printed, problem = in_a_process(["--measure", name, backend], seconds)
    runs = [json.loads(line) for line in printed.splitlines() if line.endswith("]")]
    if not runs:
        return problem, "", ""
    warm = report.seconds(min(run[0] for run in runs[1:])) if runs[1:] else problem
    return report.seconds(runs[0][0]), warm, runs[0][1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="a part of the workloads' names")
    parser.add_argument("--seconds", type=float, default=280, help="the limit for all of it")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--devices", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        return measure(*given.measure)
    if given.devices:  # the parent leaves the accelerator to its children
        return print(f"{jax.device_count()} x {jax.devices()[0].device_kind}")
    deadline = time.monotonic() + given.seconds
    devices, problem = in_a_process(["--devices"], given.seconds / 5)
    versions = ", ".join(f"{name} {version(name)}" for name in ("jaxcpd", "jax", "jaxlib"))
    print(
        f"Device: {devices.strip() or problem}. Host: {os.cpu_count()} cores, {platform.machine()}."
    )
    print(f"Python {platform.python_version()}, {versions}.")
    report.header("Workload", "Path", "First call", "Warm", "Answer")
    runs = [(name, backend) for name in WORKLOADS if given.pattern in name for backend in BACKENDS]
    for done, (name, backend) in enumerate(runs):
        share = min(LONGEST_SHARE / (len(runs) - done), 1)
        report.row(name, backend, *cells_of(name, backend, share * (deadline - time.monotonic())))


if __name__ == "__main__":
    main()
