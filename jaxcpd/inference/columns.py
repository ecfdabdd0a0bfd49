"""Which columns take part in a change."""

import math

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.result.column_table import p_values, q_values
from jaxcpd.result.sentences import FEWEST_DENSE, PLAIN_GAIN, sum_beyond_noise

FALSE_DISCOVERIES = 0.005  # their share, which is the p-value of `PLAIN_GAIN`
NULL_MEDIAN, MOST_UNMOVED = 0.455, 0.2  # of a chi-square; the share of columns, for all to be named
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
    return np.flatnonzero(is_strong | sum_beyond_noise(gains[~is_strong]))


def discoveries(gains: Floats) -> Ints:
    """Return the columns that Benjamini and Hochberg's rule names, or else the strongest one.

    If Storey's estimate says that nearly all have moved, all that vary are named.
    """
    varying = np.flatnonzero(gains)
    unmoved = 2 * np.count_nonzero(gains[varying] < NULL_MEDIAN)
    if unmoved + 2 * FEWEST_DENSE < MOST_UNMOVED * len(varying):
        return varying
    # Only the largest few can pass, and they rank first whatever the others are.
    plausible = np.flatnonzero(gains >= min(PLAIN_GAIN, gains.max()))
    is_named = q_values(p_values(gains[plausible]), len(gains)) <= FALSE_DISCOVERIES
    if is_named.any():
        return plausible[is_named]
    return np.array([gains.argmax()] if gains.any() else [], np.int64)


def every_column(segments: int, p: int) -> list[Ints]:
    return [np.arange(p)] * (segments - 1)


def left_out_note(varying: int, p: int) -> tuple[str, ...]:
    return (f"Constant columns were left out: {p - varying:,} of {p:,}.",) if varying < p else ()
