"""PELT at its defaults: on regression designs with changes, and on series that have none."""

import jax.numpy as jnp
import numpy as np

import jaxcpd as cpd
from benchmarks import report
from jaxcpd import simulate

NULL_RUNS = 100


def logistic(theta, x, y):
    return jnp.logaddexp(0, x @ theta) - y * (x @ theta)


CUSTOM = cpd.models.Custom(logistic, init=np.zeros(5))
DESIGNS = [
    (simulate.linear, "linear"),
    (simulate.binomial, "binomial"),
    (simulate.poisson, "poisson"),
    (simulate.binomial, CUSTOM),
    (simulate.lasso, "lasso"),
    (simulate.arma, "arma"),
    (simulate.garch, "garch"),
]
NULLS = [(name, {"p": p}) for name in ("mean", "variance", "meanvariance") for p in (1, 10)]
NULLS += [(name, {}) for name in ("linear", "binomial", "poisson", "lasso", "ar", "var")]
NULLS += [(name, {}) for name in ("arma", "arima", "garch")]


def with_changes(runs=20):
    report.header("Model", f"Right count, of {runs}", "Mean Hausdorff distance")
    for design, model in DESIGNS:
        samples = [design(seed=seed) for seed in range(runs)]
        pairs = [(s.change_points, cpd.pelt(s.X, s.y, model=model).change_points) for s in samples]
        right = sum(len(true) == len(found) for true, found in pairs)
        distances = [cpd.metrics.hausdorff(*pair, len(samples[0].X)) for pair in pairs]
        report.row(model, right, f"{np.mean(distances):.1f}")


def without_changes():
    report.header("Model, n = 500", f"Runs with no change found, of {NULL_RUNS}")
    for name, shape in NULLS:
        quiet = 0
        for seed in range(NULL_RUNS):
            X, y, _ = getattr(simulate, name)(n=500, changes=0, seed=seed, **shape)
            units = 10 ** np.random.default_rng(seed).uniform(-6, 6, X.shape[1])
            quiet += len(cpd.pelt(X * units, y, model=name).change_points) == 0
        report.row(name + "".join(f", p = {p}" for p in shape.values()), quiet)


if __name__ == "__main__":
    with_changes()
    without_changes()
