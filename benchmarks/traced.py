"""The traced methods under `vmap` beside `batch`, and a small network as a `Custom` loss."""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxcpd as cpd
from benchmarks import report
from benchmarks.timing import timed

WORK = {"esac": (1000, 100, 20), "pelt": (256, 1000, 1), "binseg": (256, 1000, 1)}


def stack(count, n, p):
    samples = (cpd.simulate.mean(n=n, p=p, changes=2, size=3, seed=seed) for seed in range(count))
    return np.stack([sample.X for sample in samples]).astype(np.float32)


def mapped(name):
    method = jax.jit(jax.vmap(partial(getattr(cpd.traced, name), max_changes=8)))
    return lambda Xs: jax.block_until_ready(method(Xs))


def warm(call):
    return min(timed(call)[0] for _ in range(4))


def beside_batch():
    report.header("Method", "Series", "Compiling", "Traced", "`batch`", "The same points")
    for name, shape in WORK.items():
        Xs = stack(*shape)
        traced, host = partial(mapped(name), Xs), partial(cpd.batch, getattr(cpd, name), Xs)
        first, out = timed(traced)
        each = zip(np.asarray(out.points), np.asarray(out.count), host(), strict=True)
        same = sum(np.array_equal(x[:count], result.change_points) for x, count, result in each)
        times = map(report.seconds, (first, warm(traced), warm(host)))
        report.row(name, " x ".join(map(str, shape)), *times, f"{same} of {len(Xs)}")


def network_loss(layers, x, y):
    hidden = jnp.tanh(x @ layers[0]["w"] + layers[0]["b"])
    return (y - hidden @ layers[1]["w"] - layers[1]["b"]) ** 2 / (2 * 0.3**2)


def network():
    rng, n = np.random.default_rng(0), 400
    X = rng.normal(size=(n, 2))
    y = np.sin(2 * X[:, 0]) + X[:, 1] * (np.arange(n) >= 150) + 0.3 * rng.normal(size=n)
    layers = [{"w": rng.normal(size=(2, 4)), "b": np.zeros(4)}, {"w": rng.normal(size=4), "b": 0.0}]
    model = cpd.models.Custom(network_loss, tuple(layers))
    report.header("A network of 17 parameters on 400 rows", "First call", "Second", "Changes")
    (first, _), (second, result) = (timed(partial(cpd.pelt, X, y, model=model)) for _ in range(2))
    report.row("`pelt`", report.seconds(first), report.seconds(second), result.change_points)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["beside_batch", "network"]:
        globals()[part]()
