"""What repeated values say of an instrument: that it holds its readings, or rounds them."""

import numpy as np

from jaxcpd.arrays import Bools, Floats

FEWEST_READINGS = 20  # fewer runs of equal values are levels without noise
STEADY_SHARE = 0.6  # of the runs, which must be about as long as the usual one
TIED_SHARE = 0.2  # of the rows, beyond which a column takes few values
FEWEST_BLIPS = 3


def new_readings(values: Floats) -> Bools:
    """Tell which of the (columns, rows) are no repeat of a value that is held at a steady rhythm.

    If no column is held, the answer is one row for all.
    """
    (p, n), is_new = values.shape, np.ones((1, values.shape[1]), bool)
    for column in _tied_columns(values):
        firsts = np.flatnonzero(np.diff(values[column], prepend=np.nan))
        runs = np.diff(firsts, append=n)
        usual = int(np.median(runs))
        is_steady = (abs(runs - usual) <= usual // 4).mean() >= STEADY_SHARE
        if len(runs) < FEWEST_READINGS or usual == 1 or not is_steady:
            continue
        # A longer run is several readings that happen to be equal.
        age = np.arange(n) - firsts.repeat(runs)
        is_new = is_new if len(is_new) == p else is_new.repeat(p, axis=0)
        is_new[column] = (age == 0) | ((age % usual == 0) & (runs.repeat(runs) - age > usual // 2))
    return is_new


def resolution(values: Floats) -> Floats:
    """Return the usual size of a blip in each column that takes few values; else 0.

    A run of equal counts is chance, though its variance is zero. Levels that last have no blips.
    """
    resolutions = np.zeros(len(values))
    for column in _tied_columns(values):
        steps = np.diff(values[column])
        returns = (np.sign(steps[:-1]) * np.sign(steps[1:]) < 0).nonzero()[0]
        if len(returns) >= FEWEST_BLIPS:
            resolutions[column] = np.median(
                np.minimum(abs(steps[returns]), abs(steps[returns + 1]))
            )
    return resolutions


def _tied_columns(values: Floats) -> list[int]:
    ties = (values[:, 1:] == values[:, :-1]).sum(axis=1)
    return (ties > TIED_SHARE * values.shape[1]).nonzero()[0].tolist()
