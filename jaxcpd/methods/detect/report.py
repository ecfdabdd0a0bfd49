"""The Result of `detect`, from a decomposition."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.decompose import Decomposition
from jaxcpd.decomposition.findings import Finding
from jaxcpd.decomposition.statistics.evidence import Levels, term_penalty
from jaxcpd.inference.profiles import Profile
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.decomposed import long_run_scale
from jaxcpd.methods.detect.segments import Segments, fitted_values, trend_of
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.result import Result
from jaxcpd.models.mean import Mean
from jaxcpd.models.trend import Trend
from jaxcpd.result.details import DecompositionDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked

WHY = "trend, season, changes, spikes and dependence compete in one regression"
# The search, in the words of the methods that once did it. Programs read these keys.
SEARCH = {
    "solver": "stepwise",
    "search": "full",
    "intervals": "dyadic",
    "decay": 0.5,
    "select": "narrowest",
    "threshold": "bootstrap",
    "refine": True,
    "single": False,
    "midpoint": False,
}


def with_fit(series: Series, parts: Decomposition, segments: Segments) -> dict[str, Any]:
    """Return the fields of `located_in`, with all that plots and intervals need of the fit."""
    is_plain = segments.trend is None and parts.season is None
    trend = None if is_plain else trend_of(parts, segments)
    residuals = None if is_plain else series.X.values - fitted_values(parts, segments)
    located = located_in(series, parts.points, residuals, Trend() if segments.is_sloped else None)
    observed = replace(located["_observed"], trend=trend, profiles=profiles(parts))
    if parts.weights is not None and not parts.weights.all():
        filled = np.where(parts.weights[:, None] > 0, parts.adjusted, trend_of(parts, segments))
        observed = replace(observed, cleaned=Table(filled))
    elif parts.season is not None or len(parts.outliers):
        observed = replace(observed, cleaned=Table(parts.adjusted))
    return located | {"_observed": observed}


def reported(
    parts: Decomposition,
    segments: Segments,
    clock: Clock,
    left_out: Ints,
    settings: DetectSettings,
    notes: tuple[str, ...],
    costs: Floats,
    located: dict[str, Any],
) -> Result:
    evidence = details(parts, settings, costs, segments.before, segments.after)
    shape = {
        "model": repr(Mean("auto")),
        "min_size": settings.min_size or 2,
        "periods": parts.periods,
        "shape": "sloped" if segments.is_sloped else "level",
        "slope_per": clock.unit,
        "logarithms": parts.multiplies,
    }
    return Result(
        method="detect",
        scores=np.array([change.score for change in parts.changes]),
        p_value=parts.overall_p_value,
        p_values=np.array([change.p_value for change in parts.changes]),
        outliers=parts.outliers,
        columns=tuple(change.columns for change in parts.changes),
        params=Stacked(mean=segments.means, slope=segments.slopes),
        costs=costs,
        settings=recorded(parts, settings) | shape,
        approximations=approximations(parts),
        notes=notes,
        details=replace(evidence, **answers(parts, segments, settings, left_out)),
        column_gains=column_gains(parts),
        **located,
    )


def column_gains(parts: Decomposition) -> Floats:
    """Return the (changes, columns) squared z-scores; NaN for a change that tested no column."""
    untested = np.full(parts.adjusted.shape[1], np.nan)
    gains = [untested if change.gains is None else change.gains for change in parts.changes]
    return np.reshape(gains, (len(gains), len(untested)))


def recorded(parts: Decomposition, settings: DetectSettings) -> dict[str, Any]:
    given = {
        "noise": "auto",
        "false_alarm": settings.false_alarm,
        "seed": settings.seed,
        "tested_only": settings.tested_only,
        "penalty": term_penalty(len(parts.adjusted), settings.false_alarm) / 2,
        "why": WHY,
    }
    return given | SEARCH | asked(settings, parts)


def asked(settings: DetectSettings, parts: Decomposition) -> dict[str, Any]:
    """Return the options that are recorded only if they were given."""
    options = {
        "n_changes": settings.n_changes,
        "min_change": settings.min_change,
        "known": [change.row for change in parts.changes if change.is_given] or None,
    }
    return {name: value for name, value in options.items() if value is not None}


def profiles(parts: Decomposition) -> list[Profile | None]:
    """Return the likelihood of each change's row. A given change has no uncertainty."""
    return [Profile.even(x.row, x.row) if x.is_given else x.profile for x in parts.changes]


