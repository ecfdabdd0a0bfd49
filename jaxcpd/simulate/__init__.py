"""Seeded series with known changes: the papers' designs, and one for every model.

Each generator takes keywords only, among them `seed`, and returns a `Sample`. Fix the others with
`functools.partial` to make a design for `jaxcpd.study`. All but the time series also take a JAX
`key` in place of the seed, and then work under `jit` and `vmap`.
"""

from jaxcpd.simulate.covariances import chain_network, correlated_pairs, meanvariance, variance
from jaxcpd.simulate.means import (
    blocks,
    esac_table,
    esac_timing,
    exponential,
    mean,
    trend,
    unbalanced,
)
from jaxcpd.simulate.regressions import binomial, lasso, linear, poisson, sparse_regression
from jaxcpd.simulate.sample import Noise, Sample
from jaxcpd.simulate.time_series import ar, arima, arma, garch, var

__all__ = [
    "Noise", "Sample", "ar", "arima", "arma", "binomial", "blocks", "chain_network",
    "correlated_pairs", "esac_table", "esac_timing", "exponential", "garch", "lasso", "linear",
    "mean", "meanvariance", "poisson", "sparse_regression", "trend", "unbalanced", "var",
    "variance",
]  # fmt: skip
