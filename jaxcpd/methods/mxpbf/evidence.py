"""One series' curves of Bayes factors, and the changes that they vote for."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between, root_mean_square, segment_means
from jaxcpd.inference.columns import left_out_note
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series, Table
from jaxcpd.messages import worded
from jaxcpd.methods.mxpbf.calibration import LOG_THRESHOLD
from jaxcpd.methods.mxpbf.curves import strongest_columns
from jaxcpd.methods.mxpbf.voting import Peak, majority, peaks
from jaxcpd.methods.result import Result
from jaxcpd.noise.scale import robust_scale
from jaxcpd.result.details import MxpbfDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.placement import Placement
from jaxcpd.stats.bayes_factors import log_prior

WINDOWS_AT_500_ROWS = np.array([25, 60, 100])  # the authors'
SMALLEST_WINDOW = 4


@dataclass
class Evidence:
    """One series on its way through the method. Both dicts are keyed by the kind of change."""

    table: Table
    used: Ints  # the varying columns, of all processes
    windows: Ints
    values: dict[str, Floats]  # the varying columns in noise units, as each statistic sees them
    curves: dict[str, list[Floats]]
    alphas: dict[str, Floats]

    def add_priors(self, kind: str) -> None:
        for curve, w, alpha in zip(self.curves[kind], self.windows, self.alphas[kind], strict=True):
            curve += log_prior(w, len(self.used), alpha, np)

    def votes(
        self, kind: str, start: int, end: int, thresholds: Any = LOG_THRESHOLD
    ) -> list[tuple[int, Peak]]:
        """Find the changes in the rows start:end, with the windows that fit there."""
        log_thresholds = np.broadcast_to(thresholds, self.windows.shape)
        each = zip(self.curves[kind], self.windows.tolist(), log_thresholds, strict=True)
        fitting = [
            (curve, w, log_threshold) for curve, w, log_threshold in each if 2 * w <= end - start
        ]
        by_window = [
            peaks(c[start : end - 2 * w + 1], w, log_threshold, start + w)
            for c, w, log_threshold in fitting
        ]
        return majority(by_window)


def blank_evidence(table: Table, windows: Any, alpha: Any, devices: DeviceGroup) -> Evidence:
    n = table.shape[0]
    if windows is None:
        default = np.maximum(WINDOWS_AT_500_ROWS * min(n, 500) // 500, SMALLEST_WINDOW)
        windows = np.unique(default[2 * default <= n])
    else:
        given = np.atleast_1d(windows).tolist()
        windows = np.array([options.integer("windows", w, 2) for w in given], np.int64)
        if len(windows) == 0 or len(set(windows)) < len(windows):
            raise ValueError(
                worded("{windows} must be one or more different sizes; got {}.", windows.tolist())
            )
        if 2 * windows.max() > n:
            raise ValueError(
                f"windows has {windows.max()}, but the largest that fits twice in {n} rows "
                f"is {n // 2}."
            )
    alphas = np.zeros(len(windows))
    if alpha is not None:
        each = [options.number("alpha", alpha)] * len(windows) if np.ndim(alpha) == 0 else alpha
        alphas += options.vector("alpha", each, len(windows), "window")
    scales, order = robust_scale(table.values), np.argsort(windows)
    local, used = np.flatnonzero(scales), np.flatnonzero(devices.join(scales))
    values = np.subtract(table.values[:, local], table.values[:1, local], dtype=np.float64)
    values /= scales[local]
    values = values if len(local) else np.zeros((n, 1))
    order = order if len(used) else order[:0]
    by_kind: dict[str, Floats] = dict.fromkeys(["mean", "covariance"], alphas[order])
    return Evidence(table, used, windows[order], {"mean": values}, {}, by_kind)


def without_steps(series: Evidence) -> Floats:
    """Take off plain steps in the mean, around which a moving average leaves a false covariance."""
    values, w = series.values["mean"], series.windows
    plain = series.votes("mean", 0, len(values), math.log(100 * values.size) * w / (w - 1.5))
    bounds = np.array([0, *(split for split, _ in plain), len(values)])
    return residuals_between(values, bounds)


def _changes(series: Evidence, kinds: list[str]) -> dict[int, tuple[str, str, Peak]]:
    """Return each change's label, the statistic that found it, and its strongest peak."""
    n = series.table.shape[0]
    if len(series.windows) == 0:
        return {}
    by_split = {
        split: (kinds[-1], kinds[-1], peak) for split, peak in series.votes(kinds[-1], 0, n)
    }
    if len(kinds) == 2:
        for start, end in pairwise([0, *by_split, n]):
            by_split |= {v: ("mean", "mean", peak) for v, peak in series.votes("mean", start, end)}
        # No window fits around a change in the mean at or near one in the covariance.
        for split, peak in series.votes("mean", 0, n):
            nearest = min(by_split, key=lambda other: abs(other - split), default=-n)
            if abs(nearest - split) >= series.windows[0]:
                by_split[split] = "mean", "mean", peak
            elif by_split[nearest][0] == "covariance":
                by_split[nearest] = "both", *by_split[nearest][1:]
    return dict(sorted(by_split.items()))


def result_of(
    series: Evidence, kinds: list[str], settings: dict[str, Any], placement: Placement
) -> Result:
    table, changes = series.table, _changes(series, kinds)
    bounds = np.array([0, *changes, table.shape[0]])
    means, lengths = segment_means(table.values, bounds), np.diff(bounds)
    residuals = table.values - np.repeat(means, lengths, axis=0)
    units = root_mean_square(residuals)
    variances = segment_means((residuals / units) ** 2, bounds)
    means, variances, units = map(placement.devices.join, (means, variances, units))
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
            series.used[strongest_columns(kind, series.values[kind], peak, placement)]
            for _, kind, peak in changes.values()
        ),
        params=Stacked(mean=means, sd=np.sqrt(variances) * units),
        costs=lengths * log_spreads.sum(axis=1),
        settings=settings | {"windows": series.windows.tolist()},
        notes=left_out_note(len(series.used), len(units)),
        details=MxpbfDetails(
            tuple(label for label, _, _ in changes.values()), tuple(evidence), LOG_THRESHOLD
        ),
        **located_in(Series(table), bounds[1:-1]),
    )
