"""`noise="auto"`: find the changes and the noise in turn, each from the other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between
from jaxcpd.noise.dependence import long_run_variance, variance_limits, without_factors
from jaxcpd.noise.outliers import without_spikes
from jaxcpd.noise.scale import robust_scale
from jaxcpd.result.json_format import Found

# Tuned on the noises of benchmarks/detect.py, for few alarms with no loss of F1.
MOST_ROUNDS = 14
LARGEST_RISE = 3.0  # of a variance in one round, so that the search does not leap past real changes
SETTLED = 1.1
ESTIMATION_ROWS = 10  # an estimated variance makes scores larger by about this over n


class Whitened(NamedTuple):
    values: Floats  # the varying columns, with noise as white as can be
    used: Ints  # their positions
    scale: Floats  # of every column's noise in the long run
    notes: tuple[str, ...]


def alternate(search: Callable[[Floats], Found], values: Floats) -> tuple[Found, Whitened]:
    """Apply `search`, a method for the mean under unit noise, until it and the noise settle.

    It starts from the noise of first differences, which finds too many changes if the noise has
    memory. Their residuals give a larger long-run variance, and so on.
    """
    (n, p), scales = values.shape, robust_scale(values)
    used = np.flatnonzero(scales) if scales.any() else np.arange(1)
    z = np.subtract(values[:, used], values[:1, used], dtype=np.float64)
    z /= np.where(scales > 0, scales, 1)[used]
    z, spikes = without_spikes(z)
    least, cap = variance_limits(z)
    variance, mixed, factors, seen = np.maximum(least, 1), z, 0, []
    for _ in range(MOST_ROUNDS):
        result = search(white := mixed / np.sqrt(variance))
        bounds = np.array([0, *result.change_points, n])
        mixed, residuals, factors = without_factors(z, residuals_between(z, bounds))
        wanted = (1 + ESTIMATION_ROWS / n) * long_run_variance(residuals, len(bounds) - 2)
        wanted = wanted.clip(least, cap)
        seen.append(result.change_points.tolist())
        risen = np.minimum(wanted, variance * LARGEST_RISE)
        held, tight = (wanted <= SETTLED * variance).all(), (variance <= SETTLED * wanted).all()
        if held and len(seen) > 1 and (tight or seen[-1] in seen[:-1]):
            break
        variance = risen if seen[-1] else wanted
    scale = np.zeros(p)
    scale[used] = scales[used] * np.sqrt(variance)
    return result, Whitened(white, used, scale, _allowances(spikes, variance, cap, factors))


def _allowances(spikes: int, variance: Floats, cap: Floats, factors: int) -> tuple[str, ...]:
    ratio, drifting = float(np.sqrt(np.median(variance))), int((variance >= cap).sum())
    found = {
        f"spikes ({spikes:,} values)": spikes > 0,
        f"serial dependence (noise {ratio:.1f} times that from row to row)": ratio > 1.3,
        f"drift ({drifting:,} of {len(cap):,} columns)": drifting > 0,
        f"common factors ({factors})": factors > 0,
    }
    return (f"Allowed for {', '.join(filter(found.get, found))}.",) * any(found.values())
