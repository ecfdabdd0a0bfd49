"""Named methods and models on data that breaks their assumptions, and on data that fits them."""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.signal import lfilter

import jaxcpd as cpd
from benchmarks import report
from benchmarks.any_cases import garch
from benchmarks.detect_cases import ar1, step
from jaxcpd import models


def autoregression(rng, *coefficients):
    return lfilter([1], [1, *-np.array(coefficients)], rng.normal(size=1500))[1000:]


def case(draw, model, method=None):
    return draw, model, method or partial(cpd.pelt, model=model)


covariance = partial(cpd.mxpbf, change="covariance", draws=100)

# No series has a change. Each has its model for `detect`, and its named method.
BROKEN = {
    "meanvariance, AR(1) at 0.7": case(lambda rng: ar1(rng, 500, 0.7), "meanvariance"),
    "rank, AR(1) at 0.7": case(lambda rng: ar1(rng, 500, 0.7), "rank"),
    "variance, t3": case(lambda rng: rng.standard_t(3, 500), "variance"),
    "ar, t3": case(lambda rng: rng.standard_t(3, 500), "ar"),
    "mxpbf covariance, t5": case(lambda rng: rng.standard_t(5, (200, 20)), "variance", covariance),
    "mxpbf covariance, lognormal": case(
        lambda rng: rng.lognormal(size=(200, 20)), "variance", covariance
    ),
    "esac, Poisson(1)": case(lambda rng: rng.poisson(1, (300, 100)), "mean", cpd.esac),
    "pelt, a 20-row moving average": case(
        lambda rng: np.convolve(rng.normal(size=519), np.ones(20) / 20, "valid"), "mean"
    ),
    "poisson, negative binomial": case(lambda rng: rng.negative_binomial(5, 0.2, 500), "poisson"),
    "garch, t5": case(lambda rng: garch(rng, 600, df=5), "garch"),
    "arma, AR(1) at 0.99": case(lambda rng: autoregression(rng, 0.99), models.ARMA((1, 0))),
    "arma, AR(2) at (1.8, -0.98)": case(
        lambda rng: autoregression(rng, 1.8, -0.98), models.ARMA((2, 0))
    ),
}


def gaussian(rng, p=1, shift=0, ratio=1, n=300):
    after = step(n, n // 2)[:, None]
    return rng.normal(size=(n, p)) * (1 + (ratio - 1) * after) + shift * after


# Each has a change, since a method that finds none has nothing to warn of.
FITTING = {
    "pelt": (partial(gaussian, shift=2), cpd.pelt),
    "esac": (partial(gaussian, p=100, shift=0.5), cpd.esac),
    "mxpbf covariance": (partial(gaussian, p=20, ratio=3, n=200), covariance),
    "variance": (partial(gaussian, ratio=4), partial(cpd.pelt, model="variance")),
    "meanvariance": (partial(gaussian, shift=2, ratio=2), partial(cpd.pelt, model="meanvariance")),
    "garch": (
        lambda rng: garch(rng, 600) * (1 + 4 * step(600, 300)),
        partial(cpd.pelt, model="garch"),
    ),
    "rank": (partial(gaussian, shift=2), partial(cpd.pelt, model="rank")),
    "ar": (
        lambda rng: cpd.simulate.ar(seed=int(rng.integers(1e6))).X,
        partial(cpd.pelt, model="ar"),
    ),
    "poisson": (
        lambda rng: rng.poisson(5 + 15 * step(300, 150)),
        partial(cpd.pelt, model="poisson"),
    ),
}


def outcome(method, X):
    """Whether it found a change, and whether it warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = len(method(X).change_points) > 0
    return found, any(issubclass(w.category, cpd.AssumptionWarning) for w in caught)


def broken(runs=100):
    report.header("No change", "`detect` alarms", "The method alarms", "And does not warn")
    for name, (draw, model, method) in BROKEN.items():
        Xs = [draw(np.random.default_rng(seed)) for seed in range(runs)]
        alarms = sum(outcome(partial(cpd.detect, model=model), X)[0] for X in Xs)
        found, warned = np.array([outcome(method, X) for X in Xs]).T
        counts = alarms, found.sum(), (found & ~warned).sum()
        report.row(name, *(report.rate(count, runs) for count in counts))


def fitting(runs=200):
    report.header("Data that fits", "Warnings")
    for name, (draw, method) in FITTING.items():
        warned = sum(outcome(method, draw(np.random.default_rng(seed)))[1] for seed in range(runs))
        report.row(name, report.rate(warned, runs))


def extra_changes(runs=500):
    report.header("One step of 3 sd in 120 rows", "`pelt` adds a change")
    for p in 1, 2, 5, 10, 20:
        Xs = [gaussian(np.random.default_rng(seed), p, shift=3, n=120) for seed in range(runs)]
        extra = sum(len(result.change_points) > 1 for result in cpd.batch(cpd.pelt, Xs))
        report.row(f"{p} columns", report.rate(extra, runs))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["broken", "fitting", "extra_changes"]:
        globals()[part]()
