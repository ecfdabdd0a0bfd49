"""`mxpbf`: Bayes factors for changes in the mean or the covariance of many columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.methods.assumptions import checked
from jaxcpd.methods.door import enter
from jaxcpd.models.changed import left_out_note, residuals_between, segment_means
from jaxcpd.models.design import root_mean_square
from jaxcpd.models.pairwise.calibration import LOG_THRESHOLD, calibrated_alphas, null_maxima
from jaxcpd.models.pairwise.curves import culprits, curves
from jaxcpd.result.core import Result, located_in
from jaxcpd.result.details import MxpbfDetails
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime import team
from jaxcpd.runtime.progress import Advance, part_of, progress_bar, unreported
from jaxcpd.search.voting import Peak, majority, peaks
from jaxcpd.stats.bayes_factors import log_prior
from jaxcpd.stats.noise import scale_along_time

WINDOWS_AT_500_ROWS = np.array([25, 60, 100])
SMALLEST_WINDOW = 4


def mxpbf(
    X: Any,
    *,
    change: str = "mean",
    windows: int | Sequence[int] | None = None,
    false_alarm: float = 0.05,
    alpha: float | Sequence[float] | None = None,
    draws: int = 300,
    seed: int = 0,
    missing: str = "error",
    devices: Any = None,
    progress: bool | None = None,
) -> Result:
    """Find changes by the largest Bayes factor of any one column, or any pair of columns.

    Each window compares the w rows before a split with the w after it. A Bayes factor above 10
    is a vote, and a change needs the votes of at least half the windows. From Kim, Lee and Lin,
    "Bayesian optimal change point detection in high dimension".

    Args:
        X: Rows are time. The noise is taken to be Gaussian; columns may be correlated.
        change: "mean", "covariance", or "both", which labels each change with its kind.
        windows: By default 25, 60 and 100 rows, and in proportion for under 500 rows.
        false_alarm: The chance of finding any change in a series that has none.
        alpha: The prior's exponent, or one for each window, in place of the calibration.
        draws, seed: How many series the calibration simulates, and with what seed.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        devices: A count or a list of JAX devices. The mean statistic splits its columns among
            them, across processes as in `esac`, and the calibration its draws.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    >>> import jaxcpd as cpd
    >>> X = cpd.simulate.correlated_pairs(n=300, p=10, changes=1, pairs=1, correlation=0.99).X
    >>> mxpbf(X, change="covariance").columns
    (array([0, 1]),)
    """
    return enter(mxpbf_together, **locals())


@dataclass
class Series:
    """One series on its way through the method. Both dicts are keyed by the kind of change."""

    table: Table
    used: Ints  # the varying columns, of all processes
    windows: Ints
    values: dict[str, Floats]  # the varying columns in noise units, as each statistic sees them
    curves: dict[str, list[Floats]]
    alphas: dict[str, Floats]

    def calibrate(self, kind: str, level: float, draws: int, seed: int, advance: Advance) -> None:
        maxima = null_maxima(kind, self.values[kind], self.windows, draws, seed, advance)
        self.alphas[kind] = calibrated_alphas(maxima, self.windows, len(self.used), level)

    def add_priors(self, kind: str) -> None:
        for curve, w, alpha in zip(self.curves[kind], self.windows, self.alphas[kind], strict=True):
            curve += log_prior(w, len(self.used), alpha, np)

    def votes(
        self, kind: str, start: int, end: int, thresholds: Any = LOG_THRESHOLD
    ) -> list[tuple[int, Peak]]:
        """Find the changes in the rows start:end, with the windows that fit there."""
        bars = np.broadcast_to(thresholds, self.windows.shape)
        each = zip(self.curves[kind], self.windows.tolist(), bars, strict=True)
        return majority(
            [
                peaks(c[start : end - 2 * w + 1], w, bar, start + w)
                for c, w, bar in each
                if 2 * w <= end - start
            ]
        )


def mxpbf_together(
    Xs: Sequence[Table],
    ys: Sequence[None],
    *,
    change: str,
    windows: Any,
    false_alarm: float,
    alpha: Any,
    draws: int,
    seed: int,
    progress: bool | None,
) -> list[Result]:
    """Run on several series, whose curves share device calls."""
    options.choice("change", change, ["mean", "covariance", "both"])
    if change != "mean" and team.current().everyone:
        raise ValueError('Pairs of columns cannot be split across processes. Use change="mean".')
    kinds = ["mean", "covariance"] if change == "both" else [change]
    level = options.probability("false_alarm", false_alarm) / len(kinds)
    draws, seed = options.integer("draws", draws, 1), options.integer("seed", seed, 0)
    if alpha is None:
        options.enough_draws(draws, level)
    everyone = [_prepared(X, windows, alpha) for X in Xs]
    testable = [series for series in everyone if len(series.windows)]
    with progress_bar("mxpbf", options.optional_flag("progress", progress)) as advance:
        share = 1 if alpha is not None else 1 / (draws + 1)
        _add_curves("mean", testable, unreported)
        if change != "mean":
            for series in testable:
                series.values["covariance"] = _without_steps(series)
            _add_curves("covariance", testable, part_of(advance, share))
        for series, kind in product(testable, kinds):
            if alpha is None:
                weight = (kind == kinds[-1]) * (1 - share) / len(testable)
                series.calibrate(kind, level, draws, seed, part_of(advance, weight))
            series.add_priors(kind)
    calibration = {"false_alarm": false_alarm, "draws": draws, "seed": seed}
    settings = {"change": change} | (
        calibration if alpha is None else {"alpha": np.asarray(alpha).tolist()}
    )
    return checked(
        [_result(series, kinds, settings) for series in everyone], gaussian=change == "mean"
    )


def _prepared(table: Table, windows: Any, alpha: Any) -> Series:
    n = table.shape[0]
    if windows is None:
        usual = np.maximum(WINDOWS_AT_500_ROWS * min(n, 500) // 500, SMALLEST_WINDOW)
        windows = np.unique(usual[2 * usual <= n])
    else:
        windows = np.array(
            [options.integer("windows", w, 2) for w in np.atleast_1d(windows).tolist()], np.int64
        )
        if len(windows) == 0 or len(set(windows)) < len(windows):
            raise ValueError(
                f"windows must be one or more different sizes; got {windows.tolist()}."
            )
        if 2 * windows.max() > n:
            raise ValueError(
                f"windows has {windows.max()}, but the largest that fits twice in {n} rows "
                f"is {n // 2}."
            )
    alphas = np.zeros(len(windows))
    if alpha is not None:
        alphas += (
            options.number("alpha", alpha)
            if np.ndim(alpha) == 0
            else options.vector("alpha", alpha, len(windows), "window")
        )
    scales, order = scale_along_time(table.values.T, np), np.argsort(windows)
    own, used = np.flatnonzero(scales), np.flatnonzero(team.current().join(scales))
    values = (
        np.subtract(table.values[:, own], table.values[:1, own], dtype=np.float64) / scales[own]
    )
    values = values if len(own) else np.zeros((n, 1))
    order = order if len(used) else order[:0]
    return Series(
        table,
        used,
        windows[order],
        {"mean": values},
        {},
        dict.fromkeys(["mean", "covariance"], alphas[order]),
    )


def _add_curves(kind: str, everyone: list[Series], advance: Advance) -> None:
    for p in {len(series.used) for series in everyone}:
        alike = [series for series in everyone if len(series.used) == p]
        found = curves(kind, [s.values[kind] for s in alike], [s.windows for s in alike], advance)
        for series, own in zip(alike, found, strict=True):
            series.curves[kind] = own


def _without_steps(series: Series) -> Floats:
    """Take off plain steps in the mean, around which a moving average leaves a false covariance."""
    values, w = series.values["mean"], series.windows
    plain = series.votes("mean", 0, len(values), math.log(100 * values.size) * w / (w - 1.5))
    bounds = np.array([0, *(split for split, _ in plain), len(values)])
    return residuals_between(values, bounds)


def _changes(series: Series, kinds: list[str]) -> dict[int, tuple[str, str, Peak]]:
    """Return each change's label, the statistic that found it, and its strongest peak."""
    n = series.table.shape[0]
    if len(series.windows) == 0:
        return {}
    found = {split: (kinds[-1], kinds[-1], peak) for split, peak in series.votes(kinds[-1], 0, n)}
    if len(kinds) == 2:
        for start, end in pairwise([0, *found, n]):
            found |= {
                split: ("mean", "mean", peak) for split, peak in series.votes("mean", start, end)
            }
        # No window fits around a change in the mean at or near one in the covariance.
        for split, peak in series.votes("mean", 0, n):
            nearest = min(found, key=lambda other: abs(other - split), default=-n)
            if abs(nearest - split) >= series.windows[0]:
                found[split] = "mean", "mean", peak
            elif found[nearest][0] == "covariance":
                found[nearest] = "both", *found[nearest][1:]
    return dict(sorted(found.items()))


