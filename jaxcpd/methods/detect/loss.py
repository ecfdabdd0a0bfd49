"""`detect` for a loss of many parameters: the test of its gradients, as a Result."""

import math
from dataclasses import replace

import numpy as np

from jaxcpd.gradients.analysis import Analysis, Request
from jaxcpd.gradients.fitting import Ending
from jaxcpd.inference.columns import every_column
from jaxcpd.inference.resampling import gumbel_tail
from jaxcpd.inputs.table import Series
from jaxcpd.inputs.trees import leaf_names, unflattened
from jaxcpd.methods.detect.mean import require_reached
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.result import Result
from jaxcpd.models import custom
from jaxcpd.result.details import GradientDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import StackedTrees
from jaxcpd.runtime.placement import IN_FLOAT32, IN_FLOAT64, Placement
from jaxcpd.runtime.progress import Advance

USUAL_STEPS = 300
WHY = "one fit, and a test of the rows' gradients at it"


def detect_loss(
    series: Series,
    model: custom.Custom,
    settings: DetectSettings,
    placement: Placement,
    advance: Advance,
) -> Result:
    X, y = series
    loss, _ = model.loss_on(series)
    weights = None if X.weights is None else X.weights[:, None]
    parts = [x for x in (X.values, None if y is None else y.values, weights) if x is not None]
    request = Request(
        box=model.box(),
        most_steps=(model.steps or USUAL_STEPS) if model.fit else 0,
        optimiser=model.optimizer,
        false_alarm=settings.false_alarm,
        n_changes=settings.n_changes,
        min_size=settings.min_size,
        seed=settings.seed,
    )
    analysis = Analysis.of(loss, parts, request, placement, advance)
    changes, fit = analysis.changes, analysis.fit
    require_reached(len(changes.points), settings.n_changes)

    trees = [unflattened(loss.structure, loss.shapes, theta) for theta in analysis.thetas]
    costs = np.add.reduceat(analysis.losses, np.append(0, changes.points))
    beta = -math.log(-math.log1p(-settings.false_alarm))
    details = GradientDetails(
        leaves=leaf_names(model.init, "theta"),
        shapes=tuple(np.array(shape, np.int64) for shape in loss.shapes),
        moved=tuple(analysis.moved),
        parameter_gains=changes.gains,
        thetas=analysis.thetas,
        converged=None if fit is None else fit.ending is not Ending.UNCONVERGED,
        steps=0 if fit is None else fit.steps,
        objective=float(costs.sum()) + beta * len(changes.points),
        beta=beta,
        dimension=float(loss.size),
    )
    located = located_in(series, changes.points, analysis.losses[:, None], model)
    located["_observed"] = replace(located["_observed"], profiles=changes.profiles)
    return Result(
        method="detect",
        scores=changes.scores,
        p_value=changes.p_value,
        p_values=gumbel_tail(changes.scores),
        columns=tuple(every_column(len(trees), X.shape[1])),
        params=StackedTrees("theta", trees),
        costs=costs,
        settings={
            "model": repr(model),
            "subject": model.subject.value,
            "penalty": beta,
            "solver": "none" if fit is None else "optax" if model.optimizer else "lbfgs",
            "min_size": analysis.min_size,
            "false_alarm": settings.false_alarm,
            "seed": settings.seed,
            "why": WHY,
        },
        approximations=_approximations(analysis),
        notes=_notes(analysis, settings),
        details=details,
        **located,
    )


def _approximations(analysis: Analysis) -> tuple[str, ...]:
    fit, rows, said = analysis.fit, analysis.rows, []
    if rows.placement.dtype is np.float32:
        said.append(IN_FLOAT32)
    if rows.loss.is_single:
        said.append(custom.IN_FLOAT32)
    if fit is not None and fit.ending is Ending.UNCONVERGED:
        said.append(
            "The fit did not converge. The test holds at any theta, but may miss a small change. "
            "Raise Custom's steps, or give it another init or optimizer."
        )
    if analysis.of_segments:
        said.append("Only the parameters that moved were fitted to each segment.")
    if unconverged := sum(x.ending is Ending.UNCONVERGED for x in analysis.of_segments):
        said.append(f"{unconverged:,} of those fits did not converge within their limit of steps.")
    return tuple(said)


def _notes(analysis: Analysis, settings: DetectSettings) -> tuple[str, ...]:
    fit, rows, said = analysis.fit, analysis.rows, []
    if rows.placement.dtype is np.float64 and not rows.placement.insists_on_float64:
        said.append(IN_FLOAT64)
    if fit is not None and fit.ending is Ending.OVERFITTING:
        said.append(f"The fit ended at step {fit.steps:,}, where rows held out from it did best.")
    if rows.n < analysis.fewest_rows:
        said.append(f"The series is too short: the test needs {analysis.fewest_rows:,} rows.")
    elif settings.min_size is not None and settings.min_size < analysis.min_size:
        said.append(f"The test of gradients needs segments of {analysis.min_size:,} rows or more.")
    return tuple(said)
