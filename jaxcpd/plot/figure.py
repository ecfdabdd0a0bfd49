"""Choose the panels that suit a result, and stack them over one time axis."""

from collections.abc import Callable
from functools import partial

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcpd.inputs.table import Table
from jaxcpd.plot import evidence, series
from jaxcpd.plot.canvas import Canvas
from jaxcpd.result import Result
from jaxcpd.result.display import headline

MOST_LINES = 6

Panel = tuple[Callable[[Axes], None], float]  # how to draw it, and its height in inches


def plot_result(result: Result, table: Table) -> Figure:
    canvas = Canvas.of(result, table)
    draws, heights = zip(*_data_panels(canvas), *_evidence_panels(canvas), strict=True)
    figure = pyplot.figure(figsize=(10, 1 + sum(heights)), layout="constrained")
    stack = figure.subplots(len(draws), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for draw, axes in zip(draws, stack, strict=True):
        draw(axes)
        canvas.mark_changes(axes)
    stack[0].set_title(headline(result), loc="left")
    canvas.label_time(stack[-1])
    return figure


def _data_panels(canvas: Canvas) -> list[Panel]:
    p = canvas.table.shape[1]
    if p > MOST_LINES:
        return [(partial(series.heat_map, canvas), 4)]
    height = max(1.3, 2.6 / p)
    return [(partial(series.column_line, canvas, column=j), height) for j in range(p)]


def _evidence_panels(canvas: Canvas) -> list[Panel]:
    kinds = dict.fromkeys(curve["kind"] for curve in getattr(canvas.result.details, "curves", ()))
    return [(partial(evidence.bayes_factors, canvas, kind=kind), 1.8) for kind in kinds]
