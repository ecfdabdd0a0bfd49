"""The evidence of a term in several columns: in all of them, in some, or in one.

As in ESAC, each sparsity level sums the columns' gains beyond a threshold and has its own penalty.
Only the columns beyond that threshold carry the term, and pay for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from jaxcpd.arrays import AnyArray, Floats, Ints
from jaxcpd.stats.along_time import namespace

ALL, SOME, ONE = range(3)
SOME_THRESHOLD = 4.0
MEAN_EXCESS = 0.0795  # of a chi-square of one degree over that threshold
GAIN_BIAS = 6.0  # over n: by so much, noise that is estimated can raise a gain's mean
USUAL_CRITICAL_GAIN = 14.0  # at 1% in a few hundred rows
REMEMBERED = 1 << 11  # answers, for the many lengths of a batch


def summed(gains: AnyArray, axis: int = 0) -> AnyArray:
    """Return the three levels' statistics, along a new first axis."""
    xp = namespace(gains)
    excess = xp.maximum(gains - SOME_THRESHOLD, 0)
    levels = gains.sum(axis=axis), excess.sum(axis=axis), gains.max(axis=axis)
    return np.array(levels) if isinstance(gains, np.ndarray) else xp.stack(levels)


def merged(tiles: Sequence[Floats]) -> Floats:
    """Join the statistics of several tiles of columns."""
    if len(tiles) == 1:
        return tiles[0]
    stack = np.stack(tiles)
    return np.concatenate([stack[:, :ONE].sum(axis=0), stack[:, ONE:].max(axis=0)])


def scan_p_value(gain: AnyArray, n: AnyArray) -> AnyArray:
    """Return the probability that Gaussian noise gains so much by a step at any of n rows.

    This is the tail of James, James and Siegmund, "Tests for a change-point".
    """
    root = np.sqrt(np.maximum(gain, 1))
    span = 2 * np.log1p(n / 10) + 1
    return np.minimum(span * root * np.exp(-(root**2) / 2) / math.sqrt(2 * math.pi), 1)


@lru_cache(maxsize=REMEMBERED)
def term_penalty(n: int, false_alarm: float) -> float:
    """Return the gain that noise reaches so seldom, raised with the places for further changes."""
    gains = np.linspace(1, 4 - 2.2 * math.log(false_alarm) + 2 * math.log(n), 200)
    critical = np.interp(-math.log(false_alarm), -np.log(scan_p_value(gains, n) + 1e-300), gains)
    return float(critical) + max(2 * math.log(n) - USUAL_CRITICAL_GAIN, 0)


@dataclass(frozen=True, eq=False)
class Levels:
    """For each level: what noise gives at one row, and what a term must reach."""

    penalty: float  # of a term in one column
    centres: Floats
    critical_values: Floats

    @staticmethod
    @lru_cache(maxsize=REMEMBERED)
    def of(p: int, penalty: float, n: int, redundancy: float = 1.0) -> "Levels":
        """`redundancy` is how many times the variance of a sum exceeds that of independent ones."""
        mean = 1 + GAIN_BIAS / n * (p > 1)
        some = (math.sqrt(p * MEAN_EXCESS * mean**3) + math.sqrt(redundancy * penalty)) ** 2
        centres = np.array([p * mean - 1, p * MEAN_EXCESS, 2 * math.log(p)])
        critical_values = np.array(
            [mean * _quantile(p, penalty, redundancy), some, penalty + centres[ONE]]
        )
        return Levels(penalty, centres, np.where([p > 1, p > 1, True], critical_values, np.inf))

    @staticmethod
    @lru_cache(maxsize=REMEMBERED)
    def joint(coefficients: int, penalty: float) -> "Levels":
        """For a regression, whose coefficients all change at once."""
        critical_values = np.array([_quantile(coefficients, penalty, 1), np.inf, np.inf])
        return Levels(penalty, np.array([coefficients - 1, 0, 0]), critical_values)

    @cached_property
    def thresholds(self) -> Floats:
        """What a column pays to carry a term."""
        return np.array([0, SOME_THRESHOLD, self.critical_values[ONE]])

    @cached_property
    def shared_penalties(self) -> Floats:
        """What the term pays beside that."""
        return np.array([*self.critical_values[:ONE], 0])

    def margins(self, statistics: Floats) -> tuple[Floats, Ints]:
        """Return by how much each term clears the bar of its best level, and that level."""
        margins = (statistics.T - self.critical_values).T
        return margins.max(axis=0), margins.argmax(axis=0)

    def margins_of(self, gains: Floats) -> tuple[Floats, Ints]:
        """The same from each column's gains, where every column beyond the top bar can count."""
        statistics = summed(gains)
        beyond = np.maximum(gains - self.critical_values[ONE], 0)
        statistics[ONE] += beyond.sum(axis=0) - beyond.max(axis=0)
        return self.margins(statistics)

    def as_one_column(self, statistics: Floats) -> Floats:
        """Return the gain in a single column that is about as rare as each statistic."""
        return ((statistics.T - self.centres) * self._rates).T

    @cached_property
    def _rates(self) -> Floats:
        return self.penalty / (self.critical_values - self.centres)


def _quantile(degrees: int, gain: float, redundancy: float) -> float:
    """Wilson and Hilferty's value of a chi-square that is as rare as this gain of one degree."""
    variance = 2 * redundancy / (9 * degrees)
    return degrees * (1 - variance + math.sqrt(gain * variance)) ** 3
