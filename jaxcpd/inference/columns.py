"""Which columns take part in a change. This describes a change; it is not a test."""

import math

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints

FEWEST_DENSE = 8  # columns; among fewer, only those that stand out are named
NULL_MARGIN = 4  # over 2 log p, the largest squared score of columns that do not move


def changed_columns(estimates: Floats, variances: Floats) -> list[Ints]:
    """From (segment, column, ...) estimates: those that move significantly, or the most."""
    if len(estimates) < 2 or estimates.shape[1] == 1:
        return every_column(len(estimates), estimates.shape[1])
    spread = np.broadcast_to(variances[:-1] + variances[1:], estimates[1:].shape)
    squares = np.diff(estimates, axis=0) ** 2 / np.where(spread > 0, spread, np.inf)
    squares = squares.reshape(*squares.shape[:2], -1).max(axis=2)
    return [np.flatnonzero(row) for row in stand_out(squares, estimates[0].size)]


def stand_out(squares: Floats, tests: int) -> Bools:
    """Mark the squared z-scores beyond the largest of so many null `tests`, or else the largest."""
    null_bound = NULL_MARGIN + 2 * math.log(tests)
    return squares >= np.minimum(null_bound, squares.max(axis=-1, keepdims=True))


def changed_by_gains(gains: Floats) -> Ints:
    """Return the columns that stand out; or all, if the rest also sum to far more than noise."""
    is_strong = stand_out(gains, len(gains))
    rest = gains[~is_strong]
    null_bound = 1.2 * len(rest) + 5 * math.sqrt(2 * len(rest))  # a chi-square's mean and spread
    is_dense = len(rest) > FEWEST_DENSE and rest.sum() > null_bound
    return np.flatnonzero(is_strong | is_dense)


def every_column(segments: int, p: int) -> list[Ints]:
    return [np.arange(p)] * (segments - 1)


def left_out_note(varying: int, p: int) -> tuple[str, ...]:
    return (f"Constant columns were left out: {p - varying:,} of {p:,}.",) if varying < p else ()
