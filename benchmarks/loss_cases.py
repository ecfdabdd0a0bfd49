"""Losses of many parameters, with data whose parameters switch at given rows.

A design takes a generator, the rows' states (0 or 1, switching at each change) and a `Noise`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter


class Case(NamedTuple):
    X: Any
    y: Any
    loss: Any
    init: Any


class Noise(NamedTuple):
    """The law of the regressors and of the errors, each of variance 1."""

    autocorrelation: float = 0.0
    degrees: float | None = None  # of the errors' t
    spreads: bool = False  # whether the errors' scale triples in the middle of the series

    def regressors(self, rng, *shape):
        return self._filtered(rng.normal(size=shape))

    def errors(self, rng, *shape):
        df = self.degrees
        white = rng.standard_t(df, shape) * (1 - 2 / df) ** 0.5 if df else rng.normal(size=shape)
        white[len(white) // 2 :] *= 3 if self.spreads else 1
        return self._filtered(white)

    def _filtered(self, white):
        a = self.autocorrelation
        return lfilter([(1 - a * a) ** 0.5], [1, -a], white, axis=0)


def states(n, changes):
    return np.searchsorted(changes, np.arange(n), "right") % 2


def network_loss(theta, x, y):
    hidden = jnp.tanh(x @ theta["W"] + theta["b"])
    return (y - hidden @ theta["v"] - theta["c"]) ** 2 / 2


def logistic_loss(theta, x, y):
    logit = x @ theta["w"] + theta["c"]
    return jax.nn.softplus(logit) - y * logit


def squared_loss(theta, x, y):
    return (y - x @ theta["w"] - theta["c"]) ** 2 / 2


def linear_init(p):
    return {"w": np.zeros(p), "c": 0.0}


def network(rng, on, noise, inputs=20, hidden=32):
    """705 parameters. Input 4 starts to matter."""
    X = noise.regressors(rng, len(on), inputs)
    y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 2 + np.tanh(X[:, 3])
    y += on * X[:, 4] / 2 + noise.errors(rng, len(on)) / 2
    W, v = 0.1 * rng.normal(size=(inputs, hidden)), 0.1 * rng.normal(size=hidden)
    return Case(X, y, network_loss, {"W": W, "b": np.zeros(hidden), "v": v, "c": 0.0})


def logistic(rng, on, noise):
    """201 parameters. Inputs 5, 6 and 7 start to matter."""
    X = noise.regressors(rng, len(on), 200)
    logit = X[:, :5].sum(axis=1) + on * X[:, 5:8].sum(axis=1)
    errors = noise.errors(rng, len(on)) * 1.8 if any(noise) else rng.logistic(size=len(on))
    return Case(X, 1.0 * (logit > errors), logistic_loss, linear_init(200))


def linear(rng, on, noise, p=150):
    """Coefficient 7 moves by 1."""
    X = noise.regressors(rng, len(on), p)
    y = X @ rng.normal(size=p) + on * X[:, 7] + noise.errors(rng, len(on))
    return Case(X, y, squared_loss, linear_init(p))


def awkward_linear(rng, on, noise):
    """The same, with correlated regressors that lie far from zero, each in its own units."""
    X = noise.regressors(rng, len(on), 150)
    X = lfilter([0.8], [1, -0.6], X, axis=1) + noise.regressors(rng, len(on), 1)
    y = X @ rng.normal(size=150) + on * X[:, 7] + noise.errors(rng, len(on))
    return Case((X + 5) * 10 ** rng.uniform(-2, 2, 150), 300 * y, squared_loss, linear_init(150))


def dense_linear(rng, on, noise):
    """All 150 coefficients move a little."""
    X = noise.regressors(rng, len(on), 150)
    y = X @ rng.normal(size=150) + on * (X @ rng.normal(0, 0.1, 150)) + noise.errors(rng, len(on))
    return Case(X, y, squared_loss, linear_init(150))


def digits_loss(theta, image, label):
    hidden = jnp.tanh(image.ravel() / 16 @ theta["W"] + theta["b"])
    return -jax.nn.log_softmax(hidden @ theta["V"] + theta["c"])[label]


def digits(rng, on, noise):
    """2,410 parameters, on scikit-learn's digits in random order. Labels 3 and 8 are swapped."""
    from sklearn.datasets import load_digits

    data = load_digits()
    order = rng.permutation(len(data.target))[: len(on)]
    labels = data.target[order]
    labels = np.where((on == 1) & np.isin(labels, [3, 8]), 11 - labels, labels)
    W, V = 0.1 * rng.normal(size=(64, 32)), 0.1 * rng.normal(size=(32, 10))
    init = {"W": W, "b": np.zeros(32), "V": V, "c": np.zeros(10)}
    return Case(data.images[order], labels, digits_loss, init)


