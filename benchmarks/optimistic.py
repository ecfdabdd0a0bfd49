"""Optimistic search on the designs of Kovács, Li, Haubner, Munk and Bühlmann."""

import sys

import numpy as np

import jaxcpd as cpd
from benchmarks import report, timing
from jaxcpd import simulate

SEARCHES = "naive", "advanced", "combined", "full"
# For each (sigma, m): the paper's mean absolute errors, and its evaluations.
TABLE_B1 = {
    (0.5, 100): ((3.38, 2.77, 2.88, 3.24), (16, 25, 41, 199)),
    (0.5, 5000): ((1021, 3.92, 3.52, 3.05), (24, 35, 59, 5099)),
    (1, 500): ((50.1, 27.0, 21.1, 18.8), (19, 29, 48, 599)),
}


def table_b1(runs=10_000, together=1000):
    report.header("sigma, m", "Search", "Mean error", "Paper", "Evaluations", "Paper")
    model = cpd.models.Mean(noise=1.0)
    how = {"model": model, "intervals": "binary", "n_changes": 1, "min_size": 1, "refine": False}
    for (sigma, m), published in TABLE_B1.items():
        found = {search: [] for search in SEARCHES}
        for first in range(0, runs, together):
            seeds = range(first, first + together)
            Xs = [simulate.unbalanced(m=m, noise=simulate.Noise(sigma), seed=s).X for s in seeds]
            for search in SEARCHES:
                results = cpd.batch(cpd.binseg, Xs, search=search, **how)
                found[search] += [
                    (abs(r.change_points[0] - 100), r.details.evaluations) for r in results
                ]
        for search, error, count in zip(SEARCHES, *published, strict=True):
            errors, counts = np.array(found[search]).T
            mean = f"{errors.mean():.2f} ± {errors.std() / runs**0.5:.2f}"
            report.row(f"{sigma}, {m}", search, mean, str(error), f"{counts.mean():.0f}", count)


def blocks(runs=500):
    samples = [simulate.blocks(seed=seed) for seed in range(runs)]
    report.header("Blocks signal", "Mean Hausdorff distance: combined", "full")
    for options in ({"penalty": "mbic"}, {"n_changes": 11}):
        means = []
        for search in ("combined", "full"):
            results = cpd.batch(cpd.binseg, [s.X for s in samples], search=search, **options)
            means.append(
                np.mean([cpd.metrics.hausdorff(samples[0].change_points, r) for r in results])
            )
        report.row(", ".join(f"{k}={v}" for k, v in options.items()), *means)


def chain(runs=9):
    def distance(seed, **options):
        X, _, true = simulate.chain_network(seed=seed)
        return cpd.metrics.hausdorff(true, cpd.binseg(X, **options), len(X))

    known = {"model": cpd.models.Graphical(lam=0.01), "n_changes": 5}
    report.header("Chain network", "Result")
    for name, options in (("n_changes=5", known), ("defaults", {"model": "graphical"})):
        median = np.median([distance(seed, **options) for seed in range(runs)])
        report.row(f"p = 20, {name}: median Hausdorff distance of {runs} runs", median)
    quiet = [simulate.chain_network(n=600, changes=0, seed=seed).X for seed in range(2 * runs)]
    alarms = sum(len(cpd.binseg(X, model="graphical").change_points) > 0 for X in quiet)
    report.row(f"p = 20, n = 600, no change: alarms in {len(quiet)} runs", alarms)
    times = [timing.timed(lambda s=s: distance(0, search=s, **known))[0] for s in SEARCHES]
    report.row(f"p = 20: {', '.join(SEARCHES)}", ", ".join(map(report.seconds, times)))
    X = simulate.chain_network(p=200, changes=[550]).X
    seconds, result = timing.timed(lambda: cpd.binseg(X, model="graphical", intervals="binary"))
    report.row(
        "p = 200, a change at 550, binary intervals",
        f"{result.change_points} in {report.seconds(seconds)}",
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["table_b1", "blocks", "chain"]:
        globals()[part]()
