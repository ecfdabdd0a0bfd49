"""The four methods of Rinaldo, Wang, Wen, Willett and Yu on their four settings, with no tuning."""

import sys

import numpy as np

import jaxcpd as cpd
from benchmarks import report

SETTINGS = (6, 10), (4, 10), (6, 20), (4, 20)


def four_methods(X, y):
    refined = cpd.regression_dp(X, y)
    segmented = cpd.binseg(X, y, model="lasso", intervals="binary")
    return refined.details.preliminary, refined, segmented, cpd.refine_regression(X, y, segmented)


def main(runs):
    print(f"Right count, and median Hausdorff distance, in {runs} runs")
    report.header("kappa, d0", "DP", "DP.LR", "EBSA", "EBSA.LR")
    for kappa, d0 in SETTINGS:
        samples = [cpd.simulate.sparse_regression(kappa=kappa, d0=d0, seed=s) for s in range(runs)]
        cells, true = [], samples[0].change_points
        for answers in zip(*(four_methods(s.X, s.y) for s in samples), strict=True):
            right = np.mean([len(getattr(a, "change_points", a)) == len(true) for a in answers])
            distance = np.median([cpd.metrics.hausdorff(true, a, 600) for a in answers])
            cells.append(f"{right:.0%}, {distance:g}")
        report.row(f"{kappa}, {d0}", *cells)
    quiet = [cpd.simulate.sparse_regression(changes=0, seed=s) for s in range(runs)]
    alarms = sum(len(cpd.regression_dp(s.X, s.y).change_points) > 0 for s in quiet)
    report.row("No change: alarms", "", alarms, "", "")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
