"""What is timed: each workload's data, our call, and its peers at their best fair settings.

A call takes a `Sample` and returns change points, or None if it finds none by nature.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

import jaxcpd as cpd
from benchmarks import peers
from benchmarks.pelt_accuracy import logistic
from jaxcpd import simulate

CHAIN_LEVEL = 0.01 * (2000 / 550) ** 0.5
MILLION = partial(simulate.mean, n=1_000_000, changes=9)
FPOP = {"skchange FPOP": peers.skchange_fpop}


@dataclass(frozen=True)
class Workload:
    design: partial  # n and p, where its keywords have them, are scaled to measure growth
    ours: Callable
    peers: dict[str, Callable] = field(default_factory=dict)


def on_x(method, **options):
    return lambda sample: method(sample.X, **options).change_points


def on_xy(method, **options):
    return lambda sample: method(sample.X, sample.y, **options).change_points


def regression(model, family, **shape):
    theirs = {"fastcpd": partial(peers.fastcpd_regression, family=family)}
    return Workload(
        partial(getattr(simulate, model), **shape),
        on_xy(cpd.pelt, model=model),
        theirs,
    )


def custom_logistic(sample):
    model = cpd.models.Custom(logistic, init=np.zeros(sample.X.shape[1]))
    return cpd.pelt(sample.X, sample.y, model=model).change_points


def frequent_steps(n):
    return simulate.mean(n=n, changes=n // 100 - 1)


def one_precision(sample):
    model = cpd.models.Graphical(lam=CHAIN_LEVEL)
    cpd.binseg(sample.X, model=model, penalty=0, min_size=len(sample.X))


def short_series(sample):
    p = sample.X.shape[1]
    return sample.X.reshape(-1, 100, p) + 2.0 * np.outer(np.arange(100) >= 40, np.arange(p) < 3)


def in_a_batch(sample):
    cpd.batch(cpd.esac, short_series(sample))


def in_a_loop(sample):
    for X in short_series(sample):
        cpd.esac(X)


def calibration(sample):
    cpd.calibrate(*sample.X.shape, draws=300)


WORKLOADS = {
    "esac 500x1000": Workload(
        partial(simulate.esac_timing, n=500, p=1000),
        on_x(cpd.esac),
        {"skchange": peers.skchange_esac},
    ),
    "esac 500x5000": Workload(
        partial(simulate.esac_timing, n=500, p=5000),
        on_x(cpd.esac),
        {"skchange": peers.skchange_esac},
    ),
    "esac single 500x1000": Workload(
        partial(simulate.esac_timing, n=500, p=1000),
        on_x(cpd.esac, single=True, noise=1.0),
    ),
    "esac calibration 200x100": Workload(
        partial(simulate.esac_timing, n=200, p=100),
        calibration,
    ),
    "pelt linear 2000x5": regression("linear", "lm", n=2000, p=5),
    "pelt binomial 2000x5": regression("binomial", "binomial", n=2000, p=5),
    # fastcpd stops with a singular matrix on the Poisson series of seed 0.
    "pelt poisson 2000x5": regression("poisson", "poisson", n=2000, p=5, seed=1),
    "pelt Custom logistic 2000x5": Workload(
        partial(simulate.binomial, n=2000, p=5), custom_logistic
    ),
    "pelt lasso 480x50": regression("lasso", "lasso", n=480, p=50),
    "pelt garch 400": Workload(
        partial(simulate.garch, n=400),
        on_x(cpd.pelt, model="garch"),
        {"fastcpd": peers.fastcpd_garch},
    ),
    "pelt mean 100,000, 999 changes": Workload(
        partial(frequent_steps, n=100_000),
        on_x(cpd.pelt),
        {"ruptures KernelCPD": peers.ruptures_mean, **FPOP},
    ),
    "pelt mean 1,000,000, 9 changes": Workload(MILLION, on_x(cpd.pelt), FPOP),
    "binseg mean 1,000,000, 9 changes": Workload(MILLION, on_x(cpd.binseg), FPOP),
    "detect 1,000,000, 9 changes": Workload(MILLION, on_x(cpd.detect)),
    "detect 500 x 5000": Workload(partial(simulate.esac_timing, p=5000), on_x(cpd.detect)),
    "detect AR(10) 1000": Workload(
        partial(simulate.ar, n=1000), on_x(cpd.detect, model=cpd.models.AR(10))
    ),
    "graphical, one fit 550x200": Workload(
        partial(simulate.chain_network, n=550, p=200, changes=0),
        one_precision,
        {"scikit-learn": partial(peers.sklearn_precision, level=CHAIN_LEVEL)},
    ),
    "mxpbf mean 500x200": Workload(
        partial(simulate.mean, n=500, p=200, changes=3, columns=5),
        on_x(cpd.mxpbf),
    ),
    "mxpbf covariance 500x200, 30 draws": Workload(
        partial(simulate.correlated_pairs, n=500, p=200),
        on_x(cpd.mxpbf, change="covariance", draws=30),
    ),
    "regression_dp 200x100, fixed tuning": Workload(
        partial(simulate.sparse_regression, n=200, p=100, changes=[60, 140], kappa=5),
        on_xy(cpd.regression_dp, lam=4, gamma=60, refine=False),
    ),
    "regression_dp 600x200, defaults": Workload(
        partial(simulate.sparse_regression, n=600, p=200),
        on_xy(cpd.regression_dp),
    ),
    "esac batch of 1000, 100x20": Workload(
        partial(simulate.mean, n=100_000, p=20, changes=[]),
        in_a_batch,
        {"a loop of our calls": in_a_loop},
    ),
}
