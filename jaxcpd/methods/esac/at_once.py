"""ESAC's search of one series at fixed shapes: every split is scored, and none is screened.

The accelerator's path maps these functions over a stack, and `traced.esac` calls them as they are.
The prefix sums may have rows of padding beyond the series' n.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.methods.esac.seeded import seeded_intervals, seeded_splits
from jaxcpd.search.at_once import (
    Best,
    first_come,
    improved,
    neighbours,
    placed,
    positions,
    unscored,
)
from jaxcpd.stats.esac import best_score, level_sums
from jaxcpd.stats.indexing import materialise

FEW_COLUMNS = 24  # which are added one by one: a CPU is slow at short reductions


class Rules(NamedTuple):
    """A value for each sparsity level. Without `locating`, the test's best split is taken."""

    cuts: Array
    centres: Array
    varying: Array  # how many columns are not constant
    testing: Array
    locating: Array | None


class Marks(NamedTuple):
    """For each row: whether it is a change, and then its interval and its score."""

    is_change: Array
    start: Array
    end: Array
    score: Array


def unpenalised(prefix: Array, start: Array, split: Array, end: Array, rules: Rules) -> list[Array]:
    """Return each level's sums."""
    rows, p = prefix.shape
    parts = p if p <= FEW_COLUMNS and len(split) > rows else 1  # which compiles more slowly
    cuts, centres = rules.cuts[None, 1:], rules.centres[None, 1:]
    squares, *sparse = level_sums(prefix, start, split, end, cuts, centres, parts)
    return [squares - rules.varying, *sparse]


def scanned(
    size: int,
    intervals: int,
    midpoint: bool,
    layers: Array,
    first: Array,
    prefix: Float[Array, "rows p"],
    n: Array,
    rules: Rules,
    best: list[Best] | None,
) -> list[Best]:
    """Take in `size` more splits. Keep the best of any midpoints, then those of `_scores`."""
    numbers = first + jnp.arange(size, dtype=jnp.int32)
    owner, start, split, end = materialise(seeded_splits(layers, numbers))
    scores = _scores(prefix, rules, start, split, end, end <= n)
    if midpoint:
        scores = [jnp.where(2 * split == start + end, scores[0], -jnp.inf), *scores]
    best = best or [unscored(intervals, prefix.dtype)] * len(scores)
    return [improved(old, owner, split, new) for old, new in zip(best, scores, strict=True)]


def selected(
    midpoint: bool,
    refine: bool,
    layers: Array,
    prefix: Array,
    n: Array,
    rules: Rules,
    best: list[Best],
) -> Marks:
    """Accept changes from the narrowest intervals up, given each seeded interval's best split."""
    rows, split, score = len(prefix), best[-1].split, best[midpoint].score
    start, end = seeded_intervals(layers, len(split))
    order = jnp.lexsort((-score, end - start))
    is_taken = first_come(rows, start, split, end, order, best[0].score > 0)
    marks = Marks(*(placed(rows, is_taken, split, x) for x in (is_taken, start, end, score)))
    return _refined(prefix, n, rules, marks) if refine else marks


def best_between(prefix: Array, n: Array, rules: Rules, is_change: Array) -> Best:
    """Return, at each row, the best split between the changes around it."""
    row = positions(is_change)
    is_bound = is_change | (row >= n)
    start, end = neighbours(is_bound)
    scores = _scores(prefix, rules, start, row, end, ~is_bound & (row > 0))
    best = [improved(unscored(len(row), prefix.dtype), start, row, score) for score in scores]
    return Best(best[0].score[start], best[-1].split[start])


def _scores(
    prefix: Array, rules: Rules, start: Array, split: Array, end: Array, is_valid: Array
) -> list[Array]:
    """Return each split's score in the test, and then any for locating the change."""
    sums = unpenalised(prefix, start, split, end, rules)
    tables = [rules.testing] if rules.locating is None else [rules.testing, rules.locating]
    return materialise([jnp.where(is_valid, best_score(sums, x), -jnp.inf) for x in tables])


def _refined(prefix: Array, n: Array, rules: Rules, marks: Marks) -> Marks:
    """Take the steps of `selection.refine_changes` on a mask."""
    row = positions(prefix)

    def turn(parity: Array, state: tuple[Marks, Array]) -> tuple[Marks, Array]:
        marks, supported = state
        is_mover = marks.is_change & ((marks.is_change.cumsum() - 1) % 2 == parity)
        is_fixed = marks.is_change & ~is_mover
        best = best_between(prefix, n, rules, is_fixed)
        moves = is_mover & (best.score > 0)
        refined = Marks(marks.is_change, *neighbours(is_fixed | (row >= n)), best.score)
        moved = jax.tree.map(partial(jnp.where, moves), refined, marks)
        at_new_row = partial(placed, len(row), marks.is_change, jnp.where(moves, best.split, row))
        return jax.tree.map(at_new_row, (moved, supported | moves))

    def one_round(state: tuple[Marks, Array]) -> tuple[Marks, Array]:
        marks, supported = lax.fori_loop(0, 2, turn, (state[0], jnp.zeros_like(state[0].is_change)))
        so_far = supported.cumsum()
        holds_another = so_far[marks.end - 1] > so_far[marks.start]
        redundant = marks.is_change & ~supported & holds_another
        return marks._replace(is_change=marks.is_change & ~redundant), redundant.any()

    return lax.while_loop(lambda state: state[1], one_round, (marks, marks.is_change.any()))[0]
