"""Other libraries' calls. Each is imported only when it runs."""

import numpy as np


def skchange_esac(sample):
    from skchange.detectors import SeededBinarySegmentation
    from skchange.interval_scorers import ESACScore

    steps = np.diff(sample.X, axis=0)  # skchange takes the noise to have unit scale
    scales = 1.4826 / 2**0.5 * np.median(abs(steps - np.median(steps, axis=0)), axis=0)
    detector = SeededBinarySegmentation(
        ESACScore(), min_subinterval_length=1, max_interval_length=len(sample.X)
    )
    return detector.fit(sample.X / scales).predict(sample.X / scales)
