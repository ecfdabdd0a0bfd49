"""Binary segmentation with a given number of changes, which the host steers."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import best_in_groups
from jaxcpd.messages import worded
from jaxcpd.methods.binseg import search
from jaxcpd.methods.binseg.on_host import HostSearcher
from jaxcpd.methods.binseg.search import Found
from jaxcpd.search.selection import accept_in_turn
from jaxcpd.search.splits import Intervals, Splits


def counted(
    searcher: HostSearcher, candidates: Found, count: int, narrowest: bool, refine: bool
) -> Found:
    """Give each series so many changes: among the `candidates`, and then by splitting further."""
    searcher, splits = replace(searcher, objective=searcher.objective.at(0)), candidates.splits
    firsts = np.searchsorted(splits.split, searcher.objective.edges)
    changes = Splits.join(
        _chosen(searcher, splits[a:b], narrowest, count) for a, b in pairwise(firsts)
    )
    changes = search.without_straddles(searcher, changes) if refine else changes
    changes, evaluations = _split_until(searcher, changes, count)
    if (reached := searcher.objective.counts(changes.split).min()) < count:
        raise ValueError(
            worded(
                "{n_changes=} was not reached: after {} changes no segment is long enough "
                "to split. Lower {min_size} or {min_length}, or use pelt.",
                reached,
                n_changes=count,
            )
        )
    changes, more = search.refined(searcher, changes) if refine else (changes, 0)
    return Found(changes, candidates.evaluations + evaluations + more)


def _chosen(searcher: HostSearcher, candidates: Splits, narrowest: bool, count: int) -> Splits:
    """For one series. Narrowest-first gets the highest threshold that leaves enough changes."""
    strongest = candidates[np.argsort(-candidates.score, kind="stable")]
    if not narrowest:
        return accept_in_turn(strongest, np.arange(len(strongest)), count)

    def among_the_first(number: int) -> Splits:
        return accept_in_turn(strongest[:number], search.ranked(searcher, strongest[:number], True))

    too_few, enough = count - 1, max(count, 1)
    while enough < len(strongest) and len(among_the_first(enough)) < count:
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        falls_short = len(among_the_first(middle)) < count
        too_few, enough = (middle, enough) if falls_short else (too_few, middle)
    chosen = among_the_first(enough)
    return chosen[np.argsort(-chosen.score, kind="stable")[:count]].in_order()


def _split_until(searcher: HostSearcher, changes: Splits, count: int) -> Found:
    """Add the best split of any segment to each series, until it has `count` changes or no room."""
    objective, pool, evaluations = searcher.objective, Splits.join([]), 0
    bounds = objective.bounds(changes.split)
    fresh = Intervals(bounds[:-1], bounds[1:])
    while True:
        is_short = objective.counts(changes.split) < count
        is_long = fresh.end - fresh.start >= searcher.rules_at(fresh.start).shortest
        due = is_long & is_short[objective.series_at(fresh.start)]
        splits, more = searcher.best(fresh, due)
        evaluations = evaluations + more
        pool = Splits.join(
            [pool[is_short[objective.series_at(pool.start)]], splits[due]]
        ).in_order()
        if len(pool) == 0:
            return Found(changes, evaluations)
        best = best_in_groups(objective.series_at(pool.start), pool.score)
        changes = Splits.join([changes, pool[best]]).in_order()
        fresh = search.halves(pool[best])
        pool = pool[np.delete(np.arange(len(pool)), best)]
