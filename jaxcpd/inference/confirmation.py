"""From generous proposals to the changes that the data confirms, each between its neighbours."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.inference import sign_flips
from jaxcpd.noise.dependence import Memory, memory_of_residuals
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.search.lines import Shape

TAIL_INDEX = 3  # of the noise beyond its largest residual: as heavy as still has a variance
NEARBY_ROWS = 50  # on each side of a short segment, whose residuals show its noise
EDGE_CHOICES = 4  # rows near a neighbour that a search could as well have chosen
CLEAR_STEP_SHARE = 0.1  # of the false alarms, for the rule that needs no draws
SETTLED = 0.1  # a smaller change in 1 - correlation needs no new draws


@dataclass(frozen=True)
class Confirmation:
    """The series and the settings of the tests."""

    values: Floats  # without outliers
    raw: Floats  # in the same units, with them
    white: Floats  # without common factors too, and in units of the long-run noise
    shape: Shape
    min_size: int
    false_alarm: float
    seed: int
    placement: Placement

    def confirmed(self, points: Ints) -> tuple[Ints, Floats, Memory]:
        """Drop the weakest changes until all pass. Return them, their p-values and the noise.

        The noise is estimated again each time, since false changes hide its memory.
        """
        known: dict[tuple[int, ...], float] = {}
        points = _spaced(points, self.min_size, len(self.values))
        tested = np.full(self.values.shape[1], np.inf)
        while True:
            residuals, memory = self.noise(points)
            if abs((memory.correlation - tested) / (1 - memory.correlation)).mean() > SETTLED:
                known, tested = {}, memory.correlation
            chances = self.p_values(points, residuals, memory, known)
            padded = np.pad(chances, 1)
            weakest = (
                (chances > self.false_alarm) & (chances >= padded[:-2]) & (chances > padded[2:])
            )
            if not weakest.any():
                return points, chances, memory
            beside = np.convolve(weakest, [1, 0, 1])[1:-1] > 0
            points = self.relocated(points[~weakest], np.flatnonzero(beside[~weakest]))

    def in_columns(self, kept: Bools) -> "Confirmation":
        values, raw, white = (x[:, kept] for x in (self.values, self.raw, self.white))
        return replace(self, values=values, raw=raw, white=white)

    def noise(self, points: Ints) -> tuple[Floats, Memory]:
        residuals = self.shape.residuals(self.values, self._bounds(points))
        return residuals, memory_of_residuals(residuals, self.shape.parameters * (len(points) + 1))

    def p_values(
        self, points: Ints, residuals: Floats, memory: Memory, known: dict[tuple[int, ...], float]
    ) -> Floats:
        """Return each change's chance under no change between its neighbours; it may exceed 1.

        A search chose those neighbours too, so the chance is multiplied by the number of places
        that the shorter side could have had.
        """
        bounds, n = self._bounds(points).tolist(), len(self.values)
        keys = list(zip(bounds, bounds[1:], bounds[2:], strict=False))
        new = [key for key in keys if key not in known]
        known.update({key: self._clear_step(*key, residuals, memory, points) for key in new})
        if doubtful := [key for key in new if known[key] > self.false_alarm * 1e-3]:
            places = np.array([_places(n, *key) for key in doubtful])
            tests = in_parallel(partial(self._blocks, memory), doubtful)
            levels, sloped = self.false_alarm / places, self.shape.time is not None
            drawn = places * sign_flips.p_values(tests, levels, sloped, self.seed, self.placement)
            known.update({key: min(known[key], p) for key, p in zip(doubtful, drawn, strict=True)})
        return np.array([known[key] for key in keys])

    def relocated(self, points: Ints, which: Iterable[int]) -> Ints:
        """Move changes to their best splits; but not to an end, where a few loud rows would win."""
        bounds = self._bounds(points)
        for k in which:
            start, split, end = bounds[k : k + 3]
            margin = max(self.min_size, min(split - start, end - split, (end - start) // 20))
            if end - start >= 2 * margin:
                shape = self.shape.within(start, end)
                bounds[k + 1] = start + shape.best_split(self.white[start:end], margin)
        return bounds[1:-1]

    def _bounds(self, points: Ints) -> Ints:
        return np.concatenate([[0], points, [len(self.values)]]).astype(np.int64)

    def _blocks(self, memory: Memory, key: tuple[int, int, int]) -> sign_flips.Blocks:
        start, split, end = key
        shape = self.shape.within(start, end)
        return sign_flips.blocks_of(
            self.values[start:end], split - start, shape, memory.correlation
        )

    def _clear_step(
        self, start: int, split: int, end: int, residuals: Floats, memory: Memory, points: Ints
    ) -> float:
        """Signs cannot confirm a few rows. So ask how often noise strays as far as they all do."""
        from scipy.special import betaln  # slow to import

        (n, p), is_left = self.values.shape, split - start < end - split
        short, long = (slice(start, split), slice(split, end))[:: 1 if is_left else -1]
        edge = split if is_left else split - 1  # the longer side's last row
        distances = self.values[short] - (self.values[edge] - residuals[edge])
        if self.shape.time is not None:
            slopes = self.shape.within(long.start, long.stop).fit(
                self.values[long], np.array([0, long.stop - long.start])
            )[1]
            distances -= slopes * (self.shape.time[short] - self.shape.time[edge])[:, None]
        gaps = np.maximum(distances.min(axis=0), -distances.max(axis=0))
        if len(columns := np.flatnonzero(gaps > 0)) == 0:
            return math.inf
        first, last = max(short.start - NEARBY_ROWS, 0), min(short.stop + NEARBY_ROWS, n)
        near = np.ix_(np.r_[first : short.start, short.stop : last], columns)
        strays, gaps = abs(residuals[near] + self.raw[near] - self.values[near]), gaps[columns]
        largest = abs(residuals[first:last, columns]).max(axis=0)
        # Rare counts stand still for long, so only the whole series shows how far they stray.
        is_still = (np.diff(self.values[first:last, columns], axis=0) == 0).mean(axis=0) > 0.5
        largest[is_still] = abs(residuals[:, columns[is_still]]).max(axis=0)
        correlation = memory.correlation[columns]
        correlation = (correlation - 2 * np.sqrt((1 - correlation**2) / n)).clip(min=0)
        share = (1 - correlation) / (1 + correlation)  # of the rows that count as independent
        rows, others = 1 + (len(distances) - 1) * share, len(strays) * share
        as_far = (strays >= 0.99 * gaps).sum(axis=0) * share
        # Pólya's urn up to the largest residual, and a power law beyond it.
        log_chance = betaln(as_far + 1 + rows, others - as_far + 1) - betaln(
            as_far + 1, others - as_far + 1
        )
        inside = points.searchsorted(last) - points.searchsorted(first)
        freedom = last - first - (2 * self.shape.parameters + 1) * inside
        power = np.minimum(TAIL_INDEX * rows, max(freedom, 0))
        log_chance += power * np.log((largest / gaps).clip(1e-9, 1)) * (as_far == 0)
        # Among many columns some have two modes, for which no power law holds: p counts twice.
        return float(n * p**2 * np.exp(log_chance.min()) / CLEAR_STEP_SHARE)


def _places(n: int, start: int, split: int, end: int) -> float:
    return 1 if end - start == n else EDGE_CHOICES * n / min(split - start, end - split)


def _spaced(points: Ints, min_size: int, n: int) -> Ints:
    kept = [0]
    for point in points.tolist():
        kept += [point] * (kept[-1] + min_size <= point <= n - min_size)
    return np.array(kept[1:], np.int64)
