"""mxPBF at its defaults: false alarms at the stated 5%, and F1 on the authors' design."""

import numpy as np

import jaxcpd as cpd
from benchmarks import report
from jaxcpd import simulate

NOISES = [(100, 10, 0.0), (100, 10, 0.7), (40, 60, 0.0)]  # rows, columns and their correlation


def main(null_runs=200, runs=20):
    report.header("Noise", "Windows", "False alarms: mean", "covariance")
    for n, p, correlation in NOISES:
        noise = simulate.Noise(correlation=correlation)
        Xs = [simulate.mean(n=n, p=p, changes=0, noise=noise, seed=s).X for s in range(null_runs)]
        for windows in (None, n // 5):
            rates = []
            for change in ("mean", "covariance"):
                results = [
                    cpd.mxpbf(X, change=change, windows=windows, draws=99, seed=s + 1)
                    for s, X in enumerate(Xs)
                ]
                rates.append(report.rate(sum(len(r.change_points) > 0 for r in results), null_runs))
            report.row(f"{n} x {p}, correlation {correlation}", windows or "default", *rates)
    report.header("500 x 200, three changes", f"Mean F1 (margin 10) of {runs} runs")
    designs = {
        "mean": lambda seed: simulate.mean(p=200, changes=3, columns=5, seed=seed),
        "covariance": lambda seed: simulate.correlated_pairs(seed=seed),
    }
    for change, design in designs.items():
        # The columns have the same law in every run, so one calibration serves them all.
        alphas = [curve["alpha"] for curve in cpd.mxpbf(design(0).X, change=change).details.curves]
        samples = [design(seed) for seed in range(runs)]
        scores = [
            cpd.metrics.f1(s.change_points, cpd.mxpbf(s.X, change=change, alpha=alphas), 10)
            for s in samples
        ]
        report.row(change, float(np.mean(scores)))


if __name__ == "__main__":
    main()
