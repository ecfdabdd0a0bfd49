"""Table 1 of Moen, Glad and Tveten: mean Hausdorff distances at 500 x 1000."""

from itertools import product

import numpy as np

import jaxcpd as cpd
from benchmarks import report

RUNS = 200


def main():
    report.header("Changes", "Regime", "Mean Hausdorff distance", "Right count")
    means = []
    for row, (changes, regime) in enumerate(product([2, 5], ["dense", "sparse", "mixed"])):
        distances, right = [], 0
        for seed in range(row * RUNS, (row + 1) * RUNS):
            X, _, true = cpd.simulate.esac_table(changes=changes, regime=regime, seed=seed)
            found = cpd.esac(X, false_alarm=0.001).change_points
            distances.append(cpd.metrics.hausdorff(true, found, len(X)))
            right += len(found) == changes
        means.append(np.mean(distances))
        report.row(changes, regime, f"{means[-1]:.2f}", f"{right / RUNS:.1%}")
    report.row("All", "", f"{np.mean(means):.2f}", "")


if __name__ == "__main__":
    main()
