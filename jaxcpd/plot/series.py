"""Panels that show the data: a line for each of a few columns, or a heat map of many."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.clock import Clock
from jaxcpd.plot.canvas import CHANGE, FIT, MOST_POINTS, Canvas, plain, wrapped
from jaxcpd.result.quantities import spread_of

MOST_PAIRS = 4
MOST_MAPPED_COLUMNS = 30  # so that each has room for its name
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
        seen = result._observed
        if seen and (seen.residuals is not None or seen.terms) and "shape" in result.settings:
            left = result.residuals().reshape(canvas.table.shape)
            fit = canvas.table.values[:, column] - left[:, column]
        elif result.settings.get("shape") == "sloped":
            fit = _trend(canvas, column)
        elif level == "slope":  # the line counts only the rows that were analysed
            row = np.isfinite(canvas.table.values).all(axis=1).cumsum() - 1
            fit = by_row("intercept") + fit * row
        is_seasonal = bool(result.settings.get("periods"))
        canvas.line(axes, fit, color=FIT, linewidth=0.6 if is_seasonal else 1.4)
        if is_seasonal:
            canvas.line(axes, _trend(canvas, column), color=FIT, linewidth=1.6, label="trend")
        if "sd" in first or "covariance" in first:
            spreads = np.repeat([spread_of(params)[column] for params in result.params], lengths)
            rows = np.arange(0, len(fit), len(fit) // MOST_POINTS + 1)
            low, high = (fit - 2 * spreads)[rows], (fit + 2 * spreads)[rows]
            axes.fill_between(
                canvas.time[rows], low, high, color=FIT, alpha=0.12, linewidth=0, label="± 2 sd"
            )
    if len(aside := _outlying(canvas, column)):
        at = canvas.time[aside], canvas.table.values[aside, column]
        axes.plot(*at, "x", color=CHANGE, markersize=5, label="outlier")
    axes.set_ylabel(wrapped(canvas.name(column)))


def pair(canvas: Canvas, axes: Axes) -> None:
    """Draw the running correlation of the two columns behind each change of covariance."""
    result = canvas.result
    each = zip(result.details.kinds, result.columns, strict=True)
    pairs = dict.fromkeys(
        tuple(changed[:2]) for kind, changed in each if kind != "mean" and len(changed) > 1
    )
    for one, other in list(pairs)[:MOST_PAIRS]:
        a, b = (pd.Series(canvas.table.values[:, j], dtype=float) for j in (one, other))
        running = a.rolling(max(len(a) // 15, 8), center=True).corr(b).to_numpy()
        canvas.line(axes, running, color=None, label=f"{canvas.name(one)} and {canvas.name(other)}")
    axes.set(ylabel="running\ncorrelation", ylim=(-1.05, 1.05))
    canvas.legend(axes)


def most_changed(canvas: Canvas) -> int:
    changed = np.concatenate([np.empty(0, np.int64), *canvas.result.columns])
    return int(np.bincount(changed, minlength=1).argmax())


def _trend(canvas: Canvas, column: int) -> Floats:
    time, result = Clock.of(canvas.table).time, canvas.result
    if result._observed and result._observed.trend is not None:
        return result._observed.trend[:, column]
    each = zip(result.segments, result.params, strict=True)
    return np.concatenate(
        [
            x["mean"][column] + x["slope"][column] * (time[a:b] - time[a:b].mean())
            for (a, b), x in each
        ]
    )


def _outlying(canvas: Canvas, column: int) -> Ints:
    """Of the rows that were set aside, those in which this column was at fault."""
    if len(rows := canvas.result.outliers) == 0 or canvas.result._observed is None:
        return rows
    sizes = abs(canvas.result.residuals().reshape(canvas.table.shape)[:, column])
    return rows[sizes[rows] > 4 * np.nanmedian(sizes)]


def heat_map(canvas: Canvas, axes: Axes) -> None:
    """Draw the columns that take most part in the changes, each about its own median."""
    columns = np.sort(most_affected(canvas, MOST_MAPPED_COLUMNS))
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
    axes.set_yticks(range(len(columns)), map(canvas.name, columns), fontsize=7)
    axes.set_ylabel(f"{len(columns):,} of {canvas.table.shape[1]:,} columns")
    axes.invert_yaxis()


def most_affected(canvas: Canvas, most: int) -> Ints:
    """Take each change's strongest columns in turn, so that a dense one hides no sparse one."""
    rank = np.full(canvas.table.shape[1], np.inf)
    for change, columns in enumerate(canvas.result.columns):
        ordered = columns[np.argsort(-_shifts(canvas, change, columns), kind="stable")]
        rank[ordered] = np.minimum(rank[ordered], np.arange(len(ordered)))
    affected = int(np.isfinite(rank).sum()) or len(rank)
    return np.argsort(rank, kind="stable")[: min(affected, most)]


def _shifts(canvas: Canvas, change: int, columns: Ints) -> Floats:
    if (gains := canvas.result.column_gains) is not None and not np.isnan(gains[change]).any():
        return gains[change, columns]
    before, after = canvas.result.params[change : change + 2]
    if np.size(before.get("mean", ())) < canvas.table.shape[1]:
        return np.zeros(len(columns))
    values = canvas.table.values
    spread = np.nanstd(values[:: max(1, len(values) // 50), columns], axis=0)
    return abs(after["mean"] - before["mean"])[columns] / np.where(spread > 0, spread, np.inf)
