"""`regression_dp` and `refine_regression`: changes in a high-dimensional regression."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table, as_regression
from jaxcpd.methods.assumptions import checked
from jaxcpd.methods.door import enter
from jaxcpd.methods.problems import Case, Group
from jaxcpd.methods.regression_tuning import Regression, Tuning, cross_validated
from jaxcpd.models.contract import Problem
from jaxcpd.models.costs.joint_fit import JointFits
from jaxcpd.models.costs.sparse_fit import affordable_rows
from jaxcpd.models.lasso import Lasso, SparseData
from jaxcpd.result.core import Result
from jaxcpd.result.details import RegressionDetails
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.local_refinement import refine_locally, windows_around
from jaxcpd.search.partition import RowSweeper
from jaxcpd.search.polish import polish

HOPELESS = 12  # times the affordable rows: over a hundred times the work
MOST_GRID_PARTS = 200
REFINEMENT_WORK = 2e8  # splits times rows times columns, for one change
FEWEST_SPLITS = 32


def regression_dp(
    X: Any,
    y: Any,
    *,
    lam: float | None = None,
    gamma: float | None = None,
    zeta: float | None = None,
    min_size: int | None = None,
    refine: bool = True,
    grid: int | None = None,
    cross_validate: bool = False,
    intercept: bool = True,
    missing: str = "error",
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

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.sparse_regression(n=120, p=60, changes=[50], kappa=12, d0=3)
    >>> result = regression_dp(X, y)
    >>> result.change_points, result.columns
    (array([50]), (array([0, 1, 2]),))
    """
    return enter(_partition, **locals())


def _partition(
    Xs: Sequence[Table],
    ys: Sequence[Table],
    *,
    lam: float | None,
    gamma: float | None,
    zeta: float | None,
    min_size: int | None,
    refine: bool,
    grid: int | None,
    cross_validate: bool,
    intercept: bool,
    progress: bool | None,
) -> list[Result]:
    regression = Regression(*as_regression(*Xs, *ys), options.flag("intercept", intercept))
    lam, zeta = options.optional_positive("lam", lam), options.optional_positive("zeta", zeta)
    gamma = None if gamma is None else options.number("gamma", gamma, 0)
    usual_size = max(4, math.ceil(2 * regression.log_size))
    min_size = options.optional_integer("min_size", min_size, 1) or usual_size
    refine, n, data = options.flag("refine", refine), regression.n, regression.data(lam)
    step = _grid_step(options.optional_integer("grid", grid, 1), regression)
    rows = np.arange(0, n, step)
    tuning = Tuning(
        lam or regression.default_penalty(), regression.default_gamma() if gamma is None else gamma
    )
    if options.flag("cross_validate", cross_validate):
        tuning = cross_validated(
            regression, data, tuning, (lam is None, gamma is None), min_size, rows
        )

    group = _group(regression, data, tuning.lam, min_size)
    objective = regression.objective(n, tuning.gamma, min_size)
    with progress_bar("regression_dp", options.optional_flag("progress", progress)) as advance:

        def select(rows: Ints) -> Ints:  # splitting can raise this cost, so nothing is pruned
            sweeper = RowSweeper(group.costs, rows, False, advance, group.costs.capped)
            return sweeper(objective, None).change_points(objective.edges)

        points = (
            select(rows)
            if step == 1
            else polish(select, partial(group.costs.nearby, objective), rows)
        )
    value = group.assessed(points)[1].costs.sum() + tuning.gamma * (len(points) + 1)
    coarse = f"Changes were first sought at every {step} rows, then moved with exact fits."
    said = (coarse,) if step > 1 else ()
    settings = vars(tuning) | {"grid": step, "refine": refine, "cross_validate": cross_validate}
    results = _finished(
        "regression_dp", regression, group, points, zeta, settings, said, float(value)
    )
    return checked(results) if gamma is None else results


def refine_regression(
    X: Any,
    y: Any,
    change_points: Sequence[int] | Result,
    *,
    zeta: float | None = None,
    intercept: bool = True,
) -> Result:
    """Move each of any preliminary changes to the split v that minimises

        RSS(b1 before v) + RSS(b2 from v) + zeta * sum over i of sqrt(m1 b1_i^2 + m2 b2_i^2)

    on the m1 + m2 rows within two thirds of the way to its neighbours. The other arguments are
    those of `regression_dp`.

    >>> import jaxcpd as cpd
    >>> X, y, _ = cpd.simulate.sparse_regression(n=120, p=60, changes=[50], kappa=12, d0=3)
    >>> refine_regression(X, y, [62]).change_points
    array([50])
    """
    return enter(_refine, **locals(), missing="error")


def _refine(
    Xs: Sequence[Table],
    ys: Sequence[Table],
    *,
    change_points: Any,
    zeta: float | None,
    intercept: bool,
) -> list[Result]:
    regression = Regression(*as_regression(*Xs, *ys), options.flag("intercept", intercept))
    points = options.change_points("change_points", change_points, regression.n)
    zeta, lam = options.optional_positive("zeta", zeta), regression.default_penalty()
    group = _group(regression, regression.standard, lam, min_size=1)
    return _finished("refine_regression", regression, group, points, zeta, {"lam": lam}, (), None)


def _grid_step(asked: int | None, regression: Regression) -> int:
    n, affordable = regression.n, affordable_rows(regression.p)
    coarse = -(-n // int(min(MOST_GRID_PARTS, max(8, affordable / 4))))
    if asked is not None and n / asked > HOPELESS * affordable:
        raise ValueError(
            f"grid={asked} needs {(n // asked) ** 2 // 2:,} lasso fits on {regression.p:,} "
            f"columns, too many to finish. Use a coarse grid, such as grid={coarse}."
        )
    return asked or (1 if n <= affordable else coarse)


def _group(regression: Regression, data: SparseData, lam: float, min_size: int) -> Group:
    unit = regression.unit
    problem = Problem(
        family=regression.cost(lam),
        rows=data.rows(unit),
        dimension=1,
        min_size=min_size,
        describe=lambda bounds, fits: data.describe(bounds, fits, unit),
        cost_unit=2 * unit**2,
    )
    return Group([Case(regression.X, regression.y, problem, Lasso(intercept=regression.intercept))])


def _finished(
    method: str,
    regression: Regression,
    group: Group,
    preliminary: Ints,
    zeta: float | None,
    settings: dict[str, Any],
    approximations: tuple[str, ...],
    objective: float | None,
) -> list[Result]:
    points = preliminary
    if settings.get("refine", True) and len(points):
        data, zeta = regression.data(zeta), zeta or regression.default_penalty()
        windows, unit = windows_around(points, regression.n), regression.unit
        longest = int((windows.end - windows.start).max())
        fits = JointFits(data.rows(unit), zeta / (2 * unit), data.design.intercept, longest)
        most = max(FEWEST_SPLITS, int(REFINEMENT_WORK / (longest * regression.p)))
        size = group.problems[0].min_size
        points = refine_locally(lambda *window: fits(*window)[0], points, regression.n, size, most)
        if longest - 1 > most:
            approximations += ("The refinement searched long windows from coarse to fine.",)
        group.costs.unconverged += fits.unconverged

    def details(series: int, mine: slice, costs: Floats) -> RegressionDetails:
        return RegressionDetails(preliminary, objective)

    return group.results(points, method, settings | {"zeta": zeta}, approximations, details)
