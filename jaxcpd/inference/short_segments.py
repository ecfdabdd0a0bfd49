"""Signs cannot confirm a few rows. So ask how often noise strays as far as they all do."""

import math
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.search.lines import Shape

TAIL_INDEX = 3  # of the noise beyond its largest residual: as heavy as still has a variance
NEARBY_ROWS = 50  # on each side of a short segment, whose residuals show its noise


class ShortSegments(NamedTuple):
    values: Floats  # without outliers
    raw: Floats  # with them
    residuals: Floats
    shape: Shape
    correlation: Floats
    points: Ints

    def chance(self, start: int, split: int, end: int) -> float:
        """Return the chance that any stretch of any column is as far out as the shorter side."""
        from scipy.special import betaln  # slow to import

        (n, p), is_left = self.values.shape, split - start < end - split
        short, long = (slice(start, split), slice(split, end))[:: 1 if is_left else -1]
        distances = self.values[short] - self._continued(long, short)
        gaps = np.maximum(distances.min(axis=0), -distances.max(axis=0))
        if len(columns := np.flatnonzero(gaps > 0)) == 0:
            return math.inf
        around = slice(max(short.start - NEARBY_ROWS, 0), min(short.stop + NEARBY_ROWS, n))
        near = np.ix_(np.r_[around.start : short.start, short.stop : around.stop], columns)
        strays = abs(self.residuals[near] + self.raw[near] - self.values[near])
        # A burst of loud rows has one sign often enough.
        louder = distances[:, columns].std(axis=0) - np.sqrt((strays**2).mean(axis=0))
        gaps = (gaps[columns] - 2 * louder.clip(min=0)).clip(min=1e-300)

        correlation = self.correlation[columns]
        correlation = (correlation - 2 * np.sqrt((1 - correlation**2) / n)).clip(min=0)
        share = (1 - correlation) / (1 + correlation)  # of the rows that count as independent
        rows, others = 1 + (len(distances) - 1) * share, len(strays) * share
        as_far = (strays >= 0.99 * gaps).sum(axis=0) * share
        # Pólya's urn up to the largest residual, and a power law beyond it.
        urn = as_far + 1, others - as_far + 1
        log_chance = betaln(urn[0] + rows, urn[1]) - betaln(*urn)
        inside = self.points.searchsorted(around.stop) - self.points.searchsorted(around.start)
        freedom = around.stop - around.start - (2 * self.shape.parameters + 1) * inside
        power = np.minimum(TAIL_INDEX * rows, max(freedom, 0)) * (as_far == 0)
        log_chance += power * np.log(
            (np.minimum(self._largest(around, columns), gaps) / gaps).clip(min=1e-9)
        )
        # Among many columns some have two modes, for which no power law holds: p counts twice.
        return float(n * p**2 * np.exp(log_chance.min()))

    def _continued(self, long: slice, short: slice) -> Floats:
        """Return the longer side's fit at the shorter side's rows."""
        level, time = self.values[long.start] - self.residuals[long.start], self.shape.time
        if time is None:
            return level
        bounds = np.array([0, long.stop - long.start])
        _, slopes = self.shape.within(long.start, long.stop).fit(self.values[long], bounds)
        return level + slopes * (time[short] - time[long.start])[:, None]

    def _largest(self, around: slice, columns: Ints) -> Floats:
        largest = abs(self.residuals[around, columns]).max(axis=0)
        # Rare counts stand still for long, so only the whole series shows how far they stray.
        is_still = _repeats(self.values[around, columns]) > 0.5
        largest[is_still] = abs(self.residuals[:, columns[is_still]]).max(axis=0)
        if (is_exact := largest < 1e-6).any():  # among noisy counts, that is no sign of no noise
            is_noisy = abs(self.residuals[around]).max(axis=0) >= 1e-6
            if (is_noisy & (_repeats(self.values[around]) > 0.1)).mean() > 0.5:
                largest[is_exact] = np.inf
        return largest


def _repeats(values: Floats) -> Floats:
    return (np.diff(values, axis=0) == 0).mean(axis=0)
