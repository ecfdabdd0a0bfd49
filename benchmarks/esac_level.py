"""ESAC's false alarms at the default 1%, and its power beside the simulated threshold."""

import math

import numpy as np

import jaxcpd as cpd
from benchmarks import report

# Rows, columns and runs. Power is compared where the simulation is affordable.
LEVEL_SHAPES = [
    (30, 1, 3000), (30, 100, 3000), (30, 20_000, 500), (50, 1000, 2000), (100, 5000, 600),
    (200, 100, 2000), (500, 1, 2000), (500, 1000, 600), (100, 20_000, 200), (5000, 1, 600),
    (5000, 100, 200),
]  # fmt: skip
POWER_SHAPES = [(30, 1), (30, 100), (50, 1000), (100, 5000), (200, 100), (500, 1), (500, 1000)]
POWER_RUNS = 150


def noise(n, p, run):
    rng = np.random.default_rng([n, p, run, 1])
    return rng.standard_normal((n, p)) * rng.lognormal(size=p)


def detections(n, p, columns, thresholds):
    """How often each threshold finds a change in the middle that is near the limit of detection."""
    log_n = math.log(n)
    sparse = 2 * math.log(math.e * p * log_n) + 2.5 * log_n
    energy = (1 + 30 / n) * (sparse if columns == 1 else 2.8 * math.sqrt(p * log_n) + 2 * log_n)
    size, hits = math.sqrt(4 * energy / n / columns), np.zeros(len(thresholds), int)
    for seed in range(POWER_RUNS):
        X = cpd.simulate.mean(n=n, p=p, changes=1, size=size, columns=columns, seed=seed).X
        hits += [len(cpd.esac(X, threshold=t).change_points) > 0 for t in thresholds]
    return " / ".join(f"{count / POWER_RUNS:.0%}" for count in hits)


def main():
    report.header("n x p", "Runs", "False alarms")
    for n, p, runs in LEVEL_SHAPES:
        alarms = sum(len(cpd.esac(noise(n, p, run)).change_points) > 0 for run in range(runs))
        report.row(f"{n} x {p}", runs, report.rate(alarms, runs))
    report.header("n x p", "One column: auto / simulate", "All columns: auto / simulate")
    for n, p in POWER_SHAPES:
        report.row(f"{n} x {p}", *(detections(n, p, k, ["auto", "simulate"]) for k in (1, p)))


if __name__ == "__main__":
    main()
