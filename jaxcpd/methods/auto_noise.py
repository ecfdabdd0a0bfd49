"""`noise="auto"`: find the changes and the noise together, each from the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs.table import Table, as_table
from jaxcpd.methods.assumptions import unchecked
from jaxcpd.methods.door import Together
from jaxcpd.models import real_noise
from jaxcpd.models.changed import changed_columns, left_out_note, residuals_between, segment_means
from jaxcpd.models.mean import Mean
from jaxcpd.result.core import Result, located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime import team
from jaxcpd.stats.noise import scale_along_time

MOST_ROUNDS = 14
LARGEST_RISE = 3.0  # of a variance in one round, so that the search does not leap past real changes
SETTLED = 1.1


def with_auto_noise(run: Callable[[Table], Result], table: Table) -> Result:
    """Apply `run`, a method for the mean under unit noise, to the series made as white as can be.

    It starts from the noise of first differences, which finds too many changes if the noise has
    memory. Their residuals give a larger long-run variance, and so on until both settle.
    """
    if team.current().everyone:
        raise ValueError('noise="auto" needs all columns in one process. Use noise="mad".')
    table = as_table(table)
    values, (n, p) = table.values, table.shape
    scales = scale_along_time(values.T, np)
    used = np.flatnonzero(scales) if scales.any() else np.arange(1)
    z = np.subtract(values[:, used], values[:1, used], dtype=np.float64)
    z /= np.where(scales > 0, scales, 1)[used]
    z, spikes = real_noise.without_spikes(z)
    least, cap = real_noise.variance_limits(z)
    variance, mixed, factors, seen = np.maximum(least, 1), z, 0, []
    for _ in range(MOST_ROUNDS):
        result = run(Table(white := mixed / np.sqrt(variance)))
        bounds = np.array([0, *result.change_points, n])
        mixed, residuals, factors = real_noise.without_factors(z, residuals_between(z, bounds))
        # The error of an estimated variance makes every score larger on average.
        wanted = (1 + 10 / n) * real_noise.long_run_variance(residuals, len(bounds) - 2)
        wanted = wanted.clip(least, cap)
        seen.append(result.change_points.tolist())
        risen = np.minimum(wanted, variance * LARGEST_RISE)
        held, tight = (wanted <= SETTLED * variance).all(), (variance <= SETTLED * wanted).all()
        if held and len(seen) > 1 and (tight or seen[-1] in seen[:-1]):
            break
        variance = risen if seen[-1] else wanted
    if "min_size" in result.settings:  # the other method scores sparse changes in its own way
        points = real_noise.posterior_medians(
            white, result.change_points, result.settings["min_size"]
        )
        said = "Each change is at the median of its likelihood, not at the optimum that was found."
        moved = (said,) * (not np.array_equal(points, result.change_points))
        result = replace(result, change_points=points, approximations=result.approximations + moved)
    noise = np.zeros(p)
    noise[used] = scales[used] * np.sqrt(variance)
    return _in_data_units(result, table, used, noise, _findings(spikes, variance, cap, factors))


def allowing_auto_noise(together: Together) -> Together:
    """Let a method that takes any model take `Mean(noise="auto")`."""

    @wraps(together)
    def method(Xs: Sequence[Table], ys: Sequence[Any], *, model: Any, **given: Any) -> list[Result]:
        if not (isinstance(model, Mean) and model.noise == "auto"):
            return together(Xs, ys, model=model, **given)

        def one(X: Table, y: Any) -> Result:
            how = given | {"min_size": given["min_size"] or (3 if X.shape[1] <= 2 else 5)}
            with unchecked():
                result = with_auto_noise(
                    lambda white: together([white], [y], model=Mean(1.0), **how)[0], X
                )
            return replace(result, settings={**result.settings, "model": repr(model)})

        return list(map(one, Xs, ys))

    return method


def _findings(spikes: int, variance: Floats, cap: Floats, factors: int) -> tuple[str, ...]:
    ratio, drifting = float(np.sqrt(np.median(variance))), int((variance >= cap).sum())
    found = {
        f"spikes ({spikes:,} values)": spikes > 0,
        f"serial dependence (noise {ratio:.1f} times that from row to row)": ratio > 1.3,
        f"drift ({drifting:,} of {len(cap):,} columns)": drifting > 0,
        f"common factors ({factors})": factors > 0,
    }
    return (f"Allowed for {', '.join(filter(found.get, found))}.",) * any(found.values())


def _in_data_units(
    result: Result, table: Table, used: Any, noise: Floats, notes: tuple[str, ...]
) -> Result:
    bounds = np.array([0, *result.change_points, table.shape[0]])
    means, details = segment_means(table.values, bounds), result.details
    if hasattr(details, "noise_scale"):
        details = replace(details, noise_scale=noise)
        columns = [used[own] for own in result.columns]
    else:
        columns = changed_columns(
            means / np.where(noise > 0, noise, np.inf), 1 / np.diff(bounds)[:, None]
        )
    return replace(
        result,
        params=Stacked(mean=means),
        columns=tuple(columns),
        settings={**result.settings, "noise": "auto"},
        notes=(*result.notes, *notes, *left_out_note(int((noise > 0).sum()), len(noise))),
        details=details,
        **located_in(table, result.change_points),
    )
