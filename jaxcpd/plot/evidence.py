"""Panels that show why a method found its changes."""

from matplotlib.axes import Axes

from jaxcpd.plot.canvas import FIT, Canvas


def bayes_factors(canvas: Canvas, axes: Axes, kind: str) -> None:
    """Draw each window's curve against the threshold."""
    details = canvas.result.details
    for curve in (c for c in details.curves if c["kind"] == kind):
        w, values = curve["window"], curve["log_bf"]
        axes.plot(canvas.time[w : w + len(values)], values, linewidth=1, label=f"window {w}")
    axes.axhline(details.threshold, color=FIT, linewidth=1, linestyle=":", label="threshold")
    axes.set_ylabel(f"log Bayes factor,\n{kind}")
    axes.legend(loc="upper right", fontsize=8)
