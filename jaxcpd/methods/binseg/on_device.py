"""The search's schedule for costs in closed form: all of it on the device, at fixed shapes.

`traced.binseg` runs it on one series, and a batch on an accelerator maps it over a stack.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcpd.costs.moments import cost_or_gain
from jaxcpd.methods.binseg import search
from jaxcpd.methods.binseg.search import Found, Rules
from jaxcpd.search.at_once import Best, first_come, improved, positions, unscored
from jaxcpd.search.optimistic import optimistic_search
from jaxcpd.search.splits import Intervals, Splits
from jaxcpd.stats.indexing import at, marked, put, varying_like, window
from jaxcpd.stats.moments import MomentCost

TILE = 8  # intervals that a CPU works on together


class Plan(NamedTuple):
    """What sets the shapes and the steps."""

    cost: MomentCost
    search: str
    narrowest: bool
    refine: bool
    rows: int  # of the longest series
    most_changes: int
    most_splits: int  # of all the intervals of one series, which a full search lays out


def segmented(
    plan: Plan, wide: bool, prefix: Array, offset: Array, rules: Rules, intervals: Intervals | None
) -> tuple[Found, Array]:
    """Search the series whose rows begin at `offset` in the `prefix` moments.

    Without `intervals`, each segment is split in turn. Also return the changes' gains between
    their neighbours.
    """

    @jax.jit
    def gains(*rows: Array) -> Array:
        return cost_or_gain(plan.cost, prefix, *(offset + x.clip(0, rules.last) for x in rows))[0]

    searcher = DeviceSearcher(plan, wide, gains, rules, plan.rows)
    if intervals is None:
        found = search.split_recursively(searcher, Intervals(rules.first[None], rules.last[None]))
    else:
        of_overlapping = replace(searcher, most_splits=plan.most_splits)
        found = search.from_intervals(of_overlapping, intervals, plan.narrowest)
    found = search.settled(searcher, found) if plan.refine else found
    around, points = search.between_neighbours(searcher, found.splits), found.splits.split
    return found, searcher.gains(around.start, points, around.end, points < rules.last)


@dataclass(frozen=True)
class DeviceSearcher:
    """A `Searcher` of one series. An accelerator takes all intervals at once, a CPU those due."""

    plan: Plan
    wide: bool
    gains_of: Callable[[Array, Array, Array], Array]
    rules: Rules
    most_splits: int  # of all the intervals of one search

    def rules_at(self, rows: Array) -> Rules:
        return self.rules

    def gains(self, start: Array, split: Array, end: Array, due: Array) -> Array:
        gains = self._where_due(lambda _, *rows: self.gains_of(*rows), due, start, split, end)
        return jnp.where(due, gains, -jnp.inf)

    def best(self, intervals: Intervals, due: Array) -> Found:
        start, end, margin = intervals.start, intervals.end, self.rules.min_size
        if self.plan.search != "full":
            (score, split), counts = self._where_due(self._optimistic, due, start, end)
            splits = Splits(start, split, end, jnp.where(due, score, -jnp.inf))
            return Found(splits, jnp.where(due, counts, 0).sum(dtype=jnp.int32))
        rows = Intervals(start + margin, end - margin + 1)
        counts = jnp.where(due, rows.end - rows.start, 0)
        splits = self._exhaustive(intervals, rows, due, self.most_splits)
        return Found(splits, counts.sum(dtype=jnp.int32))

    def best_among(self, intervals: Intervals, rows: Intervals, due: Array) -> Splits:
        return self._exhaustive(intervals, rows, due, self.plan.rows + self.plan.most_changes)

    def listed(self, splits: Splits, chosen: Array) -> Splits:
        last, count = self.rules.last, self.plan.most_changes
        at_row = jnp.full(self.plan.rows + 1, -1, jnp.int32)
        at_row = at_row.at[jnp.where(chosen, splits.split, 0)].set(positions(chosen)).at[0].set(-1)
        (rows,) = jnp.nonzero(at_row >= 0, size=count)
        which = at_row[rows]
        start, split, end = (jnp.where(which >= 0, x[which], last) for x in splits.fields[:3])
        return Splits(start, split, end, splits.score[which])

    def accepted(self, candidates: Splits, order: Array, passes: Array) -> Splits:
        taken = first_come(self.plan.rows + 1, *candidates.fields[:3], order, passes)
        return self.listed(candidates, taken)

    def _optimistic(self, due: Array, start: Array, end: Array) -> tuple[Best, Array]:
        def probe(split: Array, is_active: Array) -> Array:
            return jnp.where(due & is_active, self.gains_of(start, split, end), -jnp.inf)

        low = start + self.rules.min_size - 1
        high = jnp.where(due, end - self.rules.min_size + 1, low + 2)
        nothing = jnp.full_like(start, -jnp.inf, self.rules.threshold.dtype)
        limits = varying_like(due, (Best(nothing, low + 1), low, high))
        return optimistic_search(self.plan.search, probe, *limits)

    def _exhaustive(self, intervals: Intervals, rows: Intervals, due: Array, most: int) -> Splits:
        """The intervals that are due have at most so many `rows` in all."""
        start, end = intervals.start, intervals.end
        if self.wide:
            counts = jnp.where(due, rows.end - rows.start, 0)
            number = jnp.arange(most, dtype=jnp.int32)
            owner = jnp.repeat(positions(start), counts, total_repeat_length=most)
            split = (rows.start + counts - counts.cumsum(dtype=jnp.int32))[owner] + number
            gains = self.gains(start[owner], split, end[owner], number < counts.sum())
            best = improved(unscored(len(start), gains.dtype), owner, split, gains)
        else:
            best = self._where_due(self._in_turn, due, start, end, rows.start, rows.end)
        return Splits(start, best.split, end, jnp.where(due, best.score, -jnp.inf))

    def _in_turn(self, due: Array, start: Array, end: Array, first: Array, stop: Array) -> Best:
        def with_row(offset: Array, best: Best) -> Best:
            split = jnp.minimum(first + offset, stop - 1)
            score = self.gains_of(start, split, end)
            wins = score > best.score
            return Best(jnp.where(wins, score, best.score), jnp.where(wins, split, best.split))

        widest = jnp.where(due, stop - first, 0).max()
        nothing = varying_like(due, unscored(len(start), self.rules.threshold.dtype))
        return lax.fori_loop(0 * widest, widest, with_row, nothing)

    def _where_due(self, function: Callable[..., Any], due: Array, *fields: Array) -> Any:
        """Return `function(due, *fields)`, which is only of use for the entries that are due."""
        if self.wide:
            return function(due, *fields)
        count, which = marked(due)
        fields = tuple(jnp.pad(at(field, which), (0, TILE)) for field in fields)

        def of_tile(tile: Array) -> Any:
            is_due = TILE * tile + jnp.arange(TILE, dtype=jnp.int32) < count
            return function(is_due, *(window(field, TILE * tile, TILE) for field in fields))

        def with_tile(tile: Array, answers: Any) -> Any:
            return jax.tree.map(lambda old, new: put(old, TILE * tile, new), answers, of_tile(tile))

        shapes = jax.eval_shape(of_tile, count)
        empty = jax.tree.map(lambda x: jnp.zeros(len(due) + TILE, x.dtype), shapes)
        answers = lax.fori_loop(0 * count, -(-count // TILE), with_tile, varying_like(due, empty))
        place = (due.cumsum(dtype=jnp.int32) - 1).clip(min=0)
        return jax.tree.map(lambda x: at(x, place), answers)
