"""The statistics, as pure JAX functions that work under your own `jit` and `vmap`.

They answer in the type of their input, compute in at least float32, and check no values.
"""

from jaxcpd.stats.bayes_factors import covariance_log_bf, mean_log_bf
from jaxcpd.stats.cumulative import cusum
from jaxcpd.stats.esac import esac_score, sparsity_grid
from jaxcpd.stats.mad import noise_scale

__all__ = [
    "covariance_log_bf", "cusum", "esac_score", "mean_log_bf", "noise_scale", "sparsity_grid",
]  # fmt: skip
