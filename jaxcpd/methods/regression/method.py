"""`regression_dp` and `refine_regression`: changes in a high-dimensional regression."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxcpd.arrays import Data, Ints
from jaxcpd.costs.lasso import affordable_rows
from jaxcpd.hints import ChangePoints, Missing
from jaxcpd.inference.assumptions import checked
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series
from jaxcpd.messages import Option, worded
from jaxcpd.methods.entry import Settings, run_one
from jaxcpd.methods.problems import Prepared, ProblemBatch
from jaxcpd.methods.regression.joint_fit import JointFits
from jaxcpd.methods.regression.refinement import refine_locally, windows_around
from jaxcpd.methods.regression.tuning import Regression, Tuning, cross_validated
from jaxcpd.methods.result import Result
from jaxcpd.models.contract import Problem
from jaxcpd.models.lasso import Lasso, SparseData
from jaxcpd.result.details import RegressionDetails
from jaxcpd.result.findings import Remarks
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.partition import RowSweeper
from jaxcpd.search.polish import polish

HOPELESS = 12  # times the affordable rows: over a hundred times the work
MOST_GRID_PARTS = 200
REFINEMENT_WORK = 2e8  # splits times rows times columns, for one change
FEWEST_SPLITS = 32


def regression_dp(
    X: Data,
    y: Data,
    *,
    lam: float | None = None,
    gamma: float | None = None,
    zeta: float | None = None,
    min_size: int | None = None,
    refine: bool = True,
    grid: int | None = None,
    cross_validate: bool = False,
    intercept: bool = True,
    missing: Missing = "error",
    progress: bool | None = None,
) -> Result:
    """Find where a sparse regression's coefficients change, even with more columns than rows.

    The partition minimises the sum over segments of RSS(b) + gamma, where each b minimises

        RSS(b) + lam * sqrt(max(rows, log(max(n, p)))) * |b|_1

    Then `refine_regression` moves each change. From Rinaldo, Wang, Wen, Willett and Yu,
    "Localizing changes in high-dimensional regression models".

    Args:
        X, y: Rows are time.
        lam, gamma, zeta: In the data's own units. Those left out follow from the estimated noise,
            for standardised columns, so that units do not matter.
        min_size: The fewest rows in a segment; by default about 2 log(max(n, p)).
        refine: Whether to apply the local refinement.
        grid: Seek changes first at every so many rows. 1 is the exact program, and is the default
            unless the series is long.
        cross_validate: Choose lam and gamma, where not given, by fitting every second row and
            predicting the others.
        intercept: Whether each segment has one, with no penalty.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Result`, in which each segment's `params["nonzero"]` has its coefficients by column.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.sparse_regression(n=120, p=60, changes=[50], kappa=12, d0=3)
    >>> result = regression_dp(X, y)
    >>> result.change_points, result.columns
    (array([50]), (array([0, 1, 2]),))
    """
    settings = RegressionSettings(
        lam=lam,
        gamma=gamma,
        zeta=zeta,
        min_size=min_size,
        refine=refine,
        grid=grid,
        cross_validate=cross_validate,
        intercept=intercept,
        missing=missing,
        progress=progress,
    )
    return run_one(run, X, y, settings, place(X).on_one_device())


@dataclass(frozen=True, kw_only=True)
class RegressionSettings(Settings):
    lam: float | None = None
    gamma: float | None = None
    zeta: float | None = None
    min_size: int | None = None
    refine: bool = True
    grid: int | None = None
    cross_validate: bool = False
    intercept: bool = True
    preliminary: ChangePoints | None = None  # changes to refine, in place of the search

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            lam=options.optional_positive("lam", self.lam),
            gamma=None if self.gamma is None else options.number("gamma", self.gamma, 0),
            zeta=options.optional_positive("zeta", self.zeta),
            min_size=options.optional_integer("min_size", self.min_size, 1),
            refine=options.flag("refine", self.refine),
            grid=options.optional_integer("grid", self.grid, 1),
            cross_validate=options.flag("cross_validate", self.cross_validate),
            intercept=options.flag("intercept", self.intercept),
        )

    def idle(self) -> dict[str, str]:
        idle = {} if self.refine else {"zeta": "without {refine}"}
        if self.lam is not None and self.gamma is not None:
            idle["cross_validate"] = "beside both {lam} and {gamma}"
        return idle


def run(
    batch: Sequence[Series], settings: RegressionSettings, placement: Placement
) -> list[Result]:
    step = _partitioned if settings.preliminary is None else _refined_only
    return [step(Regression(series, settings.intercept, placement), settings) for series in batch]


def _partitioned(regression: Regression, settings: RegressionSettings) -> Result:
    lam = settings.lam
    gamma = settings.gamma
    n = regression.n
    data = regression.data(settings.lam)
    min_size = settings.min_size or max(4, math.ceil(2 * regression.log_size))
    step = _grid_step(settings.grid, regression)
    rows = np.arange(0, n, step)
    segment_penalty = regression.default_gamma() if gamma is None else gamma
    tuning = Tuning(lam or regression.default_penalty(), segment_penalty)
    if settings.cross_validate:
        free = lam is None, gamma is None
        tuning = cross_validated(regression, data, tuning, free, min_size, rows)

    # The default gamma is about 40 noise variances, and a given one says as much of the noise.
    placement, wide = regression.placement, regression.placement.accelerated
    placement.require_precision(40 * float(data.response @ data.response) / (tuning.gamma + 1e-300))
    problems = _problems(regression, data, tuning.lam, min_size)
    objective = regression.objective(n, tuning.gamma, min_size)
    with progress_bar("regression_dp", settings.progress) as advance:

        def select(rows: Ints) -> Ints:  # splitting can raise this cost, so nothing is pruned
            sweeper = RowSweeper(problems.costs, rows, False, advance, problems.costs.capped, wide)
            return sweeper(objective, None).change_points(objective.edges)

        nearby = partial(problems.costs.nearby, objective)
        points = select(rows) if step == 1 else polish(select, nearby, rows)
    bounds = objective.bounds(points)
    costs = problems.unit * problems.costs.final_fits(bounds[:-1], bounds[1:])[0]
    value = costs.sum() + tuning.gamma * len(costs)
    coarse = f"Changes were first sought at every {step} rows, then moved with exact fits."
    message = (coarse,) if step > 1 else ()
    recorded = vars(tuning) | {"grid": step, "refine": settings.refine}
    remarks = Remarks(message, settings=recorded | {"cross_validate": settings.cross_validate})
    details = RegressionDetails(points, float(value))
    result = _finished(regression, problems, details, settings, remarks)
    return checked([result])[0] if gamma is None else result


def refine_regression(
    X: Data,
    y: Data,
    change_points: ChangePoints,
    *,
    zeta: float | None = None,
    intercept: bool = True,
) -> Result:
    """Move each of any preliminary changes to the split v that minimises

        RSS(b1 before v) + RSS(b2 from v) + zeta * sum over i of sqrt(m1 b1_i^2 + m2 b2_i^2)

    on the m1 + m2 rows within two thirds of the way to its neighbours. From Rinaldo, Wang, Wen,
    Willett and Yu, "Localizing changes in high-dimensional regression models".

    Args:
        X, y: Rows are time.
        change_points: The preliminary changes, or a `Result`.
        zeta: In the data's own units; by default it follows from the estimated noise.
        intercept: Whether each segment has one, with no penalty.

    Returns:
        A `Result` with as many changes. `details.preliminary` has those that were given.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.sparse_regression(n=120, p=60, changes=[50], kappa=12, d0=3)
    >>> refine_regression(X, y, [62]).change_points
    array([50])
    """
    options.change_points("change_points", change_points, None)
    settings = RegressionSettings(preliminary=change_points, zeta=zeta, intercept=intercept)
    return run_one(run, X, y, settings, place(X).on_one_device())


def _refined_only(regression: Regression, settings: RegressionSettings) -> Result:
    points = options.change_points("change_points", settings.preliminary, regression.n)
    lam = regression.default_penalty()
    problems = _problems(regression, regression.standard, lam, min_size=1)
    remarks = Remarks(settings={"lam": lam})
    return _finished(regression, problems, RegressionDetails(points, None), settings, remarks)


def _grid_step(asked: int | None, regression: Regression) -> int:
    n, affordable = regression.n, affordable_rows(regression.p)
    coarse = -(-n // int(min(MOST_GRID_PARTS, max(8, affordable / 4))))
    if asked is not None and n / asked > HOPELESS * affordable:
        raise ValueError(
            worded(
                "{grid=} needs {:,} lasso fits on {:,} columns, too many to finish. Use a "
                "coarse grid, such as {}.",
                (n // asked) ** 2 // 2,
                regression.p,
                Option("grid", coarse),
                grid=asked,
            )
        )
    return asked or (1 if n <= affordable else coarse)


def _problems(regression: Regression, data: SparseData, lam: float, min_size: int) -> ProblemBatch:
    unit = regression.unit
    problem = Problem(
        family=regression.cost(lam),
        rows=data.rows(unit),
        dimension=1,
        min_size=min_size,
        describe=lambda bounds, fits: data.describe(bounds, fits, unit),
    )
    case = Prepared(regression.series, problem, Lasso(intercept=regression.intercept))
    return ProblemBatch([case], regression.placement, unit=2 * unit**2)


def _finished(
    regression: Regression,
    problems: ProblemBatch,
    details: RegressionDetails,
    settings: RegressionSettings,
    remarks: Remarks,
) -> Result:
    points, zeta, approximations = details.preliminary, settings.zeta, remarks.approximations
    if settings.refine and len(points):
        data, zeta = regression.data(zeta), zeta or regression.default_penalty()
        windows, unit = windows_around(points, regression.n), regression.unit
        longest = int((windows.end - windows.start).max())
        rows, level = data.rows(unit), zeta / (2 * unit)
        fits = JointFits(rows, level, data.design.intercept, longest, regression.placement)
        most = max(FEWEST_SPLITS, int(REFINEMENT_WORK / (longest * regression.p)))
        size = problems.each[0].min_size
        points = refine_locally(lambda *window: fits(*window)[0], points, regression.n, size, most)
        if longest - 1 > most:
            approximations += ("The refinement searched long windows from coarse to fine.",)
        problems.costs.unconverged += fits.unconverged
    method = "regression_dp" if settings.preliminary is None else "refine_regression"
    recorded = {**remarks.settings, "zeta": zeta}
    return problems.results(points, method, recorded, approximations, lambda *_: details)[0]
