"""The device's search for a whole batch on an accelerator. Only the changes come back."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Ints
from jaxcpd.costs.moments import WORKING_COPIES, MomentCosts
from jaxcpd.methods.binseg.on_device import Plan, segmented
from jaxcpd.methods.binseg.on_host import HostSearcher
from jaxcpd.methods.binseg.search import Found, Rules
from jaxcpd.runtime.buckets import bucket, coarse_bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.search.splits import Intervals, Splits

NUMBERS_PER_ROW = 32  # in the table of range minima


def on_the_device(
    searcher: HostSearcher,
    costs: MomentCosts,
    intervals_for: Callable[[int, int], Intervals] | None,
    narrowest: bool,
    refine: bool,
) -> Found | None:
    """`intervals_for` takes a length and a shortest one. None if one series' search cannot fit."""
    objective, placement = searcher.objective, costs.placement
    lengths, rows = np.diff(objective.edges), bucket(int(np.diff(objective.edges).max()))
    sizes, kind = np.unique(np.stack([lengths, searcher.shortest], 1), axis=0, return_inverse=True)
    table, most_splits = None, rows
    if intervals_for is not None:
        each = [intervals_for(*size) for size in sizes.tolist()]
        table = _padded(each)
        most_splits = bucket(max(int((x.end - x.start).sum()) for x in each))
    most_changes = rows // int(objective.min_size.min())
    most_splits *= searcher.search == "full"
    at_once = max(most_splits, 2 * rows, 0 if table is None else table.shape[2])
    numbers = WORKING_COPIES * costs.width * at_once + NUMBERS_PER_ROW * rows
    if placement.tile(numbers, 1) < numbers:
        return None
    plan = Plan(costs.cost, searcher.search, narrowest, refine, rows, most_changes, most_splits)
    rules = Rules(0 * lengths, lengths, objective.min_size, searcher.shortest, objective.beta)
    fields = kind.ravel(), objective.edges[:-1], *rules
    capacity = placement.tile(bucket(len(lengths), 1), numbers)
    changes, evaluations = [], []
    for first in range(0, len(lengths), capacity):
        some = [field[first : first + capacity] for field in fields]
        kinds, offsets, *own_rules = (placement.padded(field, capacity) for field in some)
        splits, counts, evaluated = _searched(
            plan, costs.prefix, table, kinds, offsets, Rules(*own_rules)
        )
        searcher.advance(len(some[0]) / len(lengths))
        total = int(np.asarray(counts)[: len(some[0])].sum())
        found = (np.asarray(x)[:total] for x in _gathered(coarse_bucket(total), splits, counts))
        series, start, split, end, score = found
        offset = objective.edges[first + series]
        changes.append(Splits(offset + start, offset + split, offset + end, score.astype(float)))
        evaluations.append(np.asarray(evaluated)[: len(some[0])])
    return Found(Splits.join(changes), np.concatenate(evaluations))


def _padded(each: list[Intervals]) -> Ints:
    """Return (kinds of series, 2, intervals), filled up with empty intervals."""
    table = np.zeros((bucket(len(each), 1), 2, bucket(max(map(len, each)))), np.int32)
    for target, intervals in zip(table, each, strict=False):
        target[:, : len(intervals)] = intervals.start, intervals.end
    return table


@kernel("plan")
def _searched(
    plan: Plan, prefix: Array, table: Array | None, kinds: Array, offsets: Array, rules: Rules
) -> tuple[Splits, Array, Array]:
    """Return each series' padded changes, their number, and its evaluations."""
    intervals = None if table is None else Intervals(table[kinds, 0], table[kinds, 1])
    (splits, evaluations), _ = jax.vmap(partial(segmented, plan, True, prefix))(
        offsets, rules, intervals
    )
    return splits, (splits.split < rules.last[:, None]).sum(axis=1), evaluations


@kernel("size")
def _gathered(size: int, splits: Splits, counts: Array) -> list[Array]:
    where = jnp.nonzero(jnp.arange(splits.split.shape[1])[None] < counts[:, None], size=size)
    return [where[0], *(field[where] for field in splits.fields)]
