"""How close found change points are to the true ones.

Each function takes two collections of change points, or results, in either of which there may be
none. The work grows with the number of changes and not with the length n of the series.
"""

import math
from typing import Any

from jaxcpd.hints import ChangePoints
from jaxcpd.inference.agreement import Agreement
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
    agreement = _agreement(true, found, n)
    if n is None and (len(agreement.true) == 0) != (len(agreement.found) == 0):
        return math.inf
    return float(agreement.hausdorff()[0])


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
    return _matching(true, found, margin)[1]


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
    return _matching(true, found, margin)[2]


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
    return _matching(true, found, margin)[0]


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
    return float(_agreement(true, found, n).adjusted_rand()[0])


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
    return float(_agreement(true, found, n).covering()[0])


def _agreement(true: Any, found: Any, n: int | None = None) -> Agreement:
    n = None if n is None else options.integer("n", n, 1)
    true, found = options.change_points("true", true, n), options.change_points("found", found, n)
    return Agreement([true], [found], [n or max(true.max(initial=0), found.max(initial=0)) + 1])


def _matching(true: Any, found: Any, margin: float) -> list[float]:
    shares = _agreement(true, found).matching(options.number("margin", margin, 0))
    return [float(share[0]) for share in shares]
