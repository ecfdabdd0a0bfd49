"""`traced.binseg`: the steps of `methods.binseg.search`, on a mask of the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcpd.costs.moments import cost_or_gain, prefix_moments
from jaxcpd.hints import ModelName, PenaltyName, Search
from jaxcpd.methods.binseg import intervals as drawn
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.binseg.search import STRADDLE, distinct
from jaxcpd.methods.problems import as_model, named_beta
from jaxcpd.models.contract import Model
from jaxcpd.search.at_once import (
    Best,
    first_come,
    improved,
    neighbours,
    placed,
    positions,
    unscored,
)
from jaxcpd.search.optimistic import optimistic_search
from jaxcpd.stats.indexing import varying_like
from jaxcpd.stats.moments import MomentCost
from jaxcpd.traced.inputs import as_data, prepared, split_penalty, static_count
from jaxcpd.traced.outputs import Changes, listed


def binseg(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    max_changes: int,
    model: ModelName | Model = "mean",
    intervals: Literal["seeded", "binary", "wild"] = "seeded",
    search: Search = "combined",
    select: Literal["narrowest", "greedy"] = "narrowest",
    penalty: PenaltyName | ArrayLike = "mbic",
    min_size: int | None = None,
    min_length: int | None = None,
    refine: bool = True,
    decay: float = 0.5**0.5,
    n_intervals: int = 1000,
    seed: int = 0,
) -> Changes:
    """Find changes one interval at a time, as `jaxcpd.binseg` does, for a model in closed form.

    The options are those of `jaxcpd.binseg`. All are static, but for a number as `penalty`.

    Args:
        X, y: Rows are time; y is the response of a regression.
        max_changes: The length of the output.

    Returns:
        `Changes`, of fixed shapes.

    >>> x = jnp.repeat(jnp.array([0.0, 5.0, 0.0]), 20) + jnp.sin(2.0 * jnp.arange(60))
    >>> binseg(x, max_changes=3).points
    Array([20, 40, 60], dtype=int32)
    """
    settings = BinsegSettings(
        model=as_model(model),
        intervals=intervals,
        search=search,
        select=select,
        n_changes=None,
        min_size=min_size,
        min_length=min_length,
        refine=refine,
        decay=decay,
        n_intervals=n_intervals,
        seed=seed,
    )
    name, beta = split_penalty(penalty)
    arrays = lax.stop_gradient((*as_data(X, y), beta))
    return _segmented(settings, name, static_count("max_changes", max_changes), *arrays)


@dataclass(frozen=True)
class Searcher:
    search: str
    gains: Callable[[Array, Array, Array], Array]  # from starts, splits and ends
    threshold: Array
    min_size: int
    shortest: int  # interval

    def __call__(self, start: Array, end: Array, most_splits: int) -> Best:
        """An interval with no room for a split scores -inf. All have `most_splits` in total."""
        low, high = start + self.min_size - 1, end - self.min_size + 1
        counts = (high - low - 1).clip(min=0)
        if self.search == "full":
            number = jnp.arange(most_splits, dtype=jnp.int32)
            owner = jnp.repeat(positions(start), counts, total_repeat_length=most_splits)
            split = (low + 1 + counts - counts.cumsum(dtype=jnp.int32))[owner] + number
            gains = self.gains(start[owner], split, end[owner])
            scores = jnp.where(number < counts.sum(), gains, -jnp.inf)
            return improved(unscored(len(start), scores.dtype), owner, split, scores)

        def probe(split: Array, is_active: Array) -> Array:
            return jnp.where((counts > 0) & is_active, self.gains(start, split, end), -jnp.inf)

        scores = probe(low + 1, jnp.array(False))
        limits = varying_like(scores, (Best(scores, low + 1), low, jnp.maximum(high, low + 2)))
        return optimistic_search(self.search, probe, *limits)

    def between_neighbours(self, is_change: Array) -> Array:
        start, end = neighbours(is_change)
        return jnp.where(is_change, self.gains(start, positions(is_change), end), jnp.inf)


@partial(jax.jit, static_argnums=(0, 1, 2))
@jax.default_matmul_precision("highest")
def _segmented(
    settings: BinsegSettings,
    penalty: str | None,
    max_changes: int,
    X: Array,
    y: Array | None,
    beta: Array,
) -> Changes:
    problem = prepared(settings.model, X, y, settings.min_size)
    cost, n = problem.family, len(problem.rows)
    if not isinstance(cost, MomentCost):
        raise ValueError("traced.binseg needs a model in closed form. Use traced.pelt for a loss.")
    prefix = prefix_moments.function(cost.crossed, True, jnp.pad(problem.rows, [(0, 1), (0, 0)]))

    @jax.jit
    def gains(*rows: Array) -> Array:
        return cost_or_gain(cost, prefix, *(x.clip(0, n) for x in rows))[0]

    threshold = beta if penalty is None else named_beta(penalty, problem.dimension, n)
    shortest = max(2 * problem.min_size, settings.min_length or 0)
    searcher = Searcher(
        settings.search, gains, jnp.asarray(threshold, X.dtype), problem.min_size, shortest
    )
    is_change = jnp.zeros_like(problem.rows, bool, shape=n + 1)
    if n >= shortest and settings.intervals == "binary":
        is_change = _split_recursively(searcher, is_change)
    elif n >= shortest:
        is_change = _from_intervals(searcher, settings, n)
    if settings.refine:
        is_change = _without_redundant(searcher, _without_straddles(searcher, is_change))
        is_change = _without_redundant(searcher, _refined(searcher, is_change))
    flags = jnp.asarray(problem.is_invalid), problem.is_degenerate
    return listed(
        is_change, searcher.between_neighbours(is_change), max_changes, *flags, len(X) - n
    )


def _from_intervals(searcher: Searcher, settings: BinsegSettings, n: int) -> Array:
    edges, shortest = np.array([0, n]), np.array([searcher.shortest])
    if settings.intervals == "seeded":
        spans = distinct(drawn.seeded(edges, shortest, settings.decay))
    else:
        spans = distinct(drawn.wild(edges, shortest, settings.n_intervals, settings.seed))
    start = jnp.asarray(spans.start, jnp.int32)
    end = jnp.asarray(spans.end, jnp.int32)
    score, split = searcher(start, end, int((spans.end - spans.start).sum()))
    margin, keys = searcher.min_size, [-score]
    if settings.select == "narrowest":
        is_pinned = (jnp.minimum(split - start, end - split) <= margin) & (margin > 1)
        keys += [end - start, is_pinned]
    taken = first_come(n + 1, start, split, end, jnp.lexsort(keys), score > searcher.threshold)
    return placed(n + 1, taken, split, taken)


def _split_recursively(searcher: Searcher, is_change: Array) -> Array:
    row = positions(is_change)

    def one_level(state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_change, _ = state
        _, end = neighbours(is_change)
        is_searched = (is_change | (row == 0)) & (end - row >= searcher.shortest)
        score, split = searcher(row, jnp.where(is_searched, end, row), len(row))
        is_found = score > searcher.threshold
        return is_change | placed(len(row), is_found, split, is_found), is_found.any()

    return _until_settled(one_level, is_change)


def _without_straddles(searcher: Searcher, is_change: Array) -> Array:
    """Put one change in place of two close ones around it, unless the second earns its penalty."""
    left, gains = positions(is_change), searcher.gains

    def one_round(state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_change, _ = state
        start, right = neighbours(is_change)
        end = right[right]
        is_close = is_change & is_change[right] & (right - left < STRADDLE * searcher.min_size)

        def with_offset(offset: Array, best: Best) -> Best:
            split = jnp.minimum(left + offset, right)
            score = gains(start, split, end)
            wins = score > best.score
            return Best(jnp.where(wins, score, best.score), jnp.where(wins, split, best.split))

        first = gains(start, left, end)
        widest = jnp.where(is_close, right - left, 0).max()
        best = varying_like(first, Best(first, left))
        score, split = lax.fori_loop(0 * widest + 1, widest + 1, with_offset, best)
        surplus = score + searcher.threshold - first - gains(left, right, end)
        is_better = is_close & (surplus >= 0) & (left < split) & (split < right)
        rank = is_change.cumsum()
        latest = lax.cummax(jnp.where(is_better, rank, -3))
        # Two pairs must not share a neighbour.
        chosen = is_better & (rank - jnp.pad(latest[:-1], (1, 0), constant_values=-3) > 2)
        gone = chosen | placed(len(left), chosen, right, chosen)
        return (is_change & ~gone) | placed(len(left), chosen, split, chosen), chosen.any()

    return _until_settled(one_round, is_change)


def _without_redundant(searcher: Searcher, is_change: Array) -> Array:
    """Drop changes whose gain between their neighbours is under the threshold, weakest first."""

    def one_round(state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_change, _ = state
        surplus = searcher.between_neighbours(is_change) - searcher.threshold
        before, after = (surplus[rows] for rows in neighbours(is_change))
        weakest = (surplus <= 0) & (surplus <= before) & (surplus < after)
        return is_change & ~weakest, weakest.any()

    return _until_settled(one_round, is_change)


def _refined(searcher: Searcher, is_change: Array) -> Array:
    """Search again for each change, between the midpoints to its neighbours."""
    row = positions(is_change)
    start, end = (jnp.where(is_change[x], (x + row) // 2, x) for x in neighbours(is_change))
    is_mover = is_change & (jnp.minimum(row - start, end - row) >= searcher.min_size)
    score, split = searcher(start, jnp.where(is_mover, end, start), len(row))
    moves = is_mover & (score >= searcher.gains(start, row, end))
    return placed(len(row), is_change, jnp.where(moves, split, row), is_change)


def _until_settled(one_round: Any, is_change: Array) -> Array:
    """A round takes and returns the changes, and whether it altered them."""
    first = varying_like(is_change, (is_change, jnp.array(True)))
    return lax.while_loop(lambda state: state[1], one_round, first)[0]
