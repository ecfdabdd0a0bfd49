"""From generous proposals to the changes that the data confirms, each between its neighbours."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.inference import sign_flips
from jaxcpd.inference.short_segments import ShortSegments
from jaxcpd.noise.dependence import Memory, memory_of_residuals
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.threads import in_parallel
from jaxcpd.search.lines import Shape

EDGE_CHOICES = 4  # rows near a neighbour that a search could as well have chosen
CLEAR_STEP_SHARE = 0.1  # of the false alarms, for the rule that needs no draws
SETTLED = 0.1  # a smaller change in 1 - correlation needs no new draws
BEYOND_DOUBT = 1e-3  # of the false alarm rate
SAMPLED_COLUMNS = 256
SAMPLED_ROWS = 2048  # on the shorter side
FEW_PROPOSALS = 16
CHAMPIONS = 3  # that are tested on behalf of the weaker half of many proposals

Span = tuple[int, int, int]  # a change between its neighbours


class View(NamedTuple):
    """The part of a span that a test reads."""

    columns: slice = slice(None)
    choices: int = 1  # among which they were chosen
    step: int = 1  # it reads one row in so many


Look = Callable[[Span], View]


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
    # A season fitted to c cycles leaves 1 - 1/c of the noise in a block, but all of it in a cycle.
    unfitted_share: float = 1.0

    def confirmed(self, points: Ints) -> tuple[Ints, Floats, Memory]:
        """Drop the weakest changes until all pass. Return them, their p-values and the noise.

        The noise is estimated again each time, since false changes hide its memory.
        """
        known: dict[Span, float] = {}
        points = self._thinned(_spaced(points, self.min_size, len(self.values)))
        tested = np.full(self.values.shape[1], np.inf)
        while True:
            residuals, memory = self.noise(points)
            if abs((memory.correlation - tested) / (1 - memory.correlation)).mean() > SETTLED:
                known, tested = {}, memory.correlation
            chances = self.p_values(points, residuals, memory, known)
            weakest = (chances > self.false_alarm) & _are_peaks(chances)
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
        self,
        points: Ints,
        residuals: Floats,
        memory: Memory,
        known: dict[Span, float],
        which: Ints | slice = slice(None),
    ) -> Floats:
        """Return each change's chance under no change between its neighbours; it may exceed 1.

        A search chose those neighbours too, so the chance is multiplied by the number of places
        that the shorter side could have had.
        """
        bounds, p = self._bounds(points), self.values.shape[1]
        spans = np.stack([bounds[:-2], points, bounds[2:]], axis=1)[which]
        keys = [(start, split, end) for start, split, end in spans.tolist()]
        new = [key for key in keys if key not in known]
        known.update({key: self._clear_step(key, residuals, memory, points) for key in new})
        looks: list[Look] = [self._strongest_column, self._sampled_columns]
        for look in [_sampled_rows, *looks * (p > 2 * SAMPLED_COLUMNS), _everything]:
            new = [key for key in new if known[key] > self.false_alarm * BEYOND_DOUBT]
            if due := [key for key in new if look is not _sampled_rows or look(key).step > 1]:
                drawn = self._drawn(due, look, memory)
                if look is not _everything:  # cheap, and final only if it leaves no doubt
                    drawn[drawn > self.false_alarm * BEYOND_DOUBT] = math.inf
                known |= {key: min(known[key], x) for key, x in zip(due, drawn, strict=True)}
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

    def _thinned(self, proposals: Ints) -> Ints:
        """Drop the weaker half of many proposals untested, while its strongest fail."""
        points = proposals
        while (count := len(points)) > FEW_PROPOSALS:
            champions = np.argsort(-self._strengths(points))[count // 2 :][:CHAMPIONS]
            if self.p_values(points, *self.noise(points), {}, champions).min() <= self.false_alarm:
                break
            while len(points) > count / 2:
                points = points[~_are_peaks(-self._strengths(points))]
        return points if points is proposals else self.relocated(points, range(len(points)))

    def _strengths(self, points: Ints) -> Floats:
        """Return each change's squared t statistic: of its best column, or pooled over all."""
        bounds, p = self._bounds(points), self.white.shape[1]
        squares = np.add.reduceat(self.shape.residuals(self.white, bounds) ** 2, bounds[:-1])
        # A tenth of the usual noise keeps a few alike rows from looking sure.
        floor = 0.1 * squares.sum(axis=0) / len(self.white) + 1e-12
        noise = (squares[:-1] + squares[1:]) / (bounds[2:] - bounds[:-2])[:, None] + floor
        t2 = self.shape.savings(self.white, bounds) / noise
        return np.maximum(t2.max(axis=1) - 2 * math.log(p), (t2.sum(axis=1) - p) / math.sqrt(p))

    def _bounds(self, points: Ints) -> Ints:
        return np.concatenate([[0], points, [len(self.values)]]).astype(np.int64)

    def _drawn(self, spans: list[Span], look: Look, memory: Memory) -> Floats:
        def blocks(span: Span) -> tuple[sign_flips.Blocks, float]:
            (start, split, _), (columns, choices, step) = span, look(span)
            before, rows = (split - start) // step, _one_in_each(step, span, self.seed)
            shape = Shape(None if self.shape.time is None else self.shape.time[rows])
            correlation = memory.correlation[columns] ** step
            test = sign_flips.blocks_of(
                self.values[rows, columns], before, shape, correlation, self.unfitted_share
            )
            return test, choices * _places(len(self.values), *span)

        tests, choices = zip(*in_parallel(blocks, spans), strict=True)
        levels, sloped = self.false_alarm / np.array(choices), self.shape.time is not None
        return choices * sign_flips.p_values(tests, levels, sloped, self.seed, self.placement)

    def _strongest_column(self, span: Span) -> View:
        before, after = (self.white[a:b].mean(axis=0) for a, b in pairwise(span))
        column = int(abs(after - before).argmax())
        return View(slice(column, column + 1), len(before))

    def _sampled_columns(self, span: Span) -> View:
        return View(slice(None, None, -(-self.values.shape[1] // SAMPLED_COLUMNS)))

    def _clear_step(self, span: Span, residuals: Floats, memory: Memory, points: Ints) -> float:
        fit = ShortSegments(
            self.values, self.raw, residuals, self.shape, memory.correlation, points
        )
        return fit.chance(*span) / CLEAR_STEP_SHARE


def _sampled_rows(span: Span) -> View:
    start, split, end = span
    return View(step=max(1, min(split - start, end - split) // SAMPLED_ROWS))


def _one_in_each(step: int, span: Span, seed: int) -> Ints | slice:
    """Take rows at random within their steps, since even ones would make a slow wave of a cycle."""
    start, split, end = span
    if step == 1:
        return slice(start, end)
    firsts = np.arange(start + (split - start) % step, end - step + 1, step)
    return firsts + np.random.default_rng(seed).integers(step, size=len(firsts))


def _everything(span: Span) -> View:
    return View()


def _are_peaks(values: Floats) -> Bools:
    """No two are neighbours."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    return (values >= padded[:-2]) & (values > padded[2:])


def _places(n: int, start: int, split: int, end: int) -> float:
    return 1 if end - start == n else EDGE_CHOICES * n / min(split - start, end - split)


def _spaced(points: Ints, min_size: int, n: int) -> Ints:
    kept = [0]
    for point in points.tolist():
        kept += [point] * (kept[-1] + min_size <= point <= n - min_size)
    return np.array(kept[1:], np.int64)
