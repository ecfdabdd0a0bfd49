"""`Monitor`: its run lengths, its delays beside gridcp's, its speed and memory, and the plant."""

import sys
import warnings
from functools import partial

import numpy as np
import psutil
from scipy.signal import lfilter

import jaxcpd as cpd
from benchmarks import report
from benchmarks.timing import SHARED, timed, warm

REFERENCE = 1000


def correlated(rng, n, p):
    """One factor, and neighbouring columns that share much of the rest."""
    return lfilter([0.8], [1, -0.6], rng.normal(size=(n, p)), axis=1) + rng.normal(size=(n, 1))


def seasonal(rng, n, p):
    angles = 2 * np.pi * np.arange(n)[:, None] / 24 + rng.uniform(0, 6, p)
    return 3 * np.sin(angles) + np.cos(2 * angles) + rng.normal(size=(n, p))


NOISES = {
    "Gaussian": lambda rng, n, p: rng.normal(size=(n, p)),
    "Student t3": lambda rng, n, p: rng.standard_t(3, (n, p)),
    "AR(1) at 0.7": lambda rng, n, p: lfilter([1], [1, -0.7], rng.normal(size=(n, p)), axis=0),
    "Correlated": correlated,
    "Seasonal": seasonal,
}
HARDER = {
    "Exponential": lambda rng, n, p: 1e6 * rng.exponential(size=(n, p)),
    "Counts with a mean of 0.3": lambda rng, n, p: rng.poisson(0.3, (n, p)),
    "A shared t4 volatility": lambda rng, n, p: (
        rng.normal(size=(n, p)) / rng.gamma(2, 0.5, (n, 1)) ** 0.5
    ),
    "Lognormal": lambda rng, n, p: rng.lognormal(0, 0.7, (n, p)),
    "MA(1) at 0.8, uniform": lambda rng, n, p: lfilter([1, 0.8], 1, rng.random((n, p)), axis=0),
    "0/1 at 5%": lambda rng, n, p: rng.binomial(1, 0.05, (n, p)),
}
# These played no part in the design.
HELD_OUT = {
    "Laplace, a third missing": lambda rng, n, p: np.where(
        rng.random((n, p)) < 1 / 3, np.nan, rng.laplace(size=(n, p))
    ),
    "Counts with a daily cycle": lambda rng, n, p: rng.poisson(
        20 * np.exp(np.sin(np.arange(n) * np.pi / 12))[:, None], (n, p)
    ),
}


def achieved(draw, p, seed, rows=20_000, run_length=2000):
    X = draw(np.random.default_rng(seed), REFERENCE + rows, p)
    return len(cpd.Monitor(X[:REFERENCE], run_length=run_length).update(X[REFERENCE:]))


def run_lengths(seeds=range(100, 120), noises=NOISES | HARDER | HELD_OUT):
    report.header("Noise, `run_length=2000`", "1 column", "100 columns")
    for name, draw in noises.items():
        alarms = [sum(achieved(draw, p, seed) for seed in seeds) for p in (1, 100)]
        report.row(name, *(f"{20_000 * len(seeds) / max(count, 1):,.0f}" for count in alarms))


def sparse_step(references=5, streams=20):
    right, named, delays = 0, 0, []
    for seed in range(references):
        rng = np.random.default_rng(seed)
        stored = cpd.Monitor(rng.normal(size=(REFERENCE, 200)), run_length=20_000).to_json()
        for _ in range(streams):
            X = rng.normal(size=(400, 200))
            X[200:, :3] += 2
            alarms = cpd.Monitor.from_json(stored).update(X)
            delays += [alarm.row - 200 for alarm in alarms[:1]]
            is_placed = 0 <= delays[-1] <= 12 and abs(alarms[0].change_point - 200) <= 3
            right += len(alarms) == 1 and is_placed
            named += {j for x in alarms if x.row <= 220 for j in x.columns} == {0, 1, 2}
    right, named = (report.rate(count, references * streams) for count in (right, named))
    print(f"\n2 deviations in 3 of 200 columns: median delay {np.median(delays)}")
    print(f"One alarm, well placed: {right}. Just those three named within 20 rows: {named}")


def gridcp_detector(p, threshold=1.0):
    from gridcp import GridDetector
    from gridcp.scores import CUSUM

    return GridDetector(CUSUM(p, aggregation="max-sum", enable_penalty=False), threshold)


