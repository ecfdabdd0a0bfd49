"""The noise of data as it comes, for `detect` and for `noise="auto"` on the other methods."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, segment_means
from jaxcpd.inference.columns import changed_columns, left_out_note
from jaxcpd.inference.confirmation import Confirmation
from jaxcpd.inputs.table import Series, Table
from jaxcpd.methods.result import Result
from jaxcpd.noise.dependence import (
    Memory,
    memory_of_differences,
    memory_of_residuals,
    without_factors,
)
from jaxcpd.noise.outliers import longest_run, without_outliers
from jaxcpd.noise.scale import robust_scale
from jaxcpd.noise.tails import with_light_tails
from jaxcpd.result.details import EsacDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.lines import Shape

MOST_UNMIXED_COLUMNS = 8  # common factors are sought among more
FALSE_ALARM = 0.01


class Standardised(NamedTuple):
    """The varying columns in robust noise units."""

    values: Floats  # without outliers
    raw: Floats  # with them
    unmixed: Floats  # without common factors too
    guess: Memory  # of that, before any change is known
    cleaned: Floats  # all the columns in their own units, without outliers
    used: Ints
    scales: Floats  # of the used columns
    outliers: Ints
    factors: int

    @staticmethod
    def of(values: Floats, longest_outlier: int) -> "Standardised":
        cleaned, outliers = without_outliers(values, longest_outlier)
        scales = robust_scale(cleaned)
        used = np.flatnonzero(scales) if scales.any() else np.arange(1)
        own = slice(None) if len(used) == len(scales) else used
        scales = np.where(scales > 0, scales, 1)[used]
        z: Floats = (cleaned[:, own] - cleaned[:1, own]) / scales
        unmixed, factors = without_factors(z) if len(used) > MOST_UNMIXED_COLUMNS else (z, 0)
        raw = z + (values - cleaned)[:, own] / scales if len(outliers) else z
        guess = memory_of_differences(unmixed)
        return Standardised(z, raw, unmixed, guess, cleaned, used, scales, outliers, factors)

    def tests(
        self, min_size: int, false_alarm: float, seed: int, placement: Placement
    ) -> Confirmation:
        is_narrow = len(self.used) <= MOST_UNMIXED_COLUMNS  # sums over many columns are light
        white = whitened(with_light_tails(self.unmixed) if is_narrow else self.unmixed, self.guess)
        return Confirmation(
            self.values, self.raw, white, Shape(), min_size, false_alarm, seed, placement
        )

    def noise_scale(self, memory: Memory) -> Floats:
        """Return each column's long-run standard deviation, in its own units; 0 if constant."""
        scale = np.zeros(self.cleaned.shape[1])
        scale[self.used] = self.scales * np.sqrt(memory.long_run_variance)
        return scale

    def notes(self, memory: Memory) -> tuple[str, ...]:
        correlation = float(np.median(memory.correlation))
        is_dependent = correlation > 0.15 + 3 / math.sqrt(len(self.values))
        found = {
            f"outliers ({len(self.outliers):,} rows)": len(self.outliers) > 0,
            f"serial dependence (a correlation of {correlation:.2f})": is_dependent,
            f"common factors ({self.factors})": self.factors > 0,
        }
        allowed = (f"Allowed for {', '.join(filter(found.get, found))}.",) * any(found.values())
        varying = len(self.used) if self.values.any() else 0
        return allowed + left_out_note(varying, self.cleaned.shape[1])


def whitened(values: Floats, memory: Memory) -> Floats:
    return values / np.sqrt(np.maximum(memory.long_run_variance, 1e-2))


def with_auto_noise(
    search: Callable[[Series], Result], series: Series, placement: Placement
) -> Result:
    """Apply `search`, a method for the mean under unit noise, at the noise that `detect` finds."""
    if placement.devices.distributed:
        raise ValueError('noise="auto" needs all columns in one process. Use noise="mad".')
    values = series.X.values.astype(np.float64, copy=False)
    data = Standardised.of(values, longest_run(len(values)))
    tests = data.tests(2, FALSE_ALARM, 0, placement)
    points, _, memory = tests.confirmed(search(Series(Table(tests.white), series.y)).change_points)
    residuals = Shape().residuals(data.unmixed, np.array([0, *points, len(values)]))
    white = whitened(data.unmixed, memory_of_residuals(residuals, len(points) + 1))
    result = search(Series(Table(white)))
    bounds, scale = np.array([0, *result.change_points, len(values)]), data.noise_scale(memory)
    means, details = segment_means(data.cleaned, bounds), result.details
    if isinstance(details, EsacDetails):
        details = replace(details, noise_scale=scale)
        columns = [data.used[own] for own in result.columns]
    else:
        standard = means / np.where(scale > 0, scale, np.inf)
        columns = changed_columns(standard, 1 / np.diff(bounds)[:, None])
    return replace(
        result,
        params=Stacked(mean=means),
        columns=tuple(columns),
        settings={**result.settings, "noise": "auto"},
        notes=result.notes + data.notes(memory),
        outliers=data.outliers,
        details=details,
        **located_in(Series(series.X), result.change_points),
    )
