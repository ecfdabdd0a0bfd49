"""What the accelerator path asks of a device and of the host, on a machine that may have neither.

    python -m benchmarks.demand [PATTERN]

prints a line of JSON for each workload. It needs a process of its own.
"""

import json
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxcpd as cpd
from benchmarks import loss_cases, losses, timing
from benchmarks.pelt_accuracy import logistic
from jaxcpd import simulate


class Row(NamedTuple):
    """`call(count, p)` makes the data, and returns the call to measure."""

    call: Callable
    count: int  # of series or draws
    p: int
    most_steps: int


def esac(count, p):
    return partial(cpd.esac, simulate.esac_timing(n=500, p=p).X)


def detect(count, p):
    return partial(cpd.detect, simulate.esac_timing(n=500, p=p).X)


def network(count, p):
    """A trained model, since the fit takes as many steps as its optimiser needs."""
    design = partial(loss_cases.network, inputs=p)
    X, y, loss, _ = case = losses.drawn(design, 0, [500, 1000, 1500], n=2000)
    trained = losses.detected(case).params[0]["theta"]
    return partial(cpd.detect, X, y, model=cpd.models.Custom(loss, trained, fit=False))


def calibrate(count, p):
    return partial(cpd.calibrate, 200, p, draws=count, false_alarm=0.1)


def mxpbf_mean(count, p):
    return partial(cpd.mxpbf, simulate.mean(n=500, p=p, changes=3, columns=5).X, draws=count)


def mxpbf_covariance(count, p):
    X = simulate.correlated_pairs(n=500, p=p, pairs=min(5, p // 2)).X
    return partial(cpd.mxpbf, X, change="covariance", draws=count)


def batch_of_means(method, n, count, p):
    Xs = [simulate.mean(n=n, p=p, changes=1 + n // 300, seed=seed).X for seed in range(count)]
    return partial(cpd.batch, method, np.stack(Xs))


def traced(name, n, count, p):
    samples = (simulate.mean(n=n, p=p, changes=1 + n // 300, seed=seed) for seed in range(count))
    method = jax.jit(jax.vmap(partial(getattr(cpd.traced, name), max_changes=8)))
    return partial(method, jnp.asarray(np.stack([sample.X for sample in samples])))


def batch_with_a_loss(count, p):
    Xs, ys, _ = zip(
        *(simulate.binomial(n=400, p=p, changes=1, seed=seed) for seed in range(count)), strict=True
    )
    return partial(cpd.batch, cpd.pelt, Xs, ys, model=cpd.models.Custom(logistic, np.zeros(p)))


def keyed_study(count, p):
    def design(key):
        return simulate.mean(n=100, p=p, changes=1, key=key)

    return partial(cpd.study, design, cpd.esac, replications=count)


def regression(count, p):
    X, y, _ = simulate.sparse_regression(n=200, p=p, changes=[60, 140], kappa=5)
    return partial(cpd.regression_dp, X, y)


ROWS = {
    "`esac`, 500 x 5000": Row(esac, 1, 5000, 100),
    "`calibrate`, 200 x 100, 300 draws": Row(calibrate, 300, 100, 300),
    "`mxpbf` mean, 500 x 200, 300 draws": Row(mxpbf_mean, 300, 200, 300),
    "`mxpbf` covariance, 500 x 200, 30 draws": Row(mxpbf_covariance, 30, 200, 2000),
    "`batch(esac)`, 1000 of 100 x 20": Row(partial(batch_of_means, cpd.esac, 100), 1000, 20, 300),
    "`batch(pelt)`, 256 of 1000 rows": Row(partial(batch_of_means, cpd.pelt, 1000), 256, 1, 3000),
    "`batch(binseg)`, 256 of 1000 rows": Row(
        partial(batch_of_means, cpd.binseg, 1000), 256, 1, 300
    ),
    "`study(esac)` from keys, 1000 of 100 x 20": Row(keyed_study, 1000, 20, 300),
    "`batch(pelt)`, `Custom` logistic, 64 of 400 x 4": Row(batch_with_a_loss, 64, 4, 5000),
    "`regression_dp`, 200 x 100": Row(regression, 1, 100, 20_000),
    "`detect`, 500 x 5000": Row(detect, 1, 5000, 200),
    "`detect`, a trained network of 705 parameters": Row(network, 1, 20, 100),
    "`batch(detect)`, 128 of 400 rows": Row(partial(batch_of_means, cpd.detect, 400), 128, 1, 3000),
}
# These are one program of the user's, so no kernel of theirs is recorded or compiled apart.
TRACED = {
    "`vmap(traced.esac)`, 1000 of 100 x 20": Row(partial(traced, "esac", 100), 1000, 20, 300),
    "`vmap(traced.pelt)`, 256 of 1000 rows": Row(partial(traced, "pelt", 1000), 256, 1, 3000),
}


def other_calls():
    """Small calls that, with the rows above, reach every kernel of the accelerator path."""
    wide = simulate.mean(n=120, p=12, changes=[50], size=2).X
    counts, chain = (
        simulate.poisson(n=200, p=2, changes=1),
        simulate.chain_network(n=200, p=5, changes=1),
    )
    volatile = simulate.garch(n=250, regimes=((40, 0.3, 0.1), (1, 0.1, 0.3)))
    cycle = 5 * np.sin(np.arange(120) * np.pi / 6)[:, None] + 3 * wide[::-1, :1]
    X, y, loss, init = losses.drawn(partial(loss_cases.linear, p=24), 0, [300], n=500)
    whole_series = {"intervals": "binary", "search": "full"}
    return {
        "esac on the device": partial(cpd.esac, jnp.asarray(wide), midpoint=True, locate="paper"),
        "esac optimistic": partial(cpd.esac, wide, search="advanced"),
        "pelt long": partial(cpd.pelt, simulate.mean(n=17_000, changes=1, size=2).X),
        "pelt linear": partial(
            cpd.pelt, *simulate.linear(n=200, p=2, changes=1)[:2], model="linear"
        ),
        "pelt poisson": partial(cpd.pelt, counts.X, counts.y, model="poisson"),
        "pelt garch": partial(cpd.pelt, volatile.X, model="garch"),
        "detect": partial(cpd.detect, wide[:, :5]),
        "detect wide": partial(cpd.detect, jnp.asarray(wide * np.linspace(-1, 1, 12) + cycle)),
        "detect sloped": partial(cpd.detect, simulate.trend(slope=0.05).X),
        "detect long": partial(cpd.detect, simulate.mean(n=9000, changes=1, size=2).X),
        "detect any": partial(cpd.detect, wide[:, :4], model="any"),
        "detect loss": partial(cpd.detect, X, y, model=cpd.models.Custom(loss, init)),
        "graphical": partial(cpd.binseg, chain.X, model="graphical", **whole_series),
    }


def demand_of(call):
    from benchmarks.device_steps import measure

    with cpd.backend("accelerator"):
        return measure(call)


def main(pattern=""):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # one core, for both paths
    rows = ROWS | TRACED if pattern else ROWS
    calls = {name: row.call(row.count, row.p) for name, row in rows.items() if pattern in name}
    warnings.simplefilter("ignore", cpd.AssumptionWarning)
    seconds = {name: timing.warm(call, long=float("inf"))[0] for name, call in calls.items()}
    jax.clear_caches()  # the counter changes how loops are compiled
    for name, call in calls.items():
        demand = demand_of(call)
        figures = {"steps": demand.steps, **vars(demand), "cpu_path_seconds": seconds[name]}
        print(json.dumps({"name": name, **figures}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
