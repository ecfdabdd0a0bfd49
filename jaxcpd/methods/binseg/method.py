"""`binseg`: the binary segmentation family, for any model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxcpd.arrays import Data, Floats, Ints
from jaxcpd.costs.base import Restless
from jaxcpd.costs.moments import WideMomentCosts
from jaxcpd.hints import Missing, ModelName, PenaltyName, Search
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series
from jaxcpd.methods.binseg import intervals, search
from jaxcpd.methods.binseg.counts import counted
from jaxcpd.methods.binseg.on_host import HostSearcher
from jaxcpd.methods.binseg.search import Found
from jaxcpd.methods.binseg.stacked import on_the_device
from jaxcpd.methods.entry import run_one
from jaxcpd.methods.problems import (
    ModelSettings,
    ProblemBatch,
    as_model,
    checked_penalty,
    run_with_model,
)
from jaxcpd.methods.result import Result
from jaxcpd.models.contract import Model
from jaxcpd.result.details import BinsegDetails
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar, unreported
from jaxcpd.runtime.threads import in_parallel, thread_count
from jaxcpd.search.optimistic import MAY_MISS, SEARCHES
from jaxcpd.search.selection import rounds
from jaxcpd.search.splits import Intervals

ROWS_BOUNDED_TOGETHER = 1 << 18  # small layers share their calls


def binseg(
    X: Data,
    y: Data | None = None,
    *,
    model: ModelName | Model = "mean",
    intervals: Literal["seeded", "binary", "wild"] = "seeded",
    search: Search = "combined",
    select: Literal["narrowest", "greedy"] = "narrowest",
    penalty: PenaltyName | float = "mbic",
    n_changes: int | None = None,
    min_size: int | None = None,
    min_length: int | None = None,
    refine: bool = True,
    decay: float = 0.5**0.5,
    n_intervals: int = 1000,
    seed: int = 0,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    missing: Missing = "error",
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
        weights: For each row, a binomial's trials, or in general how many rows it stands for.
        offset: For each row, a known part of the level or of a GLM's linear predictor, such as the
            logarithm of an exposure.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Result`. Its `details` have the interval and the gain that showed each change.

    >>> import jaxcpd as cpd
    >>> binseg(cpd.simulate.mean(n=9000, changes=2, size=4).X).change_points
    array([3000, 6000])
    """
    settings = BinsegSettings(
        model=as_model(model),
        intervals=intervals,
        search=search,
        select=select,
        penalty=penalty,
        n_changes=n_changes,
        min_size=min_size,
        min_length=min_length,
        refine=refine,
        decay=decay,
        n_intervals=n_intervals,
        seed=seed,
        missing=missing,
        progress=progress,
    )
    return run_one(run, X, y, settings, place(X).on_one_device(), weights, offset)


@dataclass(frozen=True, kw_only=True)
class BinsegSettings(ModelSettings):
    intervals: str = "seeded"
    search: str = "combined"
    select: str = "narrowest"
    penalty: str | float = "mbic"
    min_length: int | None = None
    refine: bool = True
    decay: float = 0.5**0.5
    n_intervals: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        options.choice("intervals", self.intervals, ["binary", "wild", "seeded"])
        options.choice("search", self.search, SEARCHES)
        options.choice("select", self.select, ["greedy", "narrowest"])
        vars(self).update(
            penalty=checked_penalty(self.penalty, self.n_changes),
            min_length=options.optional_integer("min_length", self.min_length, 2),
            refine=options.flag("refine", self.refine),
            decay=options.number("decay", self.decay, 0.5, 0.99),
            n_intervals=options.integer("n_intervals", self.n_intervals, 1),
            seed=options.integer("seed", self.seed, 0),
        )

    def drawn(
        self, edges: Ints, shortest: Ints, restless: Restless | None = None
    ) -> Iterator[Intervals]:
        """Yield the seeded or wild intervals of series that lie end to end."""
        if self.intervals == "seeded":
            return intervals.seeded(edges, shortest, self.decay, restless)
        return intervals.wild(edges, shortest, self.n_intervals, self.seed)

    def of_one_series(self, n: int, shortest: int) -> Intervals:
        return intervals.distinct(self.drawn(np.array([0, n]), np.array([shortest])))

    def idle(self) -> dict[str, str]:
        idle = {} if self.intervals == "seeded" else {"decay": "without {intervals=seeded}"}
        if self.intervals != "wild":
            idle |= dict.fromkeys(["n_intervals", "seed"], "without {intervals=wild}")
        if self.intervals == "binary":
            idle["select"] = "with {intervals=binary}"
        return idle

    def recorded(self) -> dict[str, Any]:
        """Return the options that played a part."""
        limit = "penalty" if self.n_changes is None else "n_changes"
        interval_options = {"binary": [], "seeded": ["decay"], "wild": ["n_intervals", "seed"]}[
            self.intervals
        ]
        names = "intervals", "search", "select", limit, "min_length", "refine", *interval_options
        used = {name: value for name in names if (value := getattr(self, name)) is not None}
        return {"model": repr(self.model), **used}


