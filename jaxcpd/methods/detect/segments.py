"""The segments between `detect`'s changes, described in the user's units by least squares."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.decompose import Decomposition


class Segments(NamedTuple):
    means: Floats  # (segments, columns)
    slopes: Floats
    trend: Floats | None  # (rows, columns); None if it is each segment's mean
    before: Floats  # (changes, columns): the trend on the two sides of each change
    after: Floats
    centres: Floats  # (segments, 1): the mean time of each

    @property
    def is_sloped(self) -> bool:
        return bool(self.slopes.any())


def described(parts: Decomposition, time: Floats) -> Segments:
    """Levels or lines, with any curve that they share. The rows of a ramp join its two sides."""
    values, n = parts.adjusted, len(time)
    bounds = np.array([0, *parts.points, n])
    ramps = [x for x in parts.changes if x.end > x.start]
    weights = None if parts.weights is None else parts.weights.copy()
    for ramp in ramps:
        weights = np.ones(n) if weights is None else weights
        weights[ramp.start : ramp.end] = 0
    means = _means(values, weights, bounds)
    centres = _means(time[:, None], weights, bounds)
    joins = np.array([x.is_bend and not x.is_step for x in parts.changes], bool)
    if not (parts.noise.degree or any(x.is_bend for x in parts.changes)):
        slopes = np.zeros_like(means)
        trend = _by_row(means, bounds) if ramps else None
    else:
        means, slopes, trend = _lines(values, time, weights, bounds, joins)
        is_curved = parts.noise.degree > 1
        is_cut = np.isnan([x.p_value for x in parts.changes]).any()
        if parts.multiplies and not is_cut and values.min() > 0:
            trend = np.exp(_trend(np.log(values), time, weights, bounds, joins, is_curved))
        elif is_curved:
            trend = _trend(values, time, weights, bounds, joins, is_curved)
    if trend is None:
        return Segments(means, slopes, None, means[:-1], means[1:], centres)
    firsts, lasts = (np.array([x[k] for x in parts.changes], np.int64) for k in (0, 1))
    for start, end, *_ in ramps:
        trend[start - 1 : end + 1] = np.linspace(trend[start - 1], trend[end], end - start + 2)
    return Segments(means, slopes, trend, trend[firsts - 1], trend[lasts], centres)


def trend_of(parts: Decomposition, segments: Segments) -> Floats:
    if segments.trend is not None:
        return segments.trend
    return _by_row(segments.means, np.array([0, *parts.points, len(parts.adjusted)]))


def fitted_values(parts: Decomposition, segments: Segments) -> Floats:
    trend = trend_of(parts, segments)
    if parts.season is None:
        return trend
    return trend * parts.season if parts.multiplies else trend + parts.season


def seasonal_parts(parts: Decomposition, segments: Segments) -> tuple[Floats, Floats]:
    """Return the values about their trend, and their season; as shares if effects multiply."""
    trend = trend_of(parts, segments)
    assert parts.season is not None
    if not parts.multiplies:
        return parts.adjusted - trend + parts.season, parts.season
    level = np.maximum(trend, 1e-3 * abs(trend).mean(axis=0) + 1e-300)
    return (parts.adjusted * parts.season - trend) / level, parts.season - 1


def _trend(
    values: Floats,
    time: Floats,
    weights: Floats | None,
    bounds: Ints,
    joins: Bools,
    is_curved: bool,
) -> Floats:
    """Return a line for each segment, and any cubic that they share."""
    lines = _lines(values, time, weights, bounds, joins)[2]
    if not is_curved:
        return lines
    x = (time - time.mean()) / np.ptp(time)
    curves = np.column_stack([x**2, x**3])
    curves -= _lines(curves, time, weights, bounds, joins)[2]
    weighted = curves.T if weights is None else curves.T * weights
    return lines + curves @ np.linalg.lstsq(weighted @ curves, weighted @ (values - lines))[0]


def _means(values: Floats, weights: Floats | None, bounds: Ints) -> Floats:
    if weights is None:
        return np.add.reduceat(values, bounds[:-1]) / np.diff(bounds)[:, None]
    masses = np.add.reduceat(weights, bounds[:-1])[:, None]
    return np.add.reduceat(weights[:, None] * values, bounds[:-1]) / masses


def _by_row(by_segment: Floats, bounds: Ints) -> Floats:
    return by_segment.repeat(np.diff(bounds), axis=0)


def _lines(
    values: Floats, time: Floats, weights: Floats | None, bounds: Ints, joins: Bools
) -> tuple[Floats, ...]:
    """Return each segment's mean and slope, and the lines at each row. They meet at the `joins`."""
    means = _means(values, weights, bounds)
    centres = _means(time[:, None], weights, bounds)
    offsets = time[:, None] - _by_row(centres, bounds)
    spreads = _means(offsets**2, weights, bounds)
    spreads[spreads == 0] = np.inf
    slopes = _means(offsets * (values - _by_row(means, bounds)), weights, bounds) / spreads
    if joins.any():
        # Least squares under the constraints that the gaps between lines are 0, by Lagrange.
        masses = np.add.reduceat(np.ones(len(time)) if weights is None else weights, bounds[:-1])
        signs = np.diff(np.eye(len(masses)), axis=0)[joins]
        knots = time[bounds[1:-1] - 1][joins, None]
        gaps = np.hstack([signs, signs * (knots - centres.T)])
        shares = gaps.T / np.append(masses, masses * spreads[:, 0])[:, None]
        lines = np.vstack([means, slopes])
        means, slopes = np.split(lines - shares @ np.linalg.solve(gaps @ shares, gaps @ lines), 2)
    return means, slopes, _by_row(means, bounds) + offsets * _by_row(slopes, bounds)
