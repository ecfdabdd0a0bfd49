"""`binseg`: the binary segmentation family, for any model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.methods.assumptions import checked
from jaxcpd.methods.auto_noise import allowing_auto_noise
from jaxcpd.methods.door import enter
from jaxcpd.methods.problems import Group, as_model, by_family, checked_penalty, prepared
from jaxcpd.result.core import Result
from jaxcpd.result.details import BinsegDetails
from jaxcpd.runtime.progress import Advance, progress_bar
from jaxcpd.search import binary, intervals
from jaxcpd.search.optimistic import MAY_MISS, SEARCHES
from jaxcpd.search.selection import rounds
from jaxcpd.search.splits import Splits

ROWS_BOUNDED_TOGETHER = 1 << 18  # small layers share their calls


def binseg(
    X: Any,
    y: Any = None,
    *,
    model: Any = "mean",
    intervals: str = "seeded",
    search: str = "combined",
    select: str = "narrowest",
    penalty: str | float = "mbic",
    n_changes: int | None = None,
    min_size: int | None = None,
    min_length: int | None = None,
    refine: bool = True,
    decay: float = 0.5**0.5,
    n_intervals: int = 1000,
    seed: int = 0,
    missing: str = "error",
    progress: bool | None = None,
) -> Result:
    """Find changes one interval at a time, each at the peak of

        gain(v) = cost(start, end) - cost(start, v) - cost(v, end)

    The defaults are OSeedBS, from Kovács, Li, Haubner, Munk and Bühlmann, "Optimistic search:
    change point estimation for large-scale data via adaptive logarithmic queries".

    Args:
        X: Rows are time.
        y: The response of a regression model.
        model: A name, or an object of `jaxcpd.models`.
        intervals: "binary" searches each current segment; "wild" random intervals; "seeded" layers
            of shrinking intervals.
        search: "full" tries every split. "naive", "advanced" and "combined" (both) try O(log n).
        select: "greedy" takes the largest gain first; "narrowest" the shortest interval.
        penalty: The threshold for a gain: the beta of "mbic", "bic" or "mdl", or a number.
        n_changes: Find exactly so many changes instead.
        min_size: The fewest rows in a segment; by default the model's choice.
        min_length: The shortest interval searched; at least twice `min_size`.
        refine: Search again for each change between the midpoints to its neighbours. With a
            penalty, also drop those whose gain between their neighbours is under it.
        decay: The ratio of lengths between seeded layers, from 0.5 to below 1.
        n_intervals, seed: How many wild intervals are drawn, and with what seed.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    >>> import jaxcpd as cpd
    >>> binseg(cpd.simulate.mean(n=9000, changes=2, size=4).X).change_points
    array([3000, 6000])
    """
    return enter(binseg_together, **locals())


@dataclass(frozen=True)
class Plan:
    """The checked options of the search."""

    intervals: str
    search: str
    select: str
    penalty: str | float
    n_changes: int | None
    min_length: int | None
    refine: bool
    decay: float
    n_intervals: int
    seed: int

    def __post_init__(self) -> None:
        options.choice("intervals", self.intervals, ["binary", "wild", "seeded"])
        options.choice("search", self.search, SEARCHES)
        options.choice("select", self.select, ["greedy", "narrowest"])
        vars(self).update(
            penalty=checked_penalty(self.penalty, self.n_changes),
            n_changes=options.optional_integer("n_changes", self.n_changes, 0),
            min_length=options.optional_integer("min_length", self.min_length, 2),
            refine=options.flag("refine", self.refine),
            decay=options.number("decay", self.decay, 0.5, 0.99),
            n_intervals=options.integer("n_intervals", self.n_intervals, 1),
            seed=options.integer("seed", self.seed, 0),
        )

    def settings(self) -> dict[str, Any]:
        unused = {"penalty"} if self.n_changes is not None else set()
        unused |= set() if self.intervals == "seeded" else {"decay"}
        unused |= set() if self.intervals == "wild" else {"n_intervals", "seed"}
        return {k: v for k, v in vars(self).items() if v is not None and k not in unused}


@allowing_auto_noise
def binseg_together(
    Xs: Sequence[Table],
    ys: Sequence[Table | None],
    *,
    model: Any,
    min_size: int | None,
    progress: bool | None,
    **how: Any,
) -> list[Result]:
    """Run on several series, which share device calls."""
    model, plan, pairs = as_model(model), Plan(**how), zip(Xs, ys, strict=True)
    cases = [prepared(model, X, y, min_size, plan.n_changes, plan.penalty) for X, y in pairs]

    def run(group: Group) -> list[Result]:
        objective = group.objective(plan.penalty, adjusted=False)
        usual = np.minimum(
            [p.shortest_interval * p.min_size for p in group.problems], np.diff(group.edges)
        )
        shortest = np.maximum(2 * objective.min_size, plan.min_length or usual)
        searcher = binary.Searcher(plan.search, group.costs.gains, objective, shortest)
        with progress_bar("binseg", options.optional_flag("progress", progress)) as advance:
            changes = _changes(group, searcher, plan, advance)

        def details(series: int, mine: slice, costs: Floats) -> BinsegDetails:
            offset = group.edges[series] - group.problems[series].lag
            return BinsegDetails(
                intervals=np.stack([changes.start[mine], changes.end[mine]], axis=1) - offset,
                gains=changes.score[mine],
                threshold=None if plan.n_changes is not None else float(objective.beta[series]),
                evaluations=int(searcher.evaluations[series]),
            )

        settings = {"model": repr(model), **plan.settings()}
        return group.results(
            changes.split, "binseg", settings, (MAY_MISS,) * (plan.search != "full"), details
        )

    results, named = by_family(cases, run), isinstance(plan.settings().get("penalty"), str)
    return checked(results) if model.assumes_white_noise and named else results


def _changes(group: Group, searcher: binary.Searcher, plan: Plan, advance: Advance) -> Splits:
    objective, count = searcher.objective, plan.n_changes
    if plan.intervals != "binary" and count != 0:
        changes = _from_intervals(group, searcher, plan, advance)
    else:
        changes = binary.split_recursively(searcher) if count is None else Splits.join([])
    if count is not None:
        changes = binary.split_until(searcher, changes, count)
        if (reached := objective.counts(changes.split).min()) < count:
            raise ValueError(
                f"n_changes={count} was not reached: after {reached} changes no segment is long "
                "enough to split. Lower min_size or min_length, or use pelt."
            )
    if not plan.refine:
        return changes
    if count is None:
        changes = binary.without_echoes(searcher.gains, objective, changes)
    changes = binary.refine(searcher, changes)
    return (
        changes if count is not None else binary.without_echoes(searcher.gains, objective, changes)
    )


def _from_intervals(
    group: Group, searcher: binary.Searcher, plan: Plan, advance: Advance
) -> Splits:
    edges, narrowest = group.edges, plan.select == "narrowest"
    if plan.intervals == "seeded":
        pieces = intervals.seeded(edges, searcher.shortest, plan.decay)
    else:
        pieces = intervals.wild(edges, searcher.shortest, plan.n_intervals, plan.seed)
    if plan.n_changes is None:
        bound, pieces = group.costs.gain_bound, rounds(pieces, ROWS_BOUNDED_TOGETHER)
        pieces = (binary.worth_searching(bound, searcher.objective, piece) for piece in pieces)
        return binary.select(
            searcher.significant(searcher(binary.distinct(pieces), advance)), narrowest
        )
    found = searcher(binary.distinct(pieces), advance).in_order()
    firsts = np.searchsorted(found.split, edges)
    return Splits.join(
        binary.select_count(found[a:b], narrowest, plan.n_changes) for a, b in pairwise(firsts)
    )
