"""The exact partition of one long column, swept from both ends at once on two cores.

Let F be the best value up to a row, and G from it on. The two sweeps overlap by a few rows. The
optimum has a change c among those, and is F(c) + beta + G(c); or a segment spans them, and then
each of its ends can be taken among the candidates that one sweep has not pruned.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.means import MeanCosts
from jaxcpd.methods.pelt.exact_sweeper import MomentSweeper
from jaxcpd.methods.pelt.recursion import BLOCK
from jaxcpd.runtime.progress import Advance, part_of
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.search.objective import Objective, Sweep

FEWEST_ROWS = 1 << 14  # to be worth a thread
PAIRS_PER_ROW = 2  # of candidates; with more, the join would cost as much as a whole sweep


class Half(NamedTuple):
    """One of the two sweeps. Its rows are counted from its own end of the series."""

    sweep: Sweep
    live: Ints
    entries: Floats  # of the live candidates

    def changes(self, last: int) -> Ints:
        """Return those of the best partition up to `last`, and that row itself unless it is 0."""
        return self.sweep.bounds_up_to(last)[1:]


def from_both_ends(costs: MeanCosts, objective: Objective, advance: Advance) -> Ints | None:
    """Return None where joining the halves would be slow or would round."""
    n = len(costs.rows)
    if (2 * int(objective.min_size[0])) ** 2 > PAIRS_PER_ROW * n:  # none is pruned before that
        return None
    size = BLOCK * (n // (2 * BLOCK) + 1)

    def swept(rows: Floats) -> Half:
        edges = np.array([0, size])
        half_costs = MeanCosts(costs.cost, rows[:size], costs.placement)
        sweeper = MomentSweeper(half_costs, edges, True, part_of(advance, 0.5))
        return Half(*sweeper.with_survivors(replace(objective, edges=edges), None))

    forward, backward = in_parallel(swept, [costs.rows, costs.rows[::-1]])
    if (spanning := _best_span(costs, objective, forward, backward)) is None:
        return None
    shared = np.arange(n - size, size + 1)
    values = forward.sweep.values[shared - 1] + backward.sweep.values[n - shared - 1]
    change = int(shared[values.argmin()])
    _, start, end = min(spanning, (float(values.min() + objective.beta[0]), change, change))
    before, after = forward.changes(start), n - backward.changes(n - end)[::-1]
    return np.concatenate([before, after[after > start]])


def _best_span(
    costs: MeanCosts, objective: Objective, forward: Half, backward: Half
) -> tuple[float, int, int] | None:
    """Return the least value with a segment between two live candidates, and its start and end."""
    n, first = len(costs.rows), forward.live.min()
    if len(forward.live) * len(backward.live) > PAIRS_PER_ROW * n:
        return None
    rows = costs.rows[first : n - backward.live.min()] - costs.rows[n // 2]
    if (cost := MeanCosts(costs.cost, rows, costs.placement).on_host()) is None:
        return None
    lengths = (n - backward.live)[None] - forward.live[:, None]
    left, right = np.nonzero(lengths >= objective.min_size[0])
    if len(left) == 0:
        return np.inf, 0, n
    start, end = forward.live[left], n - backward.live[right]
    values = forward.entries[left] + cost(start - first, end - first) + backward.entries[right]
    values += objective.weight[0] * np.log(end - start)
    best = values.argmin()
    return float(values[best]), int(start[best]), int(end[best])
