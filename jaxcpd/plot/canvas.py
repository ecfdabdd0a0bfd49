"""What all panels share: the time axis, the marks at changes, and the names of columns."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from jaxcpd.arrays import AnyArray, Ints
from jaxcpd.inputs.table import Table
from jaxcpd.messages import printable
from jaxcpd.plot import fonts
from jaxcpd.result.findings import Findings

DATA, FIT, CHANGE, TRUTH = "#6b8fb8", "#12233a", "#d1495b", "#2a9d55"
MOST_POINTS = 4000
MOST_NAMED = 40


@dataclass(frozen=True)
class Canvas:
    result: Findings
    table: Table
    time: AnyArray  # where each row stands on the horizontal axis
    labels: Any  # row labels that cannot be an axis, and are written at its ticks instead
    limits: Ints  # the first and last plausible row of each change, if known
    truth: Ints

    @staticmethod
    def of(result: Findings, table: Table, limits: Ints, truth: Ints) -> "Canvas":
        index, rows = table.index, np.arange(table.shape[0])
        if hasattr(index, "to_timestamp"):
            index = index.to_timestamp()
        if index is None or not (index.dtype.kind in "iufM" and index.is_monotonic_increasing):
            return Canvas(result, table, rows, index, limits, truth)
        local = index.tz_localize(None) if index.dtype.kind == "M" else index
        return Canvas(result, table, local.to_numpy(), None, limits, truth)

    def name(self, column: int) -> str:
        names = self.table.names or self.result.column_names
        return f"column {column}" if names is None else plain(names[column])

    def line(self, axes: Axes, values: AnyArray, **style: Any) -> None:
        """Draw a value per row. Of a long series, an envelope and a running mean are drawn."""
        if len(values) <= MOST_POINTS or style:
            rows = _extremes(values)
            usual: dict[str, Any] = {"linewidth": 0.8, "color": DATA}
            axes.plot(self.time[rows], values[rows], **usual | style)
            return
        firsts = np.arange(0, len(values), -(-2 * len(values) // MOST_POINTS))
        low = np.fmin.reduceat(values, firsts)
        high = np.fmax.reduceat(values, firsts)
        counts = np.add.reduceat(np.isfinite(values).astype(np.int32), firsts)
        means = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(counts, counts, np.nan)
        axes.fill_between(self.time[firsts], low, high, color=DATA, alpha=0.35, linewidth=0)
        axes.plot(self.time[firsts], means, color=DATA, linewidth=0.8)

    def mark_changes(self, axes: Axes) -> None:
        at = self.time[self.result.change_points]
        width, across = 1.5 if len(at) < 40 else 0.4, axes.get_xaxis_transform()
        axes.vlines(at, 0, 1, transform=across, color=CHANGE, linewidth=width, linestyle="--")
        details = self.result.details
        if any(given := getattr(details, "given", ())):
            axes.vlines(at[list(given)], 0, 1, transform=across, color=FIT, label="given")
        if (small := getattr(details, "left_out", None)) is not None and len(small):
            faint: dict[str, Any] = {"color": "grey", "linestyle": ":", "label": "under min_change"}
            axes.vlines(self.time[small], 0, 1, transform=across, linewidth=width, **faint)
        for first, last in self.time[self.limits]:
            axes.axvspan(first, last, color=CHANGE, alpha=0.15, linewidth=0, label="95% interval")
        if len(self.truth):
            style: dict[str, Any] = {"color": TRUTH, "linestyle": ":", "label": "true change"}
            axes.vlines(self.time[self.truth], 0, 1, transform=across, **style)
        axes.margins(x=0)

    def legend(self, axes: Axes) -> None:
        """Above the panel, where it hides no data."""
        handles, labels = axes.get_legend_handles_labels()
        if named := dict(zip(labels, handles, strict=True)):
            place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
            axes.legend(named.values(), named, ncols=len(named), fontsize=8, frameon=False, **place)

    def name_kinds(self, axes: Axes) -> None:
        """Write beside each mark what changed there, if the method says and there is room."""
        kinds = getattr(self.result.details, "kinds", ())
        across = axes.get_xaxis_transform()
        for at, kind in zip(self.time[self.result.change_points], kinds, strict=False):
            if len(kinds) <= MOST_NAMED:
                behind = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
                place: dict[str, Any] = {"rotation": 90, "va": "top", "ha": "right", "bbox": behind}
                axes.text(at, 0.97, kind, transform=across, color=CHANGE, fontsize=8, **place)

    def label_time(self, axes: Axes) -> None:
        index = self.table.index
        axes.set_xlabel("row" if index is None else plain(index.name or "time"))
        if self.time.dtype.kind == "M":
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=9))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        if self.labels is not None:
            rows = np.unique(np.linspace(0, len(self.time) - 1, 6).astype(int))
            axes.set_xticks(rows, [wrapped(plain(label)) for label in self.labels[rows]])


def plain(text: Any, longest: int = 24) -> str:
    """Shorten a label, and keep matplotlib from reading it as a formula."""
    text = fonts.drawable(printable(text))
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def wrapped(label: str) -> str:
    """So that the labels of neighbouring panels or ticks do not meet."""
    return textwrap.fill(label, 13)


def _extremes(values: AnyArray) -> Ints:
    n = len(values)
    if n <= MOST_POINTS:
        return np.arange(n)
    size = -(-2 * n // MOST_POINTS)
    stretches = np.pad(values, (0, -n % size), "edge").reshape(-1, size)
    firsts = size * np.arange(len(stretches))
    rows = np.append(firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1))
    return np.unique(np.append(rows, [0, n - 1]).clip(max=n - 1))
