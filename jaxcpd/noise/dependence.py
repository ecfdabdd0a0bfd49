"""How the noise of each column depends on that of the others."""

import numpy as np

from jaxcpd.arrays import Floats, root_mean_square
from jaxcpd.noise.scale import robust_scale
from jaxcpd.runtime.devices import DeviceGroup

LARGEST_STEP = 6.0  # noise units; Gaussian noise does not get there


def correlation_factor(values: Floats, devices: DeviceGroup) -> Floats:
    """Return F with the correlation F'F, and no more rows than the data has rows or columns.

    It comes from clipped first differences: the changes themselves would pass for correlation,
    which makes fewer columns of the noise and so too low a threshold.
    """
    limit = LARGEST_STEP * robust_scale(values)
    steps = np.diff(values, axis=0).clip(-limit, limit)
    steps /= root_mean_square(steps) * len(steps) ** 0.5
    if len(steps) <= devices.sum(steps.shape[1]):
        return steps
    return np.asarray(np.linalg.qr(devices.join(steps), mode="r"))[:, devices.own(steps.shape[1])]
