"""Choose the panels that suit a result, and stack them over one time axis."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcpd.arrays import Ints
from jaxcpd.inference.profiles import Profile
from jaxcpd.inputs.table import Table
from jaxcpd.plot import evidence, fonts, regression, series
from jaxcpd.plot.canvas import Canvas, plain
from jaxcpd.result.display import headline
from jaxcpd.result.findings import Findings

MOST_LINES = 6
CULPRITS = 3  # that are drawn as lines below a heat map
LONGEST_TITLE = 110

Panel = tuple[Callable[[Axes], None], float]  # how to draw it, and its height in inches


def plot_result(
    result: Findings,
    table: Table,
    profiles: list[Profile],
    limits: Ints,
    truth: Ints,
    ax: Axes | None,
) -> Figure:
    canvas = Canvas.of(result, table, limits, truth)
    has_path = bool(getattr(result.details, "path", ()))
    if ax is not None:
        return _in_one_panel(canvas, ax)
    panels = [*_data_panels(canvas), *_evidence_panels(canvas, profiles)]
    heights = [height for _, height in panels] + [1.8] * has_path
    figure = pyplot.figure(figsize=(10, 1 + sum(heights)), layout="constrained")
    stack = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for (draw, _), axes in zip(panels, stack, strict=False):
        if axes is not stack[0]:
            axes.sharex(stack[0])
        draw(axes)
        canvas.mark_changes(axes)
        axes.tick_params(labelbottom=axes is stack[len(panels) - 1])
    title = headline(result, with_names=table.shape[1] <= MOST_LINES)
    stack[0].set_title(plain(title, LONGEST_TITLE), loc="left", fontsize=11)
    canvas.name_kinds(stack[0])
    canvas.legend(stack[0])
    figure.align_ylabels(stack)
    canvas.label_time(stack[len(panels) - 1])
    if has_path:
        evidence.penalty_path(canvas, stack[-1])
    return fonts.with_fallbacks(figure)


def _in_one_panel(canvas: Canvas, axes: Axes) -> Figure:
    observed, p = canvas.result._observed, canvas.table.shape[1]
    if 1 < p <= MOST_LINES and not (observed and observed.response):
        series.column_line(canvas, axes, series.most_changed(canvas))
    else:
        _data_panels(canvas)[0][0](axes)
    canvas.mark_changes(axes)
    canvas.name_kinds(axes)
    canvas.legend(axes)
    canvas.label_time(axes)
    return fonts.with_fallbacks(cast(Figure, axes.figure))


def _data_panels(canvas: Canvas) -> list[Panel]:
    result, observed, p = canvas.result, canvas.result._observed, canvas.table.shape[1]
    y = observed.response if observed else None
    panels: list[Panel]
    if y is not None:
        label = (y.names or "y")[0]
        panels = [(partial(regression.series, canvas, values=y.values, label=label), 1.8)]
    elif p > MOST_LINES:
        mapped = series.most_affected(canvas, series.MOST_MAPPED_COLUMNS)
        panels = [(partial(series.heat_map, canvas), max(len(mapped) / 7.5, 1.3))]
        if result.column_gains is not None and len(result.change_points):
            panels += [
                (partial(series.column_line, canvas, column=j), 1.2) for j in mapped[:CULPRITS]
            ]
    else:
        height = max(1.3, 2.6 / p)
        panels = [(partial(series.column_line, canvas, column=j), height) for j in range(p)]
    if p > 1 and "covariance" in getattr(result.details, "kinds", ()):
        panels.append((partial(series.pair, canvas), 1.6))
    shape = np.shape(result.params[0].get("coefficients", 0))
    if len(shape) in (1, 2) and shape[0] == p and (y is not None or p > 1):
        panels.append((partial(regression.coefficients, canvas), 2.2))
    if (
        observed
        and observed.residuals is not None
        and (y is not None or shape or "ar" in result.params[0])
    ):
        draw = partial(regression.series, canvas, values=observed.residuals, label="residuals")
        panels.append((draw, 1.4))
    return panels


def _evidence_panels(canvas: Canvas, profiles: list[Profile]) -> list[Panel]:
    result = canvas.result
    if kinds := dict.fromkeys(curve["kind"] for curve in getattr(result.details, "curves", ())):
        return [(partial(evidence.bayes_factors, canvas, kind=kind), 1.8) for kind in kinds]
    if profiles and len(result.change_points):
        return [(partial(evidence.score_curves, canvas, profiles=profiles), 1.4)]
    return []
