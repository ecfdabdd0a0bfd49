"""Features of the shape around each row: random convolutions, each compared with a threshold.

After Dempster, Petitjean and Webb, "ROCKET: exceptionally fast and accurate time series
classification using random convolutional kernels". Each window is scaled to unit size first.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcpd.arrays import AnyArray, Bools, Floats, root_mean_square
from jaxcpd.features.rows import leading, unit
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement

FEATURES = 512
TAPS = 9
GROUPS = 8  # of features, each with its own spacing of the taps
WIDEST_SPACING = 8
ROWS_PER_SPACING = 100  # so that a window is a small part of the series
MARGIN = TAPS // 2 * WIDEST_SPACING
CHUNK = 2048
MOST_COLUMNS = 8
FARTHEST = 5.0  # mean deviations, so that no outlier hides an autocorrelation
PLAIN_AUTOCORRELATION = 4.0  # standard deviations of Box and Pierce's statistic


def reach(n: int) -> int:
    """Return how many rows to each side a feature can see."""
    return TAPS // 2 * _widest(n)


def shapes(values: Floats, seed: int, placement: Placement) -> Bools:
    """Return (n, 512) features. Several columns share them out."""
    z = _in_few_columns(values)
    (n, p), rng = z.shape, np.random.default_rng(seed)
    spacings = np.round(_widest(n) ** ((np.arange(GROUPS) + 0.5) / GROUPS)).astype(np.int32)
    offsets = MARGIN + spacings[:, None] * np.arange(-(TAPS // 2), TAPS // 2 + 1, dtype=np.int32)
    weights = rng.standard_normal((GROUPS, TAPS, FEATURES // GROUPS), np.float32)
    padded = np.pad(z, ((MARGIN, MARGIN + -n % CHUNK), (0, 0)), "reflect")
    chunks = [padded[first : first + CHUNK + 2 * MARGIN] for first in range(0, n, CHUNK)]

    # Each threshold is the response of a random row, so a random quantile.
    rows = rng.integers(n, size=weights.shape[::2])
    columns = np.arange(weights.shape[2]) % p
    windows = padded[np.add(rows[:, None], offsets[..., None]), columns]
    thresholds = (_standard(windows, 1, np) * weights).sum(axis=1)

    def call(count: Array, chunks: Array) -> tuple[Array]:
        return (_exceeds(chunks, offsets, weights, thresholds),)

    if placement.accelerated:
        (convolved,) = placement.all_at_once(call, [np.stack(chunks)], 4 * CHUNK * FEATURES, 1)
    else:
        (convolved,) = placement.in_chunks(call, [np.stack(chunks)], capacity=1)
    return convolved.reshape(-1, FEATURES)[:n]


def can_have_shape(values: Floats) -> bool:
    """Whether any column is autocorrelated within a window. White noise has no shape."""
    z, n = _in_few_columns(values), len(values)
    farthest = FARTHEST * abs(z).mean(axis=0)
    z = unit(z.clip(-farthest, farthest))
    lags = 2 * reach(n)
    power = abs(np.fft.rfft(z, bucket(n + lags), axis=0)) ** 2
    autocorrelations = np.fft.irfft(power, axis=0)[1 : lags + 1] / n
    box_pierce = n * (autocorrelations**2).sum(axis=0)
    return bool(box_pierce.max() > lags + PLAIN_AUTOCORRELATION * (2 * lags) ** 0.5)


def _in_few_columns(values: Floats) -> Floats:
    centred = values - np.median(values, axis=0)
    usual = np.median(abs(centred), axis=0)
    z = (centred / np.where(usual > 0, usual, root_mean_square(centred))).clip(-1e4, 1e4)
    z = z.astype(np.float32)
    return z if z.shape[1] <= MOST_COLUMNS else leading(unit(z), MOST_COLUMNS)


def _widest(n: int) -> int:
    return int(np.clip(n // ROWS_PER_SPACING, 1, WIDEST_SPACING))


def _standard(windows: AnyArray, axis: int, xp: Any) -> AnyArray:
    centred = windows - windows.mean(axis=axis, keepdims=True)
    return centred / xp.sqrt((centred**2).sum(axis=axis, keepdims=True) + 1e-6)


@kernel()
def _exceeds(
    chunks: Float[Array, "chunks rows p"],
    offsets: Array,
    weights: Float[Array, "groups taps each"],
    thresholds: Float[Array, "groups each"],
) -> Bool[Array, "chunks rows groups each"]:
    p, each = chunks.shape[2], weights.shape[2]
    windows = chunks.astype(jnp.float32)[:, jnp.arange(CHUNK)[:, None, None] + offsets[None]]
    owns = jnp.arange(p)[:, None] == jnp.arange(each)[None] % p
    spread_out = weights[:, :, None] * owns[None, None]
    responses = jnp.einsum("crgtp,gtpe->crge", _standard(windows, 3, jnp), spread_out)
    return responses > thresholds[None, None] + 1e-3  # rounding must not decide a tie
