"""`noise="auto"` on the papers' methods: their own search, at the noise that `detect` finds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxcpd.arrays import Floats, segment_means
from jaxcpd.decomposition.decompose import Decomposition, Given
from jaxcpd.decomposition.regression import LEVEL
from jaxcpd.inference.columns import changed_columns
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Series, Table
from jaxcpd.messages import worded
from jaxcpd.methods.decomposed import (
    allowances,
    long_run_scale,
    parts_of,
    plan_for,
    schedule_for,
)
from jaxcpd.methods.result import Result
from jaxcpd.result.details import EsacDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.placement import Placement


def with_auto_noise(
    search: Callable[[Series], Result], series: Series, placement: Placement
) -> Result:
    """Apply `search`, a method for the mean under unit noise, to the whitened columns."""
    if placement.devices.distributed:
        raise ValueError(worded("{noise=auto} needs all columns in one process. Use {noise=mad}."))
    values, schedule = series.X.values, schedule_for([series.X.values.size], placement)
    plan = plan_for(len(values), schedule, trend=LEVEL)
    parts = parts_of(Given(values, Clock.of(series.X)), plan, placement)
    result = search(Series(Table(_whitened(parts)), series.y))
    bounds = np.array([0, *result.change_points, len(values)])
    scale = long_run_scale(parts)
    means, details = segment_means(parts.adjusted, bounds), result.details
    if isinstance(details, EsacDetails) and result.column_gains is not None:
        details = replace(details, noise_scale=scale)
        columns = [parts.used[changed] for changed in result.columns]
        gains = np.zeros((len(columns), values.shape[1]))
        gains[:, parts.used] = result.column_gains[:, : len(parts.used)]
        result = replace(result, column_gains=gains)
    else:
        standard = means / np.where(scale > 0, scale, np.inf)
        columns = changed_columns(standard, 1 / np.diff(bounds)[:, None])
    return replace(
        result,
        params=Stacked(mean=means),
        columns=tuple(columns),
        settings={**result.settings, "noise": "auto"},
        notes=result.notes + allowances(parts),
        outliers=parts.outliers,
        details=details,
        **located_in(Series(series.X), result.change_points),
    )


def _whitened(parts: Decomposition) -> Floats:
    """Return the columns that vary in units of their long-run noise, and any factor likewise."""
    if len(parts.used) == 0:
        return np.zeros((len(parts.adjusted), 1))
    values = (parts.adjusted[:, parts.used] - parts.adjusted[:1, parts.used]).T
    if parts.factors is None:
        return (values / parts.noise.scale[:, None]).T
    separated = parts.factors.separated(values) / np.sqrt(parts.noise.separated)[:, None]
    return (separated[: len(values)] + parts.factors.axes @ separated[len(values) :]).T
