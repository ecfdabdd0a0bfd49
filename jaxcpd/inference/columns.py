"""Which columns take part in a change. This describes a change; it is not a test."""

import math

import numpy as np

from jaxcpd.arrays import Floats, Ints

CHANCE_MARGIN = 4  # over 2 log p, the largest squared score of columns that do not move


def changed_columns(estimates: Floats, variances: Floats) -> list[Ints]:
    """From (segment, column, ...) estimates: those that move by more than chance, or the most."""
    if len(estimates) < 2 or estimates.shape[1] == 1:
        return every_column(len(estimates), estimates.shape[1])
    spread = np.broadcast_to(variances[:-1] + variances[1:], estimates[1:].shape)
    squares = np.diff(estimates, axis=0) ** 2 / np.where(spread > 0, spread, np.inf)
    squares = squares.reshape(*squares.shape[:2], -1).max(axis=2)
    chance = CHANCE_MARGIN + 2 * math.log(estimates[0].size)
    bar = np.minimum(chance, squares.max(axis=1, keepdims=True))
    return [np.flatnonzero(row) for row in squares >= bar]


def every_column(segments: int, p: int) -> list[Ints]:
    return [np.arange(p)] * (segments - 1)


def left_out_note(varying: int, p: int) -> tuple[str, ...]:
    return (f"Constant columns were left out: {p - varying:,} of {p:,}.",) if varying < p else ()
