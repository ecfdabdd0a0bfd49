"""What the traced methods return."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Changes(NamedTuple):
    """The changes of one series.

    Attributes:
        points: The first row of each new segment, in order; then n, as padding.
        count: How many of the points are changes.
        scores: As in the host method's Result; 0 for padding.
        overflow: Whether there were more than `max_changes`. The earliest are then kept.
        invalid: Whether the data is not finite, or outside the model's range. `count` is then 0.
        inexact: Whether the host method would have done more, so that its points may differ.

    >>> import jax.numpy as jnp, jaxcpd as cpd
    >>> x = jnp.repeat(jnp.array([0.0, 5.0, 0.0]), 20) + jnp.sin(2.0 * jnp.arange(60))
    >>> out = cpd.traced.binseg(x, max_changes=3)
    >>> out.points[: out.count].tolist()
    [20, 40]
    """

    points: Int[Array, " max_changes"]
    count: Int[Array, ""]  # type: ignore[assignment]
    scores: Float[Array, " max_changes"]
    overflow: Bool[Array, ""]
    invalid: Bool[Array, ""]
    inexact: Bool[Array, ""]


class Partition(NamedTuple):
    """The fields of `Changes`, and the least `objective`: NaN if the data is invalid.

    Its gradient is that at the best partition, with all of its changes even after an overflow.

    Attributes:
        objective: The costs plus the penalties.

    >>> import jax.numpy as jnp, jaxcpd as cpd
    >>> x = jnp.repeat(jnp.array([0.0, 5.0, 0.0]), 20) + jnp.sin(2.0 * jnp.arange(60))
    >>> bool(cpd.traced.pelt(x, max_changes=1).overflow)
    True
    """

    points: Int[Array, " max_changes"]
    count: Int[Array, ""]  # type: ignore[assignment]
    scores: Float[Array, " max_changes"]
    overflow: Bool[Array, ""]
    invalid: Bool[Array, ""]
    inexact: Bool[Array, ""]
    objective: Float[Array, ""]


def listed(
    is_change: Array, scores: Array, max_changes: int, invalid: Array, inexact: Any, lag: int = 0
) -> Changes:
    """From a mask and a score for each of the rows 0 to n, which begin at the data's row `lag`."""
    is_change, n = is_change & ~invalid, len(is_change) - 1
    (points,) = jnp.nonzero(is_change, size=max_changes, fill_value=n)
    total = is_change.sum(dtype=jnp.int32)
    return Changes(
        points=points.astype(jnp.int32) + lag,
        count=jnp.minimum(total, max_changes),
        scores=jnp.where(points < n, scores[points], 0),
        overflow=total > max_changes,
        invalid=invalid,
        inexact=inexact & ~invalid,
    )