def answers(
    parts: Decomposition,
    segments: Segments | None,
    settings: DetectSettings,
    left_out: Ints,
    origin: Ints | None = None,
) -> dict[str, Any]:
    """Return the fields of `Answers`. `origin` has the user's column for each that was fitted."""
    is_continuous = getattr(settings.model, "continuous", False)
    if not (settings.known or settings.min_change is not None or is_continuous):
        return {}
    sizes = np.full((len(parts.changes), 3), np.nan)
    leads = np.zeros(len(parts.changes), np.int64)
    for k, change in enumerate(parts.changes):
        if segments and (change.is_step or change.is_bend):
            leads[k], sizes[k] = _size(parts, segments, k)
    return {
        "given": tuple(change.is_given for change in parts.changes),
        "sizes": sizes,
        "size_columns": leads if origin is None else origin[leads],
        "left_out": None if settings.min_change is None else left_out,
    }


def _size(parts: Decomposition, segments: Segments, k: int) -> tuple[int, Floats]:
    """Return the column that changes most clearly, and by how much: with an interval if given."""
    change = parts.changes[k]
    if change.size is not None and np.isfinite(change.size.standard_error).all():
        from scipy.special import stdtrit  # slow to import

        estimate, error, degrees = change.size
        clearest = int((abs(estimate) / (error + 1e-300)).argmax())
        size = estimate[clearest] + stdtrit(degrees, 0.975) * error[clearest] * np.array([0, -1, 1])
        return clearest, segments.before[k, clearest] * np.expm1(size) if parts.multiplies else size
    moves = segments.after[k] - segments.before[k]
    moves = moves if change.is_step else segments.slopes[k + 1] - segments.slopes[k]
    columns = change.columns if len(change.columns) else np.arange(len(moves))
    if change.gains is None:
        clarity = abs(moves[columns]) / (parts.adjusted[:, columns].std(axis=0) + 1e-300)
    else:
        clarity = change.gains[columns]
    clearest = int(columns[clarity.argmax()])
    return clearest, np.array([moves[clearest], np.nan, np.nan])


def approximations(parts: Decomposition) -> tuple[str, ...]:
    if parts.pieces > 1:
        return (f"The changes are many, so {parts.pieces:,} pieces were fitted one by one.",)
    if parts.blocks:
        return (
            f"The means of {parts.blocks:,} blocks were fitted; steps were then placed on rows.",
        )
    return parts.approximations


def details(
    parts: Decomposition, settings: DetectSettings, costs: Floats, before: Floats, after: Floats
) -> DecompositionDetails:
    (n, p), changes = parts.adjusted.shape, parts.changes
    bounds = np.array([0, *parts.points, n])
    penalty = term_penalty(n, settings.false_alarm)
    return DecompositionDetails(
        terms=tuple(map(_term, changes)),
        spans=np.array([change[:2] for change in changes], np.int64).reshape(-1, 2),
        before=before,
        after=after,
        intervals=np.stack([bounds[:-2], bounds[2:]], axis=1),
        sparsities=np.array([len(change.columns) for change in changes], np.int64),
        noise_scale=long_run_scale(parts),
        sparsity_grid=np.array([p, round(p**0.5), 1]),
        penalties=np.nan_to_num(Levels.of(p, penalty, n).critical_values, posinf=penalty),
        objective=float(costs.sum() + len(changes) * penalty / 2),
        beta=penalty / 2,
        dimension=float(p),
        gains=np.array([change.score for change in changes]),
        threshold=None if settings.n_changes is not None else penalty / 2,
        evaluations=parts.blocks or n,
    )


def _term(change: Finding) -> str:
    rise = "ramp" if change.end > change.start else "step"
    return " and ".join([rise] * change.is_step + ["bend"] * change.is_bend)


def costs_of(parts: Decomposition, segments: Segments) -> Floats:
    """Return half of each segment's squared residuals, in units of the long-run noise."""
    scale, bounds = long_run_scale(parts), [0, *parts.points, len(parts.adjusted)]
    residuals = parts.adjusted - trend_of(parts, segments)
    residuals /= np.where(scale > 0, scale, np.inf)
    squares = np.einsum("ij,ij->i", residuals, residuals)
    return (
        np.add.reduceat(squares * (1 if parts.weights is None else parts.weights), bounds[:-1]) / 2
    )