def _result(series: Series, kinds: list[str], settings: dict[str, Any]) -> Result:
    table, changes = series.table, _changes(series, kinds)
    bounds = np.array([0, *changes, table.shape[0]])
    means, lengths = segment_means(table.values, bounds), np.diff(bounds)
    residuals = table.values - np.repeat(means, lengths, axis=0)
    units = root_mean_square(residuals)
    variances = segment_means((residuals / units) ** 2, bounds)
    means, variances, units = map(team.current().join, (means, variances, units))
    log_spreads = (np.log(variances + 1e-12) / 2 + np.log(units))[:, series.used]
    evidence = [
        {"kind": kind, "window": w, "alpha": float(alpha), "log_bf": curve}
        for kind in kinds
        for w, alpha, curve in zip(
            series.windows.tolist(), series.alphas[kind], series.curves.get(kind, []), strict=True
        )
    ]
    return Result(
        method="mxpbf",
        scores=np.array([peak.evidence for _, _, peak in changes.values()]),
        columns=tuple(
            series.used[culprits(kind, series.values[kind], peak.window, peak.split)]
            for _, kind, peak in changes.values()
        ),
        params=Stacked(mean=means, sd=np.sqrt(variances) * units),
        costs=lengths * log_spreads.sum(axis=1),
        settings=settings | {"windows": series.windows.tolist()},
        notes=left_out_note(len(series.used), len(units)),
        details=MxpbfDetails(
            tuple(label for label, _, _ in changes.values()), tuple(evidence), LOG_THRESHOLD
        ),
        **located_in(table, bounds[1:-1]),
    )
