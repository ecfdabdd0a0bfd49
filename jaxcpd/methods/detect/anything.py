"""`detect` for "any" and its parts: from the stages' changes to a Result that names their kinds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxcpd import models
from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.decompose import Decomposition, Given
from jaxcpd.decomposition.feature_changes import FEWEST_BLOCKS, IN_BLOCKS
from jaxcpd.decomposition.findings import Finding, in_order
from jaxcpd.features.families import innovations
from jaxcpd.inputs.categories import shares, with_indicators
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series
from jaxcpd.messages import worded
from jaxcpd.methods.detect import report
from jaxcpd.methods.detect.kinds import (
    autocorrelation_profile,
    is_restless,
    moved_spreads,
    other_kind,
    spread_or_season,
    spread_profile,
)
from jaxcpd.methods.detect.mean import known_in, require_count
from jaxcpd.methods.detect.min_change import for_columns
from jaxcpd.methods.detect.notes import left_out_note, wandering_note
from jaxcpd.methods.detect.segments import Segments, described, trend_of
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.detect.stages import (
    MIN_SIZE,
    SEASON_ROWS,
    STAGES,
    Stages,
    in_stages,
    stage_count,
)
from jaxcpd.methods.result import Result
from jaxcpd.models.shape import APPROXIMATION
from jaxcpd.result.details import KindDetails
from jaxcpd.result.findings import located_in
from jaxcpd.runtime.lockstep import Procedure, Schedule
from jaxcpd.runtime.placement import Placement

BYTES_PER_CELL, BYTES_PER_ROW = 150, 12_000
WHY = "features of each kind, tested by resampling"
PROFILES = {"spread": spread_profile, "serial dependence": autocorrelation_profile}
RESTLESS = worded(
    "The spread comes in bursts, which count as noise, so only a lasting or a sudden change of it "
    "can be seen. To have the bursts cut out, use {model=variance}."
)
SAMPLED_SEASON = f"Changes of the season were sought on a sample of {SEASON_ROWS:,} rows."


def detect_anything(
    series: Series, settings: DetectSettings, placement: Placement, schedule: Schedule
) -> Procedure[Result]:
    table, model, clock = series.X, settings.model, Clock.of(series.X)
    _require_suitable(series, settings, placement)
    values, origin = with_indicators(table.values.astype(np.float64), table.categories or {})
    is_label = np.isin(origin, list(table.categories or ()))
    least = None if settings.min_change is None else for_columns(settings.min_change, table)
    if isinstance(least, np.ndarray):
        least = np.where(is_label, 0, least[origin])
    given = Given(values, clock, known=known_in(series))
    stages = yield from in_stages(given, least, settings, placement, schedule)

    changes, kinds = _named(
        stages, _merged(stages, given.known, settings), is_label, clock, settings
    )
    noise = innovations(stages.residuals) if len(values) > 1 else stages.residuals
    spreads = _other_spreads(changes, kinds, noise * ~is_label, settings)
    pairs = zip(changes, spreads, strict=True)
    changes = [x._replace(columns=np.union1d(x.columns, spread)) for x, spread in pairs]
    parts = stages.parts._replace(changes=changes, p_value=stages.p_value)
    segments = described(parts, clock.time)
    numbers = origin.searchsorted(range(table.shape[1]))
    residuals = (values - trend_of(parts, segments))[:, numbers]
    residuals[:, is_label[numbers]] = np.nan
    params = _params(series, parts, segments, residuals, numbers)
    located = located_in(series, parts.points, residuals)
    located["_observed"] = replace(located["_observed"], profiles=report.profiles(parts))
    p_values = np.array([change.p_value for change in changes]).clip(1e-300, 1)
    sizes = np.array([np.nansum(np.log(segment["sd"] + 1e-300)) for segment in params])
    approximations: tuple[str, ...] = (*report.approximations(parts), IN_BLOCKS)
    approximations += (APPROXIMATION,) * (not isinstance(model, models.Distribution))
    approximations += (SAMPLED_SEASON,) * (len(values) > SEASON_ROWS and bool(parts.periods))
    answers = report.answers(parts, segments, settings, stages.left_out, origin)
    return Result(
        method="detect",
        scores=np.nan_to_num(np.log(1 / p_values)),
        p_value=parts.overall_p_value,
        p_values=p_values,
        outliers=parts.outliers,
        columns=tuple(np.unique(origin[change.columns]) for change in changes),
        column_gains=None if table.categories else report.column_gains(parts),
        params=params,
        costs=np.diff([0, *parts.points, len(values)]) * sizes,
        settings=_recorded(settings, parts, segments, clock),
        approximations=approximations,
        notes=_blind_spots(parts, noise, settings) + left_out_note(stages.left_out),
        details=KindDetails(tuple(kinds), tuple(origin[x] for x in spreads), **answers),
        **located,
    )


def _require_suitable(series: Series, settings: DetectSettings, placement: Placement) -> None:
    n, p = series.X.shape
    if series.y is not None:
        raise ValueError(
            worded("This model takes no y. Make it a column of X, or use {model=linear}.")
        )
    if not isinstance(settings.noise, str) or settings.noise != "auto":
        raise ValueError(worded("This model finds the noise for itself. Leave {noise} out."))
    if isinstance(settings.model, models.Shape) and settings.period not in ("auto", ()):
        raise ValueError(
            worded("A season is part of the shape. Leave {period} out, or use {model=any}.")
        )
    require_count(n, settings.n_changes, settings.min_size or MIN_SIZE)
    size = n * (BYTES_PER_CELL * p + min(BYTES_PER_ROW, 1500 + 12 * p * p))
    placement.memory.require(size, f"Features for {n:,} x {p:,}", "Use fewer rows or columns")


def _merged(stages: Stages, known: Ints, settings: DetectSettings) -> list[Finding]:
    """Join the stages' changes, with a Bonferroni correction of their p-values.

    Every stage tests a given change, and the test with the smallest p-value is reported.
    """
    others = [
        change._replace(start=change.row, end=change.row, is_step=False, gains=None)
        for change in (*stages.of_season, *stages.of_features)
    ]
    findings = [*stages.parts.changes, *others]
    given = []
    for row in known.tolist():
        tests = [change for change in findings if change.row == row and change.is_given]
        tests = tests or [Finding.without_evidence(row, stages.steady.shape[1], is_given=True)]
        clearest = min(tests, key=lambda change: change.p_value)
        if clearest.p_value > settings.false_alarm / STAGES:  # then its size says more than a kind
            clearest = tests[0]
        p_value = min(len(tests) * min(change.p_value for change in tests), 1)
        given.append(clearest._replace(p_value=p_value))

    count = stage_count(settings)
    sought = [
        x._replace(p_value=np.minimum(x.p_value * count, 1)) for x in findings if not x.is_given
    ]
    tested = [change for change in sought if not np.isnan(change.p_value)]
    if settings.n_changes is None:  # cuts only describe a series in which nothing else is found
        sought = tested or sought
    else:
        sought.sort(key=lambda change: np.nan_to_num(change.p_value, nan=1))
        sought = sought[: settings.n_changes - len(given)]
        if len(sought) + len(given) < settings.n_changes:
            raise ValueError(
                worded(
                    "{n_changes=} was not reached: after {} changes no segment is long enough "
                    "to split. Lower {n_changes} or {min_size}.",
                    len(sought) + len(given),
                    n_changes=settings.n_changes,
                )
            )
    return in_order(given, sought)


def _named(
    stages: Stages, changes: list[Finding], is_label: Bools, clock: Clock, settings: DetectSettings
) -> tuple[list[Finding], list[str]]:
    """Compare the two sides of each change, for its kind and the columns that carry it."""
    model, named, kinds = settings.model, [], []
    bounds = [0, *(change.row for change in changes), len(stages.steady)]
    of_season = {x.row: x.p_value for x in stages.of_season}
    of_features = {x.row: x.p_value for x in sorted(stages.of_features, key=lambda x: -x.p_value)}
    for k, change in enumerate(changes):
        start, split = bounds[k], change.row - bounds[k]
        around = stages.steady[start : bounds[k + 2]]
        if change.is_step or change.is_bend:
            is_of_labels = len(change.columns) > 0 and is_label[change.columns].all()
            name = "distribution" if is_of_labels else "level" if change.is_step else "slope"
        elif of_season.get(change.row, 2) < of_features.get(change.row, 2):
            name = "season"
        else:
            noise = innovations(stages.residuals[start : bounds[k + 2]])
            with_time = not isinstance(model, models.Distribution)
            kind = other_kind(around, noise, split, is_label, with_time)
            if kind.name == "spread" and (periods := stages.parts.periods) and with_time:
                rows = np.arange(start, bounds[k + 2])
                kind = spread_or_season(stages.residuals[rows], split, periods, clock.at(rows))
            name, change = kind.name, change._replace(columns=kind.columns)
            if name in PROFILES and not change.is_given:
                values = noise if name == "spread" else around
                profile = PROFILES[name](
                    values[:, kind.columns], split, settings.min_size or MIN_SIZE
                )
                profile = profile.among(np.arange(start, bounds[k + 2]))
                bounds[k + 1] = row = profile.median
                change = change._replace(start=row, end=row, row=row, profile=profile)
        named.append(change)
        kinds.append("shape" if isinstance(model, models.Shape) else name)
    return named, kinds


def _other_spreads(
    changes: list[Finding], kinds: list[str], noise: Floats, settings: DetectSettings
) -> list[Ints]:
    """Return the further columns that each change carries, by their spread alone."""
    bounds, spreads = [0, *(change.row for change in changes), len(noise)], []
    for change, kind, start, end in zip(changes, kinds, bounds, bounds[2:], strict=False):
        split, moved = change.row - start, change.columns[:0]
        has_rows = min(split, end - change.row) >= MIN_SIZE
        if has_rows and kind != "spread" and not isinstance(settings.model, models.Shape):
            moved = moved_spreads(noise[start:end], split, settings.false_alarm)
        spreads.append(np.setdiff1d(moved, change.columns))
    return spreads


def _blind_spots(parts: Decomposition, noise: Floats, settings: DetectSettings) -> tuple[str, ...]:
    """Say which kinds of change this data would not show."""
    n, notes = len(noise), wandering_note(parts)
    if n < FEWEST_BLOCKS:
        return (*notes, f"In {n:,} rows, little but a change of level can be seen.")
    has_bursts = is_restless(noise, np.array([0, *parts.points, n]))
    return notes + (RESTLESS,) * (has_bursts and not isinstance(settings.model, models.Shape))


def _params(
    series: Series, parts: Decomposition, segments: Segments, residuals: Floats, numbers: Ints
) -> list[dict]:
    """Return each segment's mean, slope and sd. A column of labels gets NaN, and its shares."""
    categories, params = series.X.categories or {}, []
    for k, (start, end) in enumerate(pairwise([0, *parts.points, len(residuals)])):
        spread = np.sqrt((residuals[start:end] ** 2).mean(axis=0))
        mean, slope = (x[k, numbers] + 0 * spread for x in (segments.means, segments.slopes))
        params.append({"mean": mean, "slope": slope, "sd": spread})
        if categories:
            params[-1]["shares"] = shares(series.X.values[start:end], categories)
    return params


def _recorded(
    settings: DetectSettings, parts: Decomposition, segments: Segments, clock: Clock
) -> dict[str, object]:
    is_part = isinstance(settings.model, models.Distribution | models.Shape)
    return report.asked(settings, parts) | {
        "model": repr(settings.model) if is_part else "any",
        "subject": settings.model.subject.value,
        "false_alarm": settings.false_alarm,
        "seed": settings.seed,
        "min_size": settings.min_size or MIN_SIZE,
        "why": WHY,
        "periods": list(parts.periods),
        "slope_per": clock.unit,
        "shape": "sloped" if segments.is_sloped else "level",
    }
