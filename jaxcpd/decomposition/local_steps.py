"""Steps in the means of many features, whose blocks of rows are independent.

Each test sees one interval, centres it, and resamples it. So other changes neither hide a step
nor count as its noise. The intervals are seeded, as in Kovács, Li, Bühlmann and Munk.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.findings import Finding, Tested, in_order
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.statistics.bootstrap import DRAWS, studentised_sums
from jaxcpd.decomposition.statistics.evidence import scan_p_value
from jaxcpd.inference.location import profile_of_step
from jaxcpd.inference.p_values import not_rejected
from jaxcpd.inference.resampling import bootstrap_p_values, random_signs
from jaxcpd.runtime.lockstep import Procedure, Request, Schedule, Statistic
from jaxcpd.stats.along_time import padded

SUMS = Statistic(studentised_sums, stage=6, prefers_numpy=True)
MOST_BLOCKS, FEWEST_BLOCKS = 96, 16  # in any interval, and in one that is seeded
# Of a proposal's level: for the whole segment, and for all the intervals of one length.
WHOLE_SHARE, LENGTH_SHARE = 0.6, 0.25
LENIENCY = 20.0  # for proposals after the first, since an interval may hold several steps
POOLED_SHARE = 0.8  # of a test's level; the single features get the rest
SCREENED_SPLITS = np.arange(2, 7) / 8  # of an interval


class Features(NamedTuple):
    pooled: Floats  # (rows, features), whose gains are added up
    single: Floats  # (rows, features), of which the largest gain is tested
    block: int  # the fewest rows whose sum is independent of its neighbours'
    is_scaled: bool  # whether the pooled ones have their weights; if not, each interval sets them


class Split(NamedTuple):
    p_value: float
    row: int | None  # None if the interval is too short


def local_steps(features: Features, known: Ints, plan: Plan) -> Procedure[Tested]:
    """Split each segment while it has a step, and then keep those that pass between neighbours."""
    tests, n = Tests.of(features, plan), len(features.pooled)
    fixed = [0, *known.tolist(), n]
    changes, p_values = [], []
    for start, end in pairwise(fixed):
        rows, p_value = yield from _proposed(tests, start, end, plan.false_alarm)
        found = yield from _confirmed(tests, [start, *rows, end], plan.false_alarm)
        changes += found
        p_values += [x.p_value for x in found] or [not_rejected(p_value, plan.false_alarm)]
    given = []
    bounds = sorted([*fixed, *(change.row for change in changes)])
    for row in known.tolist() if plan.tests_known else ():
        place = bounds.index(row)
        p_value = yield from tests.at_row(bounds[place - 1], row, bounds[place + 1])
        given.append(Finding.without_evidence(row, 1, is_given=True)._replace(p_value=p_value))
    return Tested(in_order(changes, given), min(p_values))


def _proposed(
    tests: "Tests", start: int, end: int, level: float
) -> Procedure[tuple[list[int], float]]:
    """Return the rows of a binary segmentation, and the p-value of its first split."""
    rows, segments = [], [(start, end)]
    p_values: list[float] = []
    while segments:
        start, end = segments.pop()
        best = Split(1.0, None)
        for interval, share in tests.seeded(start, end):
            p_value, row = yield from tests.within(*interval)
            if p_value / share < best.p_value:
                best = Split(p_value / share, row)
            if best.p_value <= level:
                break
        if best.row is not None and best.p_value <= level:
            rows.append(best.row)
            segments += [(start, best.row), (best.row, end)]
        if not p_values:  # the first split has held the level, and the others are confirmed later
            level *= LENIENCY
        p_values.append(best.p_value)
    return sorted(rows), p_values[0]


def _confirmed(tests: "Tests", bounds: list[int], level: float) -> Procedure[list[Finding]]:
    """Place and test each change between its neighbours. Drop the weakest until all pass."""
    while len(bounds) > 2:
        p_values = []
        for k in range(1, len(bounds) - 1):
            p_value, row = yield from tests.within(bounds[k - 1], bounds[k + 1])
            bounds[k] = row or bounds[k]
            p_values.append(p_value)
        if max(p_values) <= level:
            triples = zip(bounds, bounds[1:], bounds[2:], p_values, strict=False)
            return [tests.finding(*triple) for triple in triples]
        del bounds[1 + int(np.argmax(p_values))]
    return []


@dataclass(frozen=True)
class Tests:
    """The tests of any interval, from prefix sums. It remembers its answers."""

    features: Features
    sums: Floats  # (rows + 1, features): the pooled ones, and then the single ones
    plan: Plan
    answers: dict[tuple[int, int], Split] = field(default_factory=dict)

    @staticmethod
    def of(features: Features, plan: Plan) -> "Tests":
        sums = np.hstack([features.pooled, features.single]).cumsum(axis=0, dtype=np.float64)
        return Tests(features, padded(sums.T, 1, 0).T, plan)

    def seeded(self, start: int, end: int) -> Iterator[tuple[tuple[int, int], float]]:
        """Yield the segment, and then each halved length's most promising interval.

        Each comes with its share of the false alarms.
        """
        yield (start, end), WHOLE_SHARE
        sums, length = self.sums[:, : self.features.pooled.shape[1]], (end - start) // 2
        while length >= max(FEWEST_BLOCKS * self.features.block, 2 * self.plan.spacing.outer):
            firsts = np.append(np.arange(start, end - length - 1, length // 2), end - length)
            before = (SCREENED_SPLITS * length).astype(np.int64)
            gains = _gains(sums, firsts[:, None], firsts[:, None] + before, length).sum(axis=2)
            first = int(firsts[gains.max(axis=1).argmax()])
            yield (first, first + length), LENGTH_SHARE / len(firsts)
            length //= 2

    def within(self, start: int, end: int) -> Procedure[Split]:
        """Test the strongest step among the rows start:end, and place it."""
        if (start, end) not in self.answers:
            self.answers[start, end] = yield from self._within(start, end)
        return self.answers[start, end]

    def _within(self, start: int, end: int) -> Procedure[Split]:
        margin, edges = self.plan.spacing.outer, self._edges(start, end, MOST_BLOCKS)
        is_open = np.minimum(edges - start, end - edges)[1:-1] >= margin
        if not is_open.any():
            return Split(1.0, None)
        p_value, weights = yield from self._tested(edges, is_open)
        rows = np.arange(start + margin, end - margin + 1)
        used = np.flatnonzero(weights)
        gains = _gains(self.sums[start : end + 1, used], 0, rows - start, end - start)
        return Split(p_value, int(rows[(gains @ weights[used]).argmax()]))

    def at_row(self, start: int, row: int, end: int) -> Procedure[float]:
        """Return the p-value of a step at a row that nobody had to seek."""
        sides = (self._edges(*side, MOST_BLOCKS // 2) for side in ((start, row), (row, end)))
        edges = np.union1d(*sides)
        p_value, _ = yield from self._tested(edges, edges[1:-1] == row)
        return p_value

    def finding(self, start: int, row: int, end: int, p_value: float) -> Finding:
        values = self.features.pooled[start:end].astype(np.float64)
        profile = profile_of_step(values, row - start).among(np.arange(start, end))
        finding = Finding.without_evidence(row, 1, is_given=False)
        return finding._replace(p_value=p_value, score=-math.log(p_value + 1e-300), profile=profile)

    def _edges(self, start: int, end: int, most: int) -> Ints:
        count = int(np.clip((end - start) // self.features.block, 1, most))
        return start + np.arange(count + 1) * (end - start) // count

    def _tested(self, edges: Ints, is_open: Bools) -> Procedure[tuple[float, Floats]]:
        """Return the best open edge's p-value, and the weights of the features that show it."""
        shares = (edges - edges[0]) / (edges[-1] - edges[0])
        blocks = np.diff(self.sums[edges], axis=0)
        blocks -= np.outer(np.diff(shares), blocks.sum(axis=0))
        squares = (blocks**2).sum(axis=0)
        precisions = 1 / np.where(squares > 1e-9 * len(blocks), squares, np.inf)
        count = self.features.pooled.shape[1]
        weights = precisions * (np.arange(len(squares)) < count)
        if self.features.is_scaled:
            weights = 1.0 * (weights > 0)
        p_value = yield from self._of_sum((blocks * np.sqrt(weights))[:, :count].T, shares, is_open)
        gains = _self_normalised(blocks[:, count:], shares[1:-1])[is_open].max(axis=0)
        of_one = len(gains) * float(scan_p_value(gains.max(), np.count_nonzero(is_open)))
        if of_one < p_value:
            weights = 1.0 * (np.arange(len(squares)) == count + gains.argmax())
        return min(p_value / POOLED_SHARE, of_one / (1 - POOLED_SHARE), 1), weights

    def _of_sum(self, blocks: Floats, shares: Floats, is_open: Bools) -> Procedure[float]:
        count = blocks.shape[1]
        spare = MOST_BLOCKS - count if self.plan.schedule is Schedule.COMPILED else 0
        signs = random_signs(self.plan.seed, DRAWS, MOST_BLOCKS)[:, : count + spare]
        # Centring takes one block's worth from the draws' variance, and none from the data's.
        signs = np.vstack([np.full(count + spare, math.sqrt(1 - 1 / count)), signs])
        blocks = padded(blocks, 0, spare)
        call = blocks, padded(shares[1:-1], 0, spare), signs
        (sums,) = yield Request(SUMS, (), [call], blocks.shape, 2 * DRAWS * blocks.size)
        largest = sums[:, : count - 1][:, is_open].max(axis=1)
        return float(bootstrap_p_values(largest[None, :1], largest[None, 1:])[0, 0])


def _gains(sums: Floats, start: Ints | int, rows: Ints, length: int) -> Floats:
    """Return each feature's squared CUSUM at the `rows` of the intervals of this length."""
    shares = ((rows - start) / length)[..., None]
    cusums = sums[rows] - sums[start] - shares * (sums[start + length] - sums[start])
    return cusums**2 / (shares * (1 - shares))


def _self_normalised(blocks: Floats, shares: Floats) -> Floats:
    """Return the (splits, features) squared CUSUMs of centred blocks, over their variance.

    That is the variance under random signs, which leaves tails no heavier than a Gaussian's. So a
    rare value near an end is no step.
    """
    squares, shares = (blocks**2).cumsum(axis=0), shares[:, None]
    variances = (1 - shares) ** 2 * squares[:-1] + shares**2 * (squares[-1] - squares[:-1])
    return blocks.cumsum(axis=0)[:-1] ** 2 / (variances + 1e-9)
