"""The p-value of "no change at all", from those of the tests that a search has made."""

import math
from collections.abc import Sequence


def not_rejected(p_value: float, false_alarm: float) -> float:
    """Return the p-value of a series in which no change has passed the whole test.

    Its best candidate may pass a part of the test, but the series' p-value is then over the level.
    """
    return max(p_value, math.nextafter(false_alarm, 1))


def of_any(p_values: Sequence[float]) -> float:
    """Return Bonferroni's p-value of the hypothesis that all these tests' hypotheses hold."""
    return float(min(len(p_values) * min(p_values), 1))


def of_likelihood_ratio(gain: float, dimension: float, choices: float) -> float:
    """Return Wilks's p-value of a gain in log-likelihood, the best of so many `choices`."""
    from scipy.special import chdtrc  # slow to import

    return float(min(choices * chdtrc(dimension, 2 * max(gain, 0)), 1))
