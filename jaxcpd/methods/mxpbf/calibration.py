"""alpha for a false-alarm level, from Gaussian series with the data's correlations."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inference.resampling import gaussian_draws
from jaxcpd.methods.mxpbf.curves import curves_at_once, stack_curves, stack_size
from jaxcpd.noise.dependence import correlation_factor
from jaxcpd.runtime.buckets import aligned_empty, bucket
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.keys import seed_words
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance, part_of

LOG_THRESHOLD = math.log(10)  # a Bayes factor above 10 is a change


def null_maxima(
    kind: str,
    values: Floats,
    windows: Ints,
    draws: int,
    seed: int,
    advance: Advance,
    placement: Placement,
) -> Floats:
    """Return the curves' maxima as (draw, window). float32 is ample for a Monte Carlo quantile."""
    (n, p), devices, rows = values.shape, placement.devices, bucket(len(values))
    factor = correlation_factor(values, devices).astype(np.float32)
    share = -(-draws // max(len(devices.local), 1))
    size = stack_size(kind, share, rows, p, len(windows), placement)

    def on_device(first: int, placement: Placement) -> Floats:
        stack = _drawn(
            rows, seed_words(seed), np.arange(first, first + size, dtype=np.int32), factor
        )
        advance(size / draws)
        lengths, table = np.full(size, n), np.tile(windows, (size, 1))
        return curves_at_once(kind, stack, lengths, table, placement, peak_only=True)

    def from_host_bits(first: int, placement: Placement) -> Floats:
        bits = aligned_empty((size, rows * len(factor)), np.uint32)
        count, pairs = min(size, draws - first), -(-n * len(factor) // 2)
        bits[count:] = bits[:, n * len(factor) :] = 0
        for draw, target in enumerate(bits[:count], first):
            target[: 2 * pairs] = np.random.PCG64([seed, draw]).random_raw(pairs).view(np.uint32)
        items = [(i, n, w) for i in range(count) for w in windows]
        step = part_of(advance, count / draws)
        peaks = stack_curves(kind, _gaussian(bits, factor), items, step, placement, peak_only=True)
        return peaks.max(axis=1).reshape(count, len(windows))

    local = replace(placement, devices=DeviceGroup(devices.local))  # each process has its columns
    with devices.sharing_errors():
        simulate = on_device if placement.accelerated else from_host_bits
        maxima = np.concatenate(local.among_devices(simulate, range(0, draws, size)))[:draws]
    return devices.max(maxima)


def calibrated_alphas(maxima: Floats, windows: Ints, p: int, false_alarm: float) -> Floats:
    """Give each window the level, or a lower one if the vote would raise alarms more often."""
    allowed = math.floor(false_alarm * (len(maxima) + 1) + 1e-9)
    ranks = np.argsort(np.argsort(-maxima, axis=0), axis=0)
    deciding = np.sort(ranks, axis=1)[:, math.ceil(len(windows) / 2) - 1]
    rank = np.clip(np.append(np.sort(deciding), allowed)[allowed] - 1, 0, allowed - 1)
    # alpha only shifts the curve, so it follows from the shift that is needed.
    shift = np.maximum(-np.sort(-maxima, axis=0)[rank] - LOG_THRESHOLD, math.log(2) / 2)
    return (2 * shift + np.log1p(-np.exp(-2 * shift))) / np.log(np.maximum(windows, p))


@kernel("rows")
def _drawn(rows: int, seed: Array, draws: Array, factor: Float[Array, "k p"]) -> Array:
    return gaussian_draws(seed, draws, rows, len(factor)) @ factor


@kernel()
def _gaussian(bits: UInt32[Array, "draws cells"], factor: Float[Array, "k p"]) -> Array:
    """Turn random bits into rows of covariance F'F, several times faster than NumPy's sampler."""
    uniform = ((bits >> 8).astype(jnp.int32) * 2 + 1 - 2**24).astype(factor.dtype) / 2**24
    return (math.sqrt(2) * lax.erf_inv(uniform)).reshape(len(bits), -1, len(factor)) @ factor
