"""Every workload beside its peers: warm time and accuracy, then first call, memory and growth."""

import argparse
import compileall
import os
import platform
import re
import subprocess
import sys
import tempfile
from functools import partial
from importlib.metadata import version
from statistics import median

import numpy as np

import jaxcpd as cpd
from benchmarks import anything, report, timing
from benchmarks.workloads import WORKLOADS

PACKAGES = "jax", "numpy", "fastcpd", "skchange", "ruptures", "scikit-learn"


def accuracy(sample, found):
    if found is None:
        return ""
    distance = cpd.metrics.hausdorff(sample.change_points, found, len(sample.X))
    return f"{len(found)} of {len(sample.change_points)}, {distance:.0f}"


def compare(name, workload, with_peers, commit):
    sample = workload.design()
    ours, found = timing.warm(partial(workload.ours, sample))
    rows = []
    if commit:
        ours, theirs = timing.beside_commit(commit[1], name, partial(workload.ours, sample))
        rows.append((commit[0], theirs, None))
    first = [name, report.seconds(ours), accuracy(sample, found)]
    for peer, call in workload.peers.items() if with_peers else ():
        rows.append((peer, *timing.warm(partial(call, sample))))
    for peer, theirs, found in rows:
        report.row(*first, peer, report.seconds(theirs), accuracy(sample, found), theirs / ours)
        first = [""] * 3
    if not rows:
        report.row(*first, *[""] * 4)


def checked_out(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "jaxcpd"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return commit, folder


def start_up():
    """Whole commands, the best of three, in JAX start-ups."""

    def best(*words, cache):
        def once(turn):
            environment = os.environ | {"XDG_CACHE_HOME": f"{folder}/{cache or turn}"}
            run = partial(subprocess.run, check=True, capture_output=True, env=environment)
            return timing.timed(partial(run, [sys.executable, *words]))[0]

        return min(map(once, range(3)))

    compileall.compile_dir(cpd.__path__[0], quiet=1)  # as an installed package is
    report.header("Command", "Time", "JAX start-ups")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := f"{folder}/x.csv", cpd.simulate.mean(n=200, p=2).X, delimiter=",")
        unit, detect = best("-c", timing.JAX_START_UP, cache=None), ("-m", "jaxcpd", "detect", file)
        for name, words, cache in (
            ("`jaxcpd detect`, 200 x 2, first run", detect, None),
            ("The same, later runs", detect, "kept"),
            ("`jaxcpd --help`", ("-m", "jaxcpd", "--help"), None),
            ("`import jaxcpd`", ("-c", "import jaxcpd"), None),
        ):
            seconds = best(*words, cache=cache)
            report.row(name, report.seconds(seconds), seconds / unit)


def reading():
    """A plain CSV of about 100 MB."""
    import pandas as pd

    report.header("CSV", "`cpd.read`", "`pandas.read_csv`")
    with tempfile.TemporaryDirectory() as folder:
        for n, p in (500_000, 10), (1000, 5000):
            frame = pd.DataFrame(np.random.default_rng(0).normal(size=(n, p))).add_prefix("x")
            frame.index = pd.date_range("2020", periods=n, freq="min", name="time")
            frame.to_csv(file := f"{folder}/x.csv")
            times = (timing.warm(partial(read, file), 0.5)[0] for read in (cpd.read, pd.read_csv))
            report.row(f"{n:,} x {p:,}", *map(report.seconds, times))


def first_call(name):
    """A new process's time to its answer, without the cache and with it, in JAX start-ups."""
    call = f"from benchmarks.workloads import *; w = WORKLOADS[{name!r}]\n"
    with tempfile.TemporaryDirectory() as folder:
        call += f"with cpd.compilation_cache({folder!r}): w.ours(w.design())\npass"
        (cold, peak), (cached, _) = timing.in_new_process(call), timing.in_new_process(call)
    start_up = median(timing.in_new_process(timing.JAX_START_UP)[0] for _ in range(3))
    times = (f"{report.seconds(seconds)} ({seconds / start_up:.1f})" for seconds in (cold, cached))
    return *times, f"{peak / 1e6:,.0f} MB"


def growth(workload, axis):
    if axis not in workload.design.keywords:
        return ""
    size = workload.design.keywords[axis]
    small, large = (workload.design(**{axis: factor * size}) for factor in (1, 10))
    times = [timing.warm(partial(workload.ours, sample), 0.4, 12)[0] for sample in (small, large)]
    return times[1] / times[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run the workloads that match")
    parser.add_argument(
        "--skip", nargs="+", default=[], choices=["warm", "peers", "cold", "growth"]
    )
    parser.add_argument("--against", metavar="COMMIT", help="time that commit of ours too")
    given = parser.parse_args()
    chosen = {name: w for name, w in WORKLOADS.items() if re.search(given.pattern, name)}
    used = PACKAGES[:2] if "peers" in given.skip else PACKAGES
    print(", ".join([f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in used)]))
    if "warm" not in given.skip:
        quality = "Found, Hausdorff"
        report.header("Workload", "jaxcpd", quality, "Peer", "Its time", quality, "Speed-up")
        with tempfile.TemporaryDirectory() as folder:
            commit = given.against and checked_out(given.against, folder)
            for name, workload in chosen.items():
                compare(name, workload, "peers" not in given.skip, commit)
    if "warm" not in given.skip and re.search(given.pattern, 'detect(model="any")'):
        anything.real(with_peers="peers" not in given.skip)
    if "cold" not in given.skip and re.search(given.pattern, "command line"):
        start_up()
        reading()
    if not {"cold", "growth"} <= set(given.skip):
        compileall.compile_dir(cpd.__path__[0], quiet=1)  # as an installed package is
        cold = "New process (JAX start-ups)", "With the cache", "Peak memory"
        report.header("Workload", *cold, "Time at 10 n", "Time at 10 p")
        for name, workload in chosen.items():
            start = ["", "", ""] if "cold" in given.skip else first_call(name)
            grown = ["" if "growth" in given.skip else growth(workload, axis) for axis in "np"]
            report.row(name, *start, *grown)


if __name__ == "__main__":
    main()
