"""Panels that show the data: a line for each of a few columns, or a heat map of many."""

import numpy as np
from matplotlib.axes import Axes

from jaxcpd.arrays import Floats, Ints
from jaxcpd.plot.canvas import FIT, Canvas, plain

MOST_MAPPED_COLUMNS = 60
MOST_MAPPED_ROWS = 125  # rows are averaged, so that a small shift shows through the noise


def column_line(canvas: Canvas, axes: Axes, column: int) -> None:
    """Draw one column, with each segment's level where the model has one."""
    canvas.line(axes, canvas.table.values[:, column].astype(np.float64))
    if labels := (canvas.table.categories or {}).get(column):
        axes.set_yticks(range(len(labels)), map(plain, labels), fontsize=8)
    result, first = canvas.result, canvas.result.params[0]
    level = next((name for name in ("mean", "quantile", "slope") if name in first), None)
    if level and len(first[level]) == canvas.table.shape[1]:
        lengths = [end - start for start, end in result.segments]

        def by_row(name: str) -> Floats:
            return np.repeat([params[name][column] for params in result.params], lengths)

        fit = by_row(level)
        if result.settings.get("shape") == "sloped" or result.settings.get("periods"):
            left = result.residuals().reshape(canvas.table.shape)
            fit = canvas.table.values[:, column] - left[:, column]
        elif level == "slope":  # the line counts only the rows that were analysed
            row = np.isfinite(canvas.table.values).all(axis=1).cumsum() - 1
            fit = by_row("intercept") + fit * row
        canvas.line(axes, fit, color=FIT, linewidth=1.4)
    axes.set_ylabel(canvas.name(column))


def heat_map(canvas: Canvas, axes: Axes) -> None:
    """Draw the columns that take most part in the changes, each about its own median."""
    columns = _most_affected(canvas)
    values = canvas.table.values[:, columns].astype(np.float64)
    values = np.nan_to_num(values - np.nanmedian(values, axis=0))
    spread = values.std(axis=0)
    n = len(values)
    firsts = np.union1d(np.arange(0, n, -(-n // MOST_MAPPED_ROWS)), canvas.result.change_points)
    counts = np.diff(firsts, append=n)[:, None]
    cells = np.add.reduceat(values / np.where(spread > 0, spread, 1), firsts) / counts
    limit = max(float(np.quantile(abs(cells), 0.99)), 1e-9)
    edges = canvas.time[np.append(firsts, n - 1)], np.arange(len(columns) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, cells.T, cmap="PuOr_r", vmin=-limit, vmax=limit, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="standard deviations", pad=0.01)
    ticks = range(0, len(columns), -(-len(columns) // 20))
    axes.set_yticks(ticks, [canvas.name(columns[i]) for i in ticks], fontsize=8)
    axes.set_ylabel(f"{len(columns):,} of {canvas.table.shape[1]:,} columns")
    axes.invert_yaxis()


def _most_affected(canvas: Canvas) -> Ints:
    """Take each change's strongest columns in turn, so that a dense one hides no sparse one."""
    rank = np.full(canvas.table.shape[1], np.inf)
    for change, columns in enumerate(canvas.result.columns):
        ordered = columns[np.argsort(-_shifts(canvas, change, columns), kind="stable")]
        rank[ordered] = np.minimum(rank[ordered], np.arange(len(ordered)))
    affected = int(np.isfinite(rank).sum()) or len(rank)
    return np.sort(np.argsort(rank, kind="stable")[: min(affected, MOST_MAPPED_COLUMNS)])


def _shifts(canvas: Canvas, change: int, columns: Ints) -> Floats:
    before, after = canvas.result.params[change : change + 2]
    if np.size(before.get("mean", ())) < canvas.table.shape[1]:
        return np.zeros(len(columns))
    values = canvas.table.values
    spread = np.nanstd(values[:: max(1, len(values) // 50), columns], axis=0)
    return abs(after["mean"] - before["mean"])[columns] / np.where(spread > 0, spread, np.inf)
