"""`traced.init` and `traced.update`: a monitor as a pure state and step."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcpd.traced.streams.baseline import Baseline
from jaxcpd.traced.streams.diagnosis import diagnosed
from jaxcpd.traced.streams.restart import is_settling, restarted
from jaxcpd.traced.streams.sizes import by_column
from jaxcpd.traced.streams.state import State, advanced, first_state


class _Entries(NamedTuple):
    raised: Bool[Array, ""]
    row: Int[Array, ""]
    change_point: Int[Array, ""]
    score: Float[Array, ""]
    squares: Float[Array, " p"]
    before: Float[Array, " p"]
    after: Float[Array, " p"]


class Report(_Entries):
    """What one row showed. Unless an alarm is `raised`, it describes the likeliest change.

    It unpacks as a tuple of all but the last two attributes.

    Attributes:
        raised: Whether this row raises an alarm.
        row: Its number, counted from 0.
        change_point: The estimated first row of the new segment.
        score: ESAC's score, which is positive at an alarm.
        squares: Each column's squared z-score.
        before, after: Each column's level, slope or spread, as in `Alarm`.
        kind: Which of those: 0 for the level, 1 for the slope and 2 for the spread.
        changed: Whether each column takes part.

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(500, 2))
    >>> state, report = update(init(cpd.Monitor(rows, run_length=1000).baseline), rows[0])
    >>> bool(report.raised), report.squares.shape
    (False, (2,))
    """

    kind: Any = None
    changed: Any = None

    def naming(self, kind: Any, changed: Any) -> Self:
        self.kind, self.changed = kind, changed
        return self


jax.tree_util.register_pytree_node(
    Report,
    lambda report: ((*report, report.kind, report.changed), None),
    lambda _, leaves: Report(*leaves[:-2]).naming(*leaves[-2:]),
)


def init(baseline: Baseline) -> State:
    """Return the state of a stream that goes on from a reference.

    Args:
        baseline: What `Monitor` learnt from the reference: its `baseline`.

    Returns:
        The state for `update`, in JAX's present precision.

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(500, 2))
    >>> int(init(cpd.Monitor(rows, run_length=1000).baseline).row)
    0
    """
    with jax.numpy_rank_promotion("allow"):
        return first_state(jax.tree.map(lambda field: jnp.asarray(field, float), baseline))


def update(
    state: State, row: ArrayLike, elapsed: ArrayLike = 1.0, weights: ArrayLike | None = None
) -> tuple[State, Report]:
    """Take in one row. After an alarm, the columns that changed learn again.

    Args:
        state: From `init`, or from the last `update`.
        row: A value for each column. One that is not finite is a gap.
        elapsed: The time since the last row, in the reference's steps. It turns the seasons.
        weights: One for the row or for each column, if the reference had weights.

    Returns:
        The new state, and a `Report`.

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(600, 2))
    >>> rows[550:, 1] += 9
    >>> state = init(cpd.Monitor(rows[:500]).baseline)
    >>> state, reports = jax.lax.scan(update, state, rows[500:])
    >>> reports.change_point[reports.raised]
    Array([50], dtype=int32)
    """
    row, level = jnp.atleast_1d(jnp.asarray(row)), state.baseline.level
    if row.shape != level.shape:
        raise ValueError(f"row must have shape {level.shape}, as the reference's; got {row.shape}.")
    require_weights(state.baseline, weights is not None)
    weight = jnp.broadcast_to(
        jnp.asarray(1 if weights is None else weights, level.dtype), row.shape
    )
    state, scores = advanced(
        state, row.astype(level.dtype), weight, jnp.asarray(elapsed, level.dtype)
    )
    return concluded(state, scores, scores.max() > 0)


def require_weights(baseline: Baseline, are_given: bool) -> None:
    if are_given and not len(baseline.usual_weight):
        raise ValueError("The reference had no weights, so the rows take none. Give them to both.")
    if len(baseline.usual_weight) and not are_given:
        raise ValueError("The reference had weights, so the rows need them too.")


@jax.numpy_rank_promotion("allow")
def concluded(state: State, scores: Array, has_passed: Array) -> tuple[State, Report]:
    """Report on the last row, and restart what has changed, in either direction."""
    change, p = diagnosed(state, scores), state.baseline.columns
    is_news = change.channels & ~is_settling(state, change)
    before, after, changed = by_column(state, change._replace(channels=is_news))
    if len(state.baseline.direction):
        changed &= state.baseline.direction * (after - before) > 0
    # A fall in the level may pass the test of a rise in the spread first, so either side can raise.
    raised = has_passed & changed.any()
    score = jnp.where(raised, scores.max(), scores[0].max())
    report = Report(raised, state.row - 1, change.row, score, change.gains[:p], before, after)
    return restarted(state, change, has_passed), report.naming(change.kind, changed)
