"""How often the 95% confidence interval of a change holds it, for every method and model."""

import re
import sys
import warnings
from functools import partial

import numpy as np

import jaxcpd as cpd
from benchmarks import report
from benchmarks.detect_cases import ar1
from benchmarks.pelt_accuracy import logistic
from jaxcpd import models, simulate

N, CHANGE = 300, 150


def simulated(design, **options):
    return lambda seed: design(n=N, changes=[CHANGE], seed=seed, **options)[:2]


def drawn(draw):
    return lambda seed: (draw(np.random.default_rng(seed), N), None)


def with_model(model, method=cpd.pelt):
    return partial(method, model=model)


after = np.arange(N) >= CHANGE
one_step = simulated(simulate.mean, size=1.0)
dense = drawn(lambda rng, n: rng.normal(size=(n, 1000)) + 0.075 * after[:, None])
sparse = simulated(simulate.mean, p=200, columns=3, size=0.9)
bend = drawn(lambda rng, n: rng.normal(size=n) + 0.05 * (np.arange(n) - CHANGE).clip(0))
spread = drawn(lambda rng, n: rng.normal(size=n) * (1 + 1.5 * after))
regression = simulated(simulate.sparse_regression, p=30, kappa=5)

CASES = {
    "`detect`, a step of 1": (one_step, cpd.detect),
    "`detect`, a bend": (bend, cpd.detect),
    "`detect`, dense in 1000 columns": (dense, cpd.detect),
    "`detect`, any: a spread": (spread, with_model("any", cpd.detect)),
    "`esac`, 3 of 200 columns": (sparse, cpd.esac),
    "`esac`, dense in 1000 columns": (dense, cpd.esac),
    "`binseg`, a step of 1": (one_step, cpd.binseg),
    "`mxpbf` mean": (
        simulated(simulate.mean, p=50, columns=3, size=1.2),
        partial(cpd.mxpbf, draws=60),
    ),
    "`mxpbf` covariance": (
        simulated(simulate.correlated_pairs, p=10, pairs=2, correlation=0.9),
        partial(cpd.mxpbf, change="covariance", draws=60),
    ),
    "`regression_dp`": (regression, cpd.regression_dp),
    **{name: (one_step, with_model(name)) for name in ("mean", "median", "rank", "kernel")},
    **{name: (spread, with_model(name)) for name in ("variance", "meanvariance", "distribution")},
    "trend, a bend": (bend, with_model("trend")),
    "linear": (simulated(simulate.linear, p=3, noise=simulate.Noise(2)), with_model("linear")),
    **{
        name: (simulated(getattr(simulate, name), p=2), with_model(name))
        for name in ("binomial", "poisson")
    },
    "lasso": (regression, with_model("lasso")),
    **{
        name: (simulated(getattr(simulate, name)), with_model(name))
        for name in ("exponential", "ar", "var", "arma", "arima")
    },
    "garch": (
        simulated(simulate.garch, regimes=((10, 0.3, 0.1), (1, 0.1, 0.3))),
        with_model("garch"),
    ),
    "graphical": (simulated(simulate.chain_network, p=6), with_model("graphical", cpd.binseg)),
    "shape": (
        drawn(lambda rng, n: np.sin(np.cumsum(0.5 + 0.8 * after)) + 0.3 * rng.normal(size=n)),
        with_model("shape"),
    ),
    "`Custom` logistic": (
        simulated(simulate.binomial, p=2),
        with_model(models.Custom(logistic, np.zeros(2))),
    ),
}


def intervals(name, runs):
    """Of the runs that find one change."""
    draw, method = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        results = [method(*(x for x in draw(seed) if x is not None)) for seed in range(runs)]
    return np.array([r.confidence_intervals()[0] for r in results if len(r.change_points) == 1])


# The noise, and the sizes of a weak and a moderate step in its standard deviations.
NOISES = {
    "Gaussian": (lambda rng, n: rng.normal(size=n), (0.5, 1.0)),
    "Student t3": (lambda rng, n: rng.standard_t(3, n) / 3**0.5, (0.5, 1.0)),
    "AR(1) at 0.5": (lambda rng, n: ar1(rng, n, 0.5), (0.9, 1.5)),
    "AR(1) at 0.8": (lambda rng, n: ar1(rng, n, 0.8), (1.5, 2.2)),
}
STEP_METHODS = {"detect": cpd.detect, "pelt": partial(cpd.pelt, n_changes=1)}


def step_intervals(method, noise, size, runs, n=600):
    """Return the intervals, less the true row, of the runs that find one change."""
    rngs = [np.random.default_rng(seed) for seed in range(runs)]
    rows = np.array([rng.integers(n // 3, 2 * n // 3) for rng in rngs])
    Xs = [noise(rng, n) + size * (np.arange(n) >= row) for rng, row in zip(rngs, rows, strict=True)]
    with warnings.catch_warnings(action="ignore"):
        results = cpd.batch(getattr(method, "func", method), Xs, **getattr(method, "keywords", {}))
    found = zip(results, rows, strict=True)
    return np.array([r.confidence_intervals()[0] - row for r, row in found if len(r.segments) == 2])


def summary(offsets):
    low, high = offsets.reshape(-1, 2).T
    covered = report.rate(((low <= 0) & (high >= 0)).sum(), len(low))
    return len(low), covered, round(np.median(high - low + 1))


def steps(runs=400):
    columns = "Runs with one change", "Covered", "Median width"
    report.header("Method", "Noise", "Step", *columns)
    for name, method in STEP_METHODS.items():
        for kind, (noise, sizes) in NOISES.items():
            for size in sizes:
                report.row(
                    name, kind, size, *summary(step_intervals(method, noise, size, int(runs)))
                )


def every_model(pattern="", runs=100):
    report.header("Method, or model of `pelt`", "Runs with one change", "Covered", "Median width")
    for name in filter(partial(re.search, pattern), CASES):
        report.row(name, *summary(intervals(name, int(runs)) - CHANGE))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["steps", "every_model"]:
        globals()[part]()
