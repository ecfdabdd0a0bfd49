"""Spikes, which are no change however large they are."""

import numpy as np

from jaxcpd.arrays import Floats

# Tuned on the Student t noise and the well log of benchmarks/detect.py.
CLIPPED_AT = 2.5  # noise units from the running median
SPIKE_AT = 4.0
LONGEST_SPIKE = 12  # rows
COMMON_SPIKES = 0.002


def without_spikes(z: Floats) -> tuple[Floats, int]:
    """For columns in noise units: pull outliers in to their running median, which keeps steps."""
    half = int(np.clip(len(z) // 150, 2, LONGEST_SPIKE))
    distance = z - _running_median(z, half)
    if (abs(distance) > SPIKE_AT).mean() > COMMON_SPIKES:  # then some fall side by side by chance
        distance = z - _running_median(z, min(2 * half + 1, LONGEST_SPIKE, max(half, len(z) // 25)))
    spikes = abs(distance) > SPIKE_AT
    kept = np.where(spikes, 0, distance.clip(-CLIPPED_AT, CLIPPED_AT))
    return z - distance + kept, int(spikes.sum())


def _running_median(z: Floats, half: int) -> Floats:
    from scipy.ndimage import median_filter  # slow to import

    padded = np.pad(z.T, ((0, 0), (half, half)), "reflect")
    return median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:-half].T
