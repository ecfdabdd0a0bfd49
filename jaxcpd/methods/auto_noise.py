"""`noise="auto"` for any method that looks for changes in the mean."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxcpd.arrays import segment_means
from jaxcpd.inference.columns import changed_columns, left_out_note
from jaxcpd.inference.location import posterior_medians
from jaxcpd.inputs.table import Series, Table, as_table
from jaxcpd.methods.result import Result
from jaxcpd.noise.alternation import alternate
from jaxcpd.result.details import EsacDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.placement import Placement


def with_auto_noise(
    search: Callable[[Series], Result], series: Series, placement: Placement
) -> Result:
    """Apply `search`, which takes the noise to be white with unit scale, and return to the data."""
    if placement.devices.distributed:
        raise ValueError('noise="auto" needs all columns in one process. Use noise="mad".')
    table = as_table(series.X)
    result, white = alternate(lambda z: search(Series(Table(z), series.y)), table.values)
    points, details, scale = result.change_points, result.details, white.scale
    if "min_size" in result.settings:  # ESAC has none, and scores sparse changes in its own way
        points = posterior_medians(white.values, points, result.settings["min_size"])
    moved = "Each change is at the median of its likelihood, not at the optimum that was found."
    bounds = np.array([0, *points, table.shape[0]])
    means = segment_means(table.values, bounds)
    if isinstance(details, EsacDetails):
        details = replace(details, noise_scale=scale)
        columns = [white.used[own] for own in result.columns]
    else:
        standard = means / np.where(scale > 0, scale, np.inf)
        columns = changed_columns(standard, 1 / np.diff(bounds)[:, None])
    return replace(
        result,
        params=Stacked(mean=means),
        columns=tuple(columns),
        settings={**result.settings, "noise": "auto"},
        approximations=result.approximations + (moved,) * any(points != result.change_points),
        notes=(*result.notes, *white.notes, *left_out_note(int((scale > 0).sum()), len(scale))),
        details=details,
        **located_in(Series(table), points),
    )