def run(batch: Sequence[Series], settings: BinsegSettings, placement: Placement) -> list[Result]:
    return run_with_model(_segmented, batch, settings, placement)


def _segmented(settings: BinsegSettings, problems: ProblemBatch) -> list[Result]:
    objective = problems.objective(settings.penalty, adjusted=False)
    sizes = np.array([problem.min_size for problem in problems.each])
    default = np.minimum(settings.model.shortest_interval * sizes, np.diff(problems.edges))
    shortest = np.maximum(2 * objective.min_size, settings.min_length or default)
    gains, factor = problems.costs.gains, problems.placement.tile_factor
    with progress_bar("binseg", settings.progress) as advance:
        searcher = HostSearcher(settings.search, gains, objective, shortest, factor, advance)
        changes, evaluations = _changes(problems, searcher, settings)

    offsets = problems.edges[:-1] - problems.lags

    def details(series: int, mine: slice, costs: Floats) -> BinsegDetails:
        return BinsegDetails(
            intervals=np.stack([changes.start[mine], changes.end[mine]], axis=1) - offsets[series],
            gains=changes.score[mine],
            threshold=None if settings.n_changes is not None else float(objective.beta[series]),
            evaluations=int(evaluations[series]),
        )

    approximations = (MAY_MISS,) * (settings.search != "full")
    return problems.results(changes.split, "binseg", settings.recorded(), approximations, details)


def _changes(problems: ProblemBatch, searcher: HostSearcher, settings: BinsegSettings) -> Found:
    costs, edges, count = problems.costs, problems.edges, settings.n_changes
    is_binary, narrowest = settings.intervals == "binary", settings.select == "narrowest"
    silent = replace(searcher, advance=unreported)
    if count is not None:
        spans = [] if is_binary or count == 0 else settings.drawn(edges, searcher.shortest)
        splits, evaluations = searcher.best(every := intervals.distinct(spans), every.end > 0)
        return counted(
            silent, Found(splits.in_order(), evaluations), count, narrowest, settings.refine
        )
    if isinstance(costs, WideMomentCosts):
        intervals_for = None if is_binary else settings.of_one_series
        if found := on_the_device(searcher, costs, intervals_for, narrowest, settings.refine):
            return found
    if is_binary:
        found = search.split_recursively(silent, Intervals(edges[:-1], edges[1:]))
    else:
        found = search.from_intervals(searcher, _hopeful(problems, searcher, settings), narrowest)
    return search.settled(silent, found) if settings.refine else found


def _hopeful(problems: ProblemBatch, searcher: HostSearcher, settings: BinsegSettings) -> Intervals:
    """Return the intervals, but for those in which no gain can reach the threshold."""

    def screened(spans: Intervals) -> Intervals:
        threshold = searcher.objective.beta[searcher.objective.series_at(spans.start)]
        return spans[problems.costs.can_gain(spans.start, spans.end, threshold)]

    rows = ROWS_BOUNDED_TOGETHER * searcher.tile_factor**2  # the bounds need no memory per row
    restless = problems.costs.restless(searcher.objective.beta.min())
    layers = rounds(settings.drawn(problems.edges, searcher.shortest, restless), rows)
    hopeful = list(map(screened, islice(layers, None if problems.placement.accelerated else 1)))
    # A CPU screens a few layers at once, so that their bookkeeping shares the cores too.
    while some := list(islice(layers, 4 * thread_count())):
        hopeful += in_parallel(screened, some)
    return intervals.distinct(hopeful)
