"""A series as the fit takes it: in robust units, with a weight and a time for each reading."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints, median
from jaxcpd.decomposition.statistics.model import Columns, Rows
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.readings import new_readings, resolution
from jaxcpd.runtime.buckets import bucket, coarse_bucket
from jaxcpd.runtime.lockstep import Schedule
from jaxcpd.stats.along_time import padded

SMALLEST_NOISE = 1e-4  # of the robust scale
ARITHMETIC = 1e-12  # of a value: what long sums lose to rounding
RESOLVED = 5  # steps between floats
QUARTILE_OF_STEPS = 0.45  # of Gaussian noise, in standard deviations
MOST_HARMONICS, FEW_HARMONICS = 84, 2  # a week of hours has 84
NONE_KNOWN = np.empty(0, np.int64)


class Sample(NamedTuple):
    values: Floats  # (columns, rows)
    weights: Floats  # the same, or one row for all the columns
    floor: Floats  # (columns, 1): the variance of rounding
    clock: Clock
    regressors: Floats  # (regressors, rows)
    periods: Sequence[float] = ()
    known: Ints = NONE_KNOWN  # the rows of changes that are given

    @staticmethod
    def of_scores(
        scores: Floats, known: Ints, least_variance: float = SMALLEST_NOISE**2
    ) -> "Sample":
        """For (rows, columns) that are standard already, and whose rows count as evenly spaced."""
        n, p = scores.shape
        values = np.ascontiguousarray(scores.T, np.float64)
        time = np.arange(n, dtype=float)
        floor = np.full((p, 1), least_variance)
        return Sample(
            values, np.ones((1, n)), floor, Clock(time, "row", time), values[:0], (), known
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def is_regression(self) -> bool:
        return len(self.regressors) > 0

    def part(self, rows: Ints | slice, columns: Ints | slice = slice(None)) -> "Sample":
        weights = self.weights[columns] if len(self.weights) > 1 else self.weights
        given = self.floor[columns], self.clock.at(rows), self.regressors[:, rows], self.periods
        known = self.known
        if len(known):
            kept = np.arange(self.shape[1])[rows]
            known = np.setdiff1d(kept.searchsorted(known), [0, len(kept)])
        return Sample(self.values[columns][:, rows], weights[:, rows], *given, known)


class Units(NamedTuple):
    """The way back from a sample to the user's columns."""

    centre: Floats  # (columns, 1)
    scale: Floats
    offset: Floats | None  # that was added before logarithms were taken; None if none were

    @property
    def is_logarithm(self) -> bool:
        return self.offset is not None

    def restored(self, values: Floats) -> Floats:
        linear = self.centre + self.scale * values
        return linear if self.offset is None else np.exp(linear) - self.offset

    def log_slopes(self, values: Floats) -> Floats:
        """Return the logarithm of the user's units per unit of the sample: the Jacobian."""
        if self.offset is None:
            return np.log(self.scale) + 0 * values
        return np.log(self.scale) + self.centre + self.scale * values


