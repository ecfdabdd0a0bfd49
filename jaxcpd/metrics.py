"""How close found change points are to the true ones.

Each function takes two collections of change points, or results, in either of which there may be
none. The work grows with the number of changes and not with the length n of the series.
"""

import math
from typing import Any

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.hints import ChangePoints
from jaxcpd.inputs import options

__all__ = ["adjusted_rand", "covering", "f1", "hausdorff", "precision", "recall"]


def hausdorff(true: ChangePoints, found: ChangePoints, n: int | None = None) -> float:
    """Return the farthest that a change of one set is from the other set.

    Two empty sets are 0 apart. If only one is empty the distance is `n`, or infinite without it.

    Args:
        true, found: Change points, or results.
        n: The rows of the series.

    Returns:
        The distance, in rows.

    >>> hausdorff([100, 200], [103, 190])
    10.0
    """
    true, found = _both(true, found, n)
    if len(true) == 0 or len(found) == 0:
        return 0.0 if len(true) == len(found) else float(math.inf if n is None else n)
    return float(max(_distances(true, found).max(), _distances(found, true).max()))


def precision(true: ChangePoints, found: ChangePoints, margin: float = 5) -> float:
    """Return the share of found changes within `margin` of a true one; 1 if none was found.

    Each change is matched at most once.

    Args:
        true, found: Change points, or results.
        margin: How many rows apart a match may be.

    Returns:
        A share from 0 to 1.

    >>> precision([100], [102, 150])
    0.5
    """
    true, found = _both(true, found)
    return _matches(true, found, margin) / len(found) if len(found) else 1.0


def recall(true: ChangePoints, found: ChangePoints, margin: float = 5) -> float:
    """Return the share of true changes within `margin` of a found one; 1 if there is none.

    Args:
        true, found: Change points, or results.
        margin: How many rows apart a match may be.

    Returns:
        A share from 0 to 1.

    >>> recall([100, 200], [102])
    0.5
    """
    true, found = _both(true, found)
    return _matches(true, found, margin) / len(true) if len(true) else 1.0


def f1(true: ChangePoints, found: ChangePoints, margin: float = 5) -> float:
    """Return the harmonic mean of `precision` and `recall`.

    Args:
        true, found: Change points, or results.
        margin: How many rows apart a match may be.

    Returns:
        A score from 0 to 1.

    >>> f1([100, 200], [102, 150])
    0.5
    """
    true, found = _both(true, found)
    total = len(true) + len(found)
    return 2 * _matches(true, found, margin) / total if total else 1.0


def adjusted_rand(true: ChangePoints, found: ChangePoints, n: int) -> float:
    """Return the adjusted Rand index of the two partitions of `n` rows; 1 if they are equal.

    Args:
        true, found: Change points, or results.
        n: The rows of the series.

    Returns:
        At most 1, and about 0 for unrelated partitions.

    >>> round(adjusted_rand([50], [60], n=100), 2)
    0.64
    """
    true, found = _both(true, found, n)
    if np.array_equal(true, found):
        return 1.0

    def pairs(points: Ints) -> int:  # Python's integers, because the products pass 2^63
        return sum(math.comb(length, 2) for length in _lengths(points, n).tolist())

    a = pairs(true)
    b = pairs(found)
    both = pairs(np.union1d(true, found))
    total = math.comb(n, 2)
    return 2 * (both * total - a * b) / ((a + b) * total - 2 * a * b)


def covering(true: ChangePoints, found: ChangePoints, n: int) -> float:
    """Return the mean over rows of the best Jaccard overlap of the row's true segment.

    Args:
        true, found: Change points, or results.
        n: The rows of the series.

    Returns:
        A score from 0 to 1.

    >>> covering([50], [], n=100)
    0.5
    """
    true, found = _both(true, found, n)
    cuts = np.union1d(true, found)
    shared, starts = _lengths(cuts, n), np.append(0, cuts)
    in_true, in_found = (np.searchsorted(points, starts, "right") for points in (true, found))
    union = _lengths(true, n)[in_true] + _lengths(found, n)[in_found] - shared
    best = np.zeros(len(true) + 1)
    np.maximum.at(best, in_true, shared / union)
    return float(_lengths(true, n) @ best / n)


def _both(true: Any, found: Any, n: int | None = None) -> tuple[Ints, Ints]:
    n = None if n is None else options.integer("n", n, 1)
    return options.change_points("true", true, n), options.change_points("found", found, n)


def _lengths(points: Ints, n: int) -> Ints:
    return np.diff(points, prepend=0, append=n)


def _distances(points: Ints, others: Ints) -> Ints:
    after = np.searchsorted(others, points).clip(max=len(others) - 1)
    return np.minimum(abs(others[after] - points), abs(others[(after - 1).clip(min=0)] - points))


def _matches(true: Ints, found: Ints, margin: float) -> int:
    """Count a largest matching. On a line, pairing from the left gives one."""
    margin = options.number("margin", margin, 0)
    a, b, i, j, count = true.tolist(), found.tolist(), 0, 0, 0
    while i < len(a) and j < len(b):
        close = abs(a[i] - b[j]) <= margin
        count += close
        i, j = i + (close or a[i] < b[j]), j + (close or a[i] > b[j])
    return count