def poisson_loss(theta, x, y):
    log_rate = x @ theta["w"] + theta["c"]
    return jnp.exp(log_rate) - y * log_rate


def counts(rng, on, noise):
    """81 parameters, for overdispersed counts. Two coefficients move."""
    X = noise.regressors(rng, len(on), 80)
    log_rate = 1 + X @ rng.normal(0, 0.08, 80) + on * (X[:, 3] - X[:, 9]) / 3
    y = rng.poisson(np.exp(log_rate + 0.3 * noise.errors(rng, len(on)).clip(max=6)))
    return Case(X, y, poisson_loss, linear_init(80))


def pinball_loss(theta, x, y):
    error = y - x @ theta["w"] - theta["c"]
    return jnp.maximum(0.8 * error, -0.2 * error)


def quantile(rng, on, noise):
    """The linear design with 60 regressors, under a loss with a kink."""
    return linear(rng, on, noise, p=60)._replace(loss=pinball_loss)


def reconstruction_loss(theta, x):
    return ((x - jnp.tanh(x @ theta["encoder"]) @ theta["decoder"]) ** 2).sum() / 2


def autoencoder(rng, on, noise):
    """480 parameters and no y. Five of 40 sensors start to follow another factor."""
    factors, loadings = noise.regressors(rng, len(on), 4), rng.normal(size=(4, 40))
    X = factors @ loadings + noise.errors(rng, len(on), 40)
    X[:, :5] += (on * factors[:, 0])[:, None]
    init = {"encoder": 0.05 * rng.normal(size=(40, 6)), "decoder": 0.05 * rng.normal(size=(6, 40))}
    return Case(X, None, reconstruction_loss, init)


def rating_loss(theta, x, y):
    user, item = theta["users"][x["user"]], theta["items"][x["item"]]
    return (y - user @ item) ** 2 / 2


def ratings(rng, on, noise):
    """270 parameters, of which a row touches 6. Three of 30 items change their appeal."""
    users, items = 1 + rng.normal(size=(60, 3)) / 2, rng.normal(size=(30, 3))
    X = {"user": rng.integers(60, size=len(on)), "item": rng.integers(30, size=len(on))}
    appeal = items[X["item"]] + (on * (X["item"] < 3))[:, None]
    y = (users[X["user"]] * appeal).sum(axis=1) + noise.errors(rng, len(on)) / 2
    init = {"users": 1 + 0.1 * rng.normal(size=(60, 3)), "items": 0.1 * rng.normal(size=(30, 3))}
    return Case(X, y, rating_loss, init)


USUAL = {network: 2000, logistic: 3000, linear: 2000}
AWKWARD = {awkward_linear: 2000, dense_linear: 2000, digits: 1797}
SET_ASIDE = {counts: 2000, quantile: 2000, autoencoder: 1000, ratings: 4000}
MOVED_BY_SPREAD = logistic, counts, quantile, autoencoder
NOISES = {
    "independent": Noise(),
    "AR(1) at 0.6": Noise(autocorrelation=0.6),
    "t3": Noise(degrees=3),
    "AR(1) at 0.9": Noise(autocorrelation=0.9),
    "spread triples": Noise(spreads=True),
}
