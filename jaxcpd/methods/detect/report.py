"""The Result of `detect` for the mean, with what it allowed for and what else it saw."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inference.columns import CHANCE_MARGIN
from jaxcpd.inference.confirmation import Confirmation
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.auto_noise import Standardised
from jaxcpd.methods.detect.segments import Segments
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.result import Result
from jaxcpd.models.mean import Mean
from jaxcpd.models.trend import Trend
from jaxcpd.noise.dependence import innovations
from jaxcpd.result.details import BinsegDetails, Details, EsacDetails, PeltDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.search.lines import Shape

SPREAD_ALARM = 1e-4  # a note is given only where the change is plain
PLAIN_RATIO = 1.5  # of two standard deviations
SPREAD_COLUMNS = 8  # beyond these, the spread is that of whole rows
NINE_IN_TEN = 1.28  # the normal quantile of that power
WANDERS = (
    "The series wanders like a random walk, in which no test can tell a change from drift. "
    "It was cut where lines fit much better, so the changes have no p-values."
)


class Analysis(NamedTuple):
    series: Series
    adjusted: Floats  # the data without its seasons
    data: Standardised
    found: Segments
    periods: list[float]
    clock: Clock


def reported(
    analysis: Analysis, proposal: Result, tests: Confirmation, settings: DetectSettings
) -> Result:
    series, adjusted, data, found, periods, clock = analysis
    bounds, sloped = np.array([0, *found.points, len(adjusted)]), found.shape.time is not None
    means, slopes = found.shape.fit(data.cleaned, bounds)
    residuals = found.shape.residuals(data.values, bounds)
    weights = 1 / np.maximum(found.memory.long_run_variance, 1e-2)
    costs = np.add.reduceat(residuals**2 @ weights, bounds[:-1]) / 2
    scale = data.noise_scale(found.memory)
    gains = found.shape.savings(data.values, bounds) * weights
    own = found.shape.savings(data.cleaned, bounds) / np.where(scale > 0, scale, np.inf) ** 2
    columns = tuple(map(_taking_part, own))
    notes = data.notes(found.memory) + (WANDERS,) * found.wanders
    if found.drifting:
        notes += (f"Columns that wander ({found.drifting}) count only where they leap.",)
    if periods:
        notes += (f"Took off seasons of {' and '.join(f'{x:.5g}' for x in periods)} rows.",)
    notes += _spread_note(residuals, tests, found) + _sensitivity_note(analysis, scale, settings)
    recorded = {"noise": "auto", "false_alarm": settings.false_alarm, "seed": settings.seed}
    recorded |= {
        "periods": periods,
        "shape": "sloped" if sloped else "level",
        "slope_per": clock.unit,
    }
    if "model" in proposal.settings:
        recorded["model"] = repr(Mean("auto"))
    is_plain = not (sloped or periods)
    left = (
        None
        if is_plain
        else found.shape.residuals(data.cleaned, bounds) + (adjusted - data.cleaned)
    )
    located = located_in(Series(series.X), found.points, left, Trend() if sloped else None)
    if periods or len(data.outliers):
        located["_observed"] = replace(located["_observed"], cleaned=Table(data.cleaned))
    return replace(
        proposal,
        scores=gains.sum(axis=1) / 2,
        p_values=np.minimum(found.p_values, 1),
        outliers=data.outliers,
        columns=columns,
        params=Stacked(mean=means, slope=slopes),
        costs=costs,
        settings={**proposal.settings, **recorded},
        approximations=(),
        notes=notes,
        details=_details(proposal.details, bounds, gains.sum(axis=1) / 2, costs, columns, scale),
        **located,
    )


def _taking_part(gains: Floats) -> Ints:
    """Those beyond chance; or all that vary, if the others add up to more than chance as well."""
    strong = gains >= min(CHANCE_MARGIN + 2 * math.log(len(gains)), gains.max())
    rest = gains[~strong & (gains > 0)]
    is_dense = len(rest) > SPREAD_COLUMNS and rest.sum() > len(rest) * 1.2 + 5 * math.sqrt(
        2 * len(rest)
    )
    return np.flatnonzero(gains > 0 if is_dense else strong)


def _details(
    details: Details,
    bounds: Ints,
    scores: Floats,
    costs: Floats,
    columns: Sequence[Ints],
    scale: Floats,
) -> Details:
    intervals = np.stack([bounds[:-2], bounds[2:]], axis=1)
    if isinstance(details, EsacDetails):
        sparsities = np.array(list(map(len, columns)), np.int64)
        return replace(details, intervals=intervals, sparsities=sparsities, noise_scale=scale)
    if isinstance(details, BinsegDetails):
        return replace(details, intervals=intervals, gains=scores)
    assert isinstance(details, PeltDetails)
    return replace(details, objective=float(costs.sum() + details.beta * len(scores)), exact=False)


def _spread_note(residuals: Floats, tests: Confirmation, found: Segments) -> tuple[str, ...]:
    """Put the sizes of the innovations to the same test as the data."""
    n, sizes = len(residuals), abs(innovations(residuals[:, :256], found.memory.correlation[:256]))
    if n < 40 or not (sizes > 1e-3).any():
        return ()
    if sizes.shape[1] > SPREAD_COLUMNS:
        sizes = (sizes / (sizes.mean(axis=0) + 1e-12)).mean(axis=1, keepdims=True)
    sizes /= sizes.mean(axis=0) + 1e-12
    row = Shape().best_split(sizes, 10)
    before, after = sizes[:row].mean(axis=0) + 1e-12, sizes[row:].mean(axis=0) + 1e-12
    ratio = float(max(after / before, key=lambda r: abs(math.log(r))))
    if 1 / PLAIN_RATIO < ratio < PLAIN_RATIO:
        return ()
    spread = replace(tests, values=sizes, raw=sizes, shape=Shape(), false_alarm=SPREAD_ALARM)
    points = np.array([row])
    if spread.p_values(points, *spread.noise(points), {})[0] > SPREAD_ALARM:
        return ()
    return (
        f"The spread changes near row {row:,}, by a factor of {ratio:.2g}. "
        'To find such changes, call detect with model="meanvariance".',
    )


def _sensitivity_note(
    analysis: Analysis, scale: Floats, settings: DetectSettings
) -> tuple[str, ...]:
    found, (n, p) = analysis.found, analysis.data.values.shape
    if (
        len(found.points)
        or found.wanders
        or settings.n_changes is not None
        or n < 8
        or not scale.any()
    ):
        return ()
    tests = 3 * p * math.log(n)  # about so many independent ones alarm as often as the scan
    needed = NINE_IN_TEN - NormalDist().inv_cdf(settings.false_alarm / (2 * tests))
    step = needed * 2 * found.shape.parameters / math.sqrt(n)
    if len(scale) == 1:
        size = f"{step * scale[0]:.3g}"
    else:
        ratios = np.sqrt((1 + found.memory.correlation) / (1 - found.memory.correlation))
        size = f"{step * np.median(ratios):.2g} standard deviations in one column"
    return (f"A step of about {size} in the middle would have been found nine times in ten.",)