def standardised(
    values: Floats, weights: Floats, clock: Clock, regressors: Floats, logarithm: bool = False
) -> tuple[Sample, Units]:
    """`values` are (columns, rows), and none of the columns is constant."""
    offset = None
    if logarithm:
        offset = offset_for_logarithms(values)
        values = np.log(values + offset)
    centre = median(values[:, :: -(-values.shape[1] // 15)])
    is_new = new_readings(values)
    step, rounding = _usual_step(values), np.spacing(abs(centre))
    # Noise that floats resolve in most rows is the data's own, on any offset.
    moves = (values[:, 1:] != values[:, :-1]).mean(axis=1, keepdims=True)
    is_own = (step > RESOLVED * rounding) & (moves > 0.5)
    lost = np.where(is_own, rounding, ARITHMETIC * abs(centre))
    scale = np.maximum(step, lost / SMALLEST_NOISE)
    scale[scale == 0] = 1
    floor = np.maximum(SMALLEST_NOISE**2, (resolution(values)[:, None] / scale) ** 2 / 12)
    standard = values - centre
    standard /= scale
    weights = (weights / weights.mean())[None] * is_new
    return Sample(standard, weights, floor, clock, regressors), Units(centre, scale, offset)


def offset_for_logarithms(values: Floats) -> Floats:
    """A column with zeros is raised by its smallest other value."""
    smallest = values.min(axis=1, keepdims=True, where=values > 0, initial=np.inf)
    return smallest * (values == 0).any(axis=1, keepdims=True)


def _usual_step(values: Floats) -> Floats:
    """Return the standard deviation that the lower quartile of the nonzero differences suggests."""
    sizes = abs(values[:, 1:] - values[:, :-1])
    sizes.sort()
    zeros = (sizes == 0).sum(axis=1)
    quartile = np.minimum(zeros + (sizes.shape[1] - zeros) // 4, sizes.shape[1] - 1)
    return sizes[np.arange(len(sizes)), quartile, None] / QUARTILE_OF_STEPS


def sampled_rows(n: int, most: int) -> Ints:
    """Return at most so many random rows. Evenly spaced ones would alias a season."""
    if n <= most:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).choice(n, most, replace=False))


def without_extremes(values: Floats) -> Floats:
    """Winsorise only the very rarest values, since a season's own peaks can look like spikes."""
    n = values.shape[1]
    rank = min(max(1, n // 100), (n - 1) // 2)
    ordered = np.sort(values)
    low, high = ordered[:, rank, None], ordered[:, n - 1 - rank, None]
    return np.minimum(np.maximum(values, 2 * low - high), 2 * high - low)


def as_columns(sample: Sample, schedule: Schedule) -> Columns:
    """Pad the rows to one of a few lengths, so that series share their calls."""
    p, n = sample.shape
    padding = schedule.padded_rows(n, p) - n
    values, weights = sample.values, np.broadcast_to(sample.weights, (p, n))
    if padding:
        values, weights = padded(values, 0, padding), padded(weights, 0, padding)
    return Columns(values, weights, sample.floor)


def shared_rows(sample: Sample, length: int, schedule: Schedule, is_sloped: bool) -> Rows:
    """Return what the columns share, for arrays of so many rows."""
    n, time, is_compiled = sample.shape[1], sample.clock.time, schedule is Schedule.COMPILED
    known = len(sample.known)
    slots = coarse_bucket(known, 1) if is_compiled and known else known
    waves, wave_solver, frequencies = _harmonics(sample, length, is_compiled)
    return Rows(
        count=np.int64(n),
        time=padded((time - time[-1]) / (time[-1] - time[0] or 1), 0, length - n),
        regressors=padded(sample.regressors, 0, length - n),
        waves=waves,
        wave_solver=wave_solver,
        frequencies=frequencies,
        powers=np.arange(1 + is_sloped),
        known=padded(sample.known, 0, slots - known),
    )


def _harmonics(sample: Sample, length: int, is_compiled: bool) -> tuple[Floats, Floats, Floats]:
    """Return the seasons' waves, what gives their coefficients, and their frequencies."""
    if not sample.periods:
        return np.empty((2, 0, length)), np.empty((2, 0, length)), np.empty(0)
    n, position = sample.shape[1], sample.clock.position
    step = max(position[-1] / max(n - 1, 1), 1e-9)
    frequencies = harmonics_of(
        sample.periods, position[-1] + step, n, float(np.median(np.diff(position)))
    )
    angles = frequencies[:, None] * position
    waves = np.concatenate([np.cos(angles), np.sin(angles)])
    weighted = waves * sample.weights.mean(axis=0)
    solver = np.linalg.solve(weighted @ waves.T + 1e-6 * n * np.eye(len(waves)), weighted)

    harmonics = len(frequencies)
    extra = bucket(harmonics, 12) - harmonics if is_compiled and harmonics else 0

    def by_harmonic(x: Floats) -> Floats:
        return padded(padded(x.reshape(2, harmonics, n), 0, length - n).mT, 0, extra).mT

    return by_harmonic(waves), by_harmonic(solver), padded(frequencies * step, 0, extra)


def harmonics_of(periods: Sequence[float], span: float, n: int, step: float) -> Floats:
    """Return the seasons' angular frequencies, from the lowest, as far as the rows resolve them."""
    frequencies: list[float] = []
    for period in sorted(periods, reverse=True):
        count = min(int(period / (2 * step) + 1e-6), MOST_HARMONICS, n // 4)
        if (
            span < 2 * period
        ):  # some phases come only once, and a free form would absorb a step there
            count = min(count, FEW_HARMONICS)
        cycles = np.arange(1, count + 1) / period
        is_new = (
            abs(cycles[:, None] - np.array(frequencies)).min(axis=1, initial=math.inf) > 0.5 / span
        )
        frequencies += cycles[is_new].tolist()
    return 2 * math.pi * np.array(frequencies)
