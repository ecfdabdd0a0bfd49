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


def skchange_fpop(sample):
    from skchange.detectors import FPOP

    return FPOP().fit(sample.X).predict(sample.X)


def ruptures_mean(sample):
    from ruptures import KernelCPD

    return KernelCPD("linear").fit(sample.X).predict(pen=2 * np.log(len(sample.X)))[:-1]


def fastcpd_regression(sample, family):
    import fastcpd

    return getattr(fastcpd, f"detect_{family}")(np.column_stack([sample.y, sample.X])).cp_set


def fastcpd_garch(sample):
    import fastcpd

    return fastcpd.detect_garch(sample.X, order=(1, 1)).cp_set


def sklearn_precision(sample, level):
    from sklearn.covariance import graphical_lasso

    graphical_lasso(np.cov(sample.X.T, bias=True), level)


def claspy(x):
    from claspy.segmentation import BinaryClaSPSegmentation

    return BinaryClaSPSegmentation().fit_predict(x)


def changeforest(X):
    import changeforest

    return changeforest.changeforest(X, "random_forest", "bs").split_points()
