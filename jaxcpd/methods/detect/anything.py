"""`detect` for "any" and its parts: the mean first, then every other kind in what that leaves."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Floats, Ints
from jaxcpd.features import rows
from jaxcpd.features.shapes import reach, shapes
from jaxcpd.inference.block_gains import Scan
from jaxcpd.inference.feature_scan import Features
from jaxcpd.inputs.categories import shares, with_indicators
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series
from jaxcpd.methods.detect.evidence import Evidence
from jaxcpd.methods.detect.levels import Levels, levels_of
from jaxcpd.methods.detect.notes import WANDERS
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.detect.splitting import Splitter
from jaxcpd.methods.result import Result
from jaxcpd.models.shape import APPROXIMATION
from jaxcpd.noise.dependence import innovations, is_clustered, memory_of_residuals
from jaxcpd.noise.tails import normal_scores
from jaxcpd.result.details import KindDetails
from jaxcpd.result.findings import located_in
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.lines import Shape

MIN_SIZE = 5
ROUNDING = 1e-13
BYTES_PER_CELL, BYTES_PER_ROW = 150, 12_000
ROW_SCAN = Scan()
VOLATILE_SCAN = Scan(shortest_block=25)  # rows, over which a daily GARCH forgets half
# Set on the shapes of benchmarks/anything.py, where nearby values do about as well.
SHAPE_SCAN = Scan(blocks=128, shortest_block=8, ridge=0.05, band=1, has_memory=False)
CHOICES = {"Anything": 5, "Distribution": 4, "Shape": 1}  # of tests that seldom alarm together


def detect_anything(series: Series, settings: DetectSettings, placement: Placement) -> Result:
    model, table, n = settings.model, series.X, series.X.shape[0]
    _require_suitable(series, settings, placement)
    categories = table.categories or {}
    values, origin = with_indicators(table.values.astype(np.float64), categories)
    is_label = np.isin(origin, list(categories))
    given = settings.false_alarm, settings.min_size or MIN_SIZE, settings.seed, placement
    splitter = Splitter([], CHOICES[type(model).__name__], *given)
    with progress_bar("detect", settings.progress) as advance:
        advance(0)
        levels = (
            None
            if isinstance(model, models.Shape)
            else levels_of(values, table, splitter, settings)
        )
        fixed, shape = (levels.changes, levels.shape) if levels else ({}, Shape())
        steady = _without_rounding(shape.residuals(values, np.array([0, *fixed, n])), values)
        if levels:
            levels = levels._replace(residuals=_without_rounding(levels.residuals, values))
        splitter = replace(splitter, families=_families(steady, levels, settings, placement))
        changes = dict(sorted((fixed | splitter.changes(list(fixed), advance)).items()))
        if settings.n_changes is not None:
            changes = splitter.counted(changes, settings.n_changes)

    evidence = Evidence(values, steady, is_label, shape, fixed, splitter, model)
    kinds, bounds = evidence.named(np.array([0, *changes, n]))
    params, residuals = _fit(series, shape, bounds)
    located = located_in(series, bounds[1:-1], residuals)
    located["_observed"] = replace(located["_observed"], prices=evidence.prices(bounds))
    p_values = np.array(list(changes.values()), float).clip(1e-300, 1)
    name = "any" if type(model).__name__ == "Anything" else repr(model)
    recorded = {"model": name, "false_alarm": settings.false_alarm, "seed": settings.seed}
    recorded |= {
        "min_size": splitter.min_size,
        "why": "features of each kind, tested by resampling",
    }
    if levels:
        recorded |= {"periods": list(levels.periods), "slope_per": Clock.of(table).unit}
    return Result(
        method="detect",
        scores=np.nan_to_num(-np.log(p_values)),
        p_values=p_values,
        outliers=levels.outliers if levels else np.empty(0, np.int64),
        columns=tuple(np.unique(origin[own.columns]) for own in kinds),
        params=params,
        costs=np.diff(bounds) * np.array([np.nansum(np.log(x["sd"] + 1e-300)) for x in params]),
        settings=recorded | {"shape": "level" if shape.time is None else "sloped"},
        approximations=(APPROXIMATION,) * (not isinstance(model, models.Distribution)),
        notes=(WANDERS,) * bool(np.isnan(p_values).any()),
        details=KindDetails(tuple(own.name for own in kinds)),
        **located,
    )


def _require_suitable(series: Series, settings: DetectSettings, placement: Placement) -> None:
    n, p = series.X.shape
    if series.y is not None:
        raise ValueError('This model takes no y. Make it a column of X, or use model="linear".')
    if not isinstance(settings.noise, str) or settings.noise != "auto":
        raise ValueError("This model finds the noise for itself. Leave noise out.")
    if isinstance(settings.model, models.Shape) and settings.period not in ("auto", ()):
        raise ValueError('A season is part of the shape. Leave period out, or use model="any".')
    size = n * (BYTES_PER_CELL * p + min(BYTES_PER_ROW, 1500 + 12 * p * p))
    placement.memory.require(size, f"Features for {n:,} x {p:,}", "Use fewer rows or columns")


def _families(
    steady: Floats,
    levels: Levels | None,
    settings: DetectSettings,
    placement: Placement,
) -> list[Features]:
    """`steady` has lost its levels and slopes, but keeps its seasons, which are shapes."""
    model, n, families = settings.model, len(steady), []
    if levels:
        scores = rows.unit(normal_scores(levels.residuals))
        families += [Features(scores, ROW_SCAN)] if levels.may_hold_steps else []
        new = innovations(scores, memory_of_residuals(scores, len(levels.changes) + 1).correlation)
        new = rows.unit(new)
        scan = VOLATILE_SCAN if is_clustered(rows.sizes(new).mean(axis=1)) else ROW_SCAN
        families += [Features(features(new), scan) for features in (rows.sizes, rows.waves)]
        families += [Features(rows.pairs(new), ROW_SCAN)] if new.shape[1] > 1 else []
    if not isinstance(model, models.Distribution):
        seed = getattr(model, "seed", 0) + settings.seed
        families.append(Features(rows.lags(rows.unit(normal_scores(steady))), ROW_SCAN))
        families.append(Features(shapes(steady, seed, placement), SHAPE_SCAN, reach(n)))
    return families


def _without_rounding(residuals: Floats, values: Floats) -> Floats:
    """Ranks would make noise of the rounding errors of a perfect fit."""
    return np.where(abs(residuals) > ROUNDING * abs(values).max(axis=0), residuals, 0)


def _fit(series: Series, shape: Shape, bounds: Ints) -> tuple[list[dict], Floats]:
    """Labels have no mean, so their columns get NaN there, and the labels' shares."""
    categories, values = series.X.categories or {}, series.X.values.astype(np.float64)
    numbers = values + np.where(np.isin(range(values.shape[1]), list(categories)), np.nan, 0)
    (means, slopes), residuals = shape.fit(numbers, bounds), shape.residuals(numbers, bounds)
    params = []
    for k, (start, end) in enumerate(pairwise(bounds)):
        spread = np.sqrt((residuals[start:end] ** 2).mean(axis=0))
        params.append({"mean": means[k], "slope": slopes[k], "sd": spread})
        if categories:
            params[-1]["shares"] = shares(values[start:end], categories)
    return params, residuals
