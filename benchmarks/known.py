"""The test at a row that the user names: its level, its power, and its interval for the size."""

import sys

import numpy as np

import jaxcpd as cpd
from benchmarks import report
from benchmarks.detect_cases import ar1, step


def season_with_trend(rng, n):
    rows = np.arange(n)
    return 0.01 * rows + 3 * np.sin(2 * np.pi * rows / 24) + rng.normal(size=n)


NOISES = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "Student t3": lambda rng, n: rng.standard_t(3, n),
    "AR(1) at 0.7": lambda rng, n: ar1(rng, n, 0.7),
    "A season with a trend": season_with_trend,
    "Gaussian, 5 columns": lambda rng, n: rng.normal(size=(n, 5)),
}


def tested(name, size, runs, n=1000):
    """Return the p-values and the sizes of a step in the first column, two fifths along."""
    row = 2 * n // 5
    Xs = [NOISES[name](np.random.default_rng(seed), n).reshape(n, -1) for seed in range(runs)]
    for X in Xs:
        X[:, 0] += size * step(n, row)
    results = cpd.batch(cpd.detect, Xs, known=row)
    given = [(result, result.details.given.index(True)) for result in results]
    p_values = np.array([result.p_values[k] for result, k in given])
    return p_values, np.array([result.details.sizes[k] for result, k in given])


def main(runs=400):
    runs = int(runs)
    report.header("Noise", "No change: p < 0.05", "A step of 0.2: p < 0.05", "A step of 1: covered")
    for name in NOISES:
        rates = [report.rate((tested(name, x, runs)[0] < 0.05).sum(), runs) for x in (0, 0.2)]
        _, low, high = tested(name, 1, runs)[1].T
        report.row(name, *rates, report.rate(((low <= 1) & (high >= 1)).sum(), runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
