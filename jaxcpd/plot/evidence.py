"""Panels that show why a method found its changes."""

import math

from matplotlib.axes import Axes

from jaxcpd.inference.profiles import Profile
from jaxcpd.plot.canvas import CHANGE, FIT, Canvas
from jaxcpd.result.details import KindDetails
from jaxcpd.result.findings import Findings


def bayes_factors(canvas: Canvas, axes: Axes, kind: str) -> None:
    """Draw each window's curve against the threshold."""
    details = canvas.result.details
    for curve in (c for c in details.curves if c["kind"] == kind):
        w, values = curve["window"], curve["log_bf"]
        axes.plot(canvas.time[w : w + len(values)], values, linewidth=1, label=f"window {w}")
    axes.axhline(details.threshold, color=FIT, linewidth=1, linestyle=":", label="threshold")
    axes.set_ylabel(f"log Bayes factor,\n{kind}")
    axes.legend(loc="upper right", fontsize=8)


def score_curves(canvas: Canvas, axes: Axes, profiles: list[Profile]) -> None:
    """Draw how each change's score falls as it is moved between its neighbours."""
    result = canvas.result
    for score, (rows, log_likelihoods) in zip(result.scores, profiles, strict=True):
        peak, step = int(log_likelihoods.argmax()), len(rows) // 2000 + 1
        loss = log_likelihoods[peak] - log_likelihoods
        whole = max(min(loss[0], loss[-1]), 1e-300)  # there the change is gone, and its score too
        kept = slice(peak % step, None, step)
        axes.plot(canvas.time[rows[kept]], score * (1 - loss / whole)[kept].clip(0, 1), linewidth=1)
    if (threshold := _threshold(result)) is not None:
        axes.axhline(threshold, color=FIT, linewidth=1, linestyle=":", label="threshold")
        axes.legend(loc="upper right", fontsize=8)
    axes.set_ylabel("score")


def _threshold(result: Findings) -> float | None:
    """Return the score that a change needed, where one number decided that."""
    if isinstance(result.details, KindDetails):
        return -math.log(result.settings["false_alarm"])
    if result.p_values is not None:
        return None
    if result.method == "esac":
        return 0.0
    return getattr(result.details, "beta", None) or getattr(result.details, "threshold", None)


def penalty_path(canvas: Canvas, axes: Axes) -> None:
    details = canvas.result.details
    for step in details.path:
        chosen = len(step["change_points"]) == len(canvas.result.change_points)
        colour = CHANGE if chosen else FIT
        axes.hlines(len(step["change_points"]), *step["penalty"], color=colour, linewidth=2)
    scale = "log" if details.path[0]["penalty"][0] > 0 else "linear"
    axes.set(xscale=scale, xlabel="penalty", ylabel="changes")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
