"""Panels for models with a response or with residuals of their own."""

import numpy as np
from matplotlib.axes import Axes

from jaxcpd.arrays import Floats
from jaxcpd.plot.canvas import Canvas, plain

MOST_COEFFICIENTS = 8


def series(canvas: Canvas, axes: Axes, values: Floats, label: str) -> None:
    canvas.line(axes, values.reshape(len(values), -1)[:, 0].astype(np.float64))
    axes.set_ylabel(plain(label))


def coefficients(canvas: Canvas, axes: Axes) -> None:
    """Draw the coefficients that take part in most changes, as steps."""
    result = canvas.result
    table = np.array([params["coefficients"] for params in result.params])
    table = table.reshape(*table.shape[:2], -1)[..., 0]
    changed = np.concatenate([np.empty(0, int), *result.columns])
    changes = np.bincount(changed, minlength=table.shape[1])
    shown = np.sort(np.lexsort([-abs(table).max(axis=0), -changes])[:MOST_COEFFICIENTS])
    edges = canvas.time[[0, *result.change_points, -1]]
    lines = [axes.step(edges, table[[*range(len(table)), -1], j], where="post")[0] for j in shown]
    axes.legend(lines, map(canvas.name, shown), loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    axes.set_ylabel("coefficients")
