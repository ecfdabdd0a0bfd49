"""How a column of numbers runs: in order, at an even pace, or like a counter."""

import numpy as np

from jaxcpd.arrays import Floats

JITTER = 0.1  # of a step


def is_whole(values: Floats) -> bool:
    return bool((values == values.round()).all())


def is_in_order(values: Floats) -> bool:
    """Tell whether the values keep one direction, but for starting again now and then."""
    moves = np.diff(values)
    moves = moves[moves != 0]
    moves = moves if 2 * (moves > 0).sum() >= len(moves) else -moves
    onward, back = moves[moves > 0], moves[~(moves > 0)]
    if len(back) == 0:
        return True
    return len(back) <= 0.3 * len(moves) and bool(np.median(-back) >= 2 * np.median(onward))


def keeps_pace(values: Floats, clock: Floats) -> bool:
    """Tell whether the values are a straight line in the `clock`, so that they hold no change.

    They may be rounded or jitter a little; or skip and start again, if nearly all steps are equal.
    """
    steps = np.diff(values)
    if len(steps) < 2 or not np.isfinite(steps).all() or (usual := np.median(steps)) == 0:
        return False
    if np.mean(abs(steps - usual) <= 1e-6 * abs(usual)) >= 0.9:
        return True
    if np.ptp(clock) == 0 or (steps * usual <= 0).any():
        return False
    x, y = clock - clock.mean(), values - values.mean()
    rounding = next((10.0**-k for k in range(7) if (np.round(values, k) == values).all()), 0)
    return bool(abs(y - x * (x @ y) / (x @ x)).max() <= max(JITTER * abs(usual), 0.6 * rounding))


def are_bins(start: Floats, end: Floats) -> bool:
    """Tell whether each row spans start to end, and the next one begins beyond it."""
    widths = end - start
    if not (widths > 0).all() or np.ptp(start) == 0 or not is_in_order(start):
        return False
    return bool(np.mean(end[:-1] <= start[1:]) >= 0.9)