def gridcp_alarms(detector, X, first=0):
    """Return the rows of its alarms from `first` on. It starts again after each."""
    state, rows = detector.init_state(), []
    for row, x in enumerate(X):
        state, output = detector.update(state, x)
        if row >= first and output["alarm"]:
            rows.append(row)
            state = detector.init_state()
    return rows


def beside_gridcp(p=100, streams=200):
    """gridcp is given the reference's rows first, and knows that the noise has unit variance."""
    from gridcp import calibrate_detector_threshold_arl

    rng = np.random.default_rng(0)
    reference, quiet = rng.normal(size=(REFERENCE, p)), rng.normal(size=(150_000, p))
    stored = cpd.Monitor(reference, run_length=1000).to_json()
    ours = len(quiet) / len(cpd.Monitor.from_json(stored).update(quiet))
    how = {"target_arl": round(ours), "n_paths": 150, "rng": 0, "parallel": False}
    threshold = calibrate_detector_threshold_arl(
        gridcp_detector(p), pre_sampler=lambda rng: rng.normal(size=p), **how
    )
    detector = gridcp_detector(p, threshold)
    report.header("100 Gaussian columns", "jaxcpd", "gridcp", "Ratio")
    theirs = len(quiet) / len(gridcp_alarms(detector, quiet))
    report.row("Run length achieved", ours, theirs, ours / theirs)
    steps = {"1 in 3 columns": np.arange(p) < 3, "0.25 in all": np.full(p, 0.25)}
    for name, step in steps.items():
        delays = []
        while len(delays) < streams:
            # A step at the very first row would fit our windows better than any later one.
            start = rng.integers(50, 150)
            X = rng.normal(size=(start + 100, p))
            X[start:] += step
            ours = cpd.Monitor.from_json(stored).update(X)[0].row
            theirs = gridcp_alarms(detector, np.vstack([reference, X]), REFERENCE)[0] - REFERENCE
            if min(ours, theirs) >= start:
                delays.append([ours - start + 1, theirs - start + 1])
        ours, theirs = np.mean(delays, axis=0)
        report.row(f"Rows to the alarm, step of {name}", ours, theirs, ours / theirs)


def speed(p=1000):
    rng = np.random.default_rng(0)
    seconds, monitor = timed(partial(cpd.Monitor, rng.normal(size=(REFERENCE, p))))
    X, detector = rng.normal(size=(4000, p)), gridcp_detector(p, 1e9)
    calls = partial(monitor.update, X), partial(gridcp_alarms, detector, X)
    ours, theirs = (len(X) / warm(call)[0] for call in calls)
    report.header("1000 columns", "jaxcpd", "gridcp", "Ratio")
    report.row("Rows a second, in chunks", ours, theirs, ours / theirs)
    ours = len(X) / warm(lambda: [monitor.update(x) for x in X])[0]
    report.row("Rows a second, one at a time", ours, theirs, ours / theirs)
    print(f"\nLearning from {REFERENCE} rows, with compiling: {report.seconds(seconds)}")


def memory():
    rng = np.random.default_rng(0)
    monitor, used = cpd.Monitor(rng.normal(size=(REFERENCE, 4)), run_length=1e5), []
    for _ in range(100):
        monitor.update(rng.normal(size=(100_000, 4)))
        used.append(psutil.Process().memory_info().rss / 1e6)
    print(
        f"\nMemory after a million rows and after ten million: {used[9]:.0f} and {used[-1]:.0f} MB"
    )


def plant():
    if not (path := SHARED / "data" / "plant.npz").exists():
        return
    runs = dict(np.load(path))
    stored = cpd.Monitor(runs.pop("normal.X")).to_json()
    report.header("Fault at row 160", "Alarms before it", "Delay")
    for name, X in runs.items():
        rows = np.array([alarm.row for alarm in cpd.Monitor.from_json(stored).update(X)])
        report.row(name[5:-2], (rows < 160).sum(), next(iter(rows[rows >= 160] - 160), "none"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpd.AssumptionWarning)
    for part in sys.argv[1:] or [
        "run_lengths",
        "sparse_step",
        "beside_gridcp",
        "speed",
        "memory",
        "plant",
    ]:
        globals()[part]()
