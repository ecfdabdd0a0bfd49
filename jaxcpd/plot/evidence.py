"""Panels that show why a method found its changes."""

import numpy as np
from matplotlib.axes import Axes

from jaxcpd.inference.location import Prices
from jaxcpd.plot.canvas import CHANGE, FIT, Canvas


def bayes_factors(canvas: Canvas, axes: Axes, kind: str) -> None:
    """Draw each window's curve against the threshold."""
    details = canvas.result.details
    for curve in (c for c in details.curves if c["kind"] == kind):
        w, values = curve["window"], curve["log_bf"]
        axes.plot(canvas.time[w : w + len(values)], values, linewidth=1, label=f"window {w}")
    axes.axhline(details.threshold, color=FIT, linewidth=1, linestyle=":", label="threshold")
    axes.set_ylabel(f"log Bayes factor,\n{kind}")
    axes.legend(loc="upper right", fontsize=8)


def score_curves(canvas: Canvas, axes: Axes, prices: list[Prices]) -> None:
    """Draw how the evidence for each change falls as it is moved between its neighbours."""
    for point, (before, after) in zip(canvas.result.change_points, prices, strict=True):
        loss = np.concatenate([before[::-1].cumsum()[::-1], [0], after.cumsum()[:-1]])
        rows = point - len(before) + np.arange(len(loss))
        kept = slice(len(before) % (step := len(loss) // 2000 + 1), None, step)
        height = max(min(loss[0], loss[-1]), 0)
        axes.plot(canvas.time[rows][kept], (height - loss)[kept].clip(min=0), linewidth=1)
    axes.set_ylabel("evidence for\neach location")


def penalty_path(canvas: Canvas, axes: Axes) -> None:
    details = canvas.result.details
    for step in details.path:
        chosen = len(step["change_points"]) == len(canvas.result.change_points)
        colour = CHANGE if chosen else FIT
        axes.hlines(len(step["change_points"]), *step["penalty"], color=colour, linewidth=2)
    scale = "log" if details.path[0]["penalty"][0] > 0 else "linear"
    axes.set(xscale=scale, xlabel="penalty", ylabel="changes")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
