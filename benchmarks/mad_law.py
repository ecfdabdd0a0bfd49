"""The law of the estimated scale that ESAC's automatic threshold assumes, against simulation."""

import numpy as np

from benchmarks import report
from jaxcpd.inference.esac_penalties import LOG_STEP, inverse_variance_law
from jaxcpd.stats.mad import scale_along_time

DRAWS = 200_000


def main():
    report.header("n", "Mean of 1/s²: law", "simulated", "Its 99.9% point: law", "simulated")
    for n in (15, 30, 31, 50, 100, 500):
        first, weight = inverse_variance_law(n)
        values = np.exp(first + LOG_STEP * np.arange(len(weight)))
        drawn = scale_along_time(np.random.default_rng(n).standard_normal((DRAWS, n)), np) ** -2
        upper = values[np.searchsorted(np.cumsum(weight), 0.999)]
        figures = weight @ values, drawn.mean(), upper, np.quantile(drawn, 0.999)
        report.row(n, *(f"{figure:.4f}" for figure in figures))


if __name__ == "__main__":
    main()
