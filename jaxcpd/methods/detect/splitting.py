"""Binary segmentation by several families of features at once, so that one event is one change."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inference.feature_scan import Features, Interval, Verdict
from jaxcpd.inference.location import posterior_medians
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance, unreported

LAYERS = 4  # of ever shorter intervals, in which a brief segment stands out
SHORTEST_INTERVAL = 24


class Best(NamedTuple):
    """The family with the most to say about an interval."""

    p_value: float  # allowing for the choice of family and interval
    features: Features
    verdict: Verdict
    interval: Interval


@dataclass(frozen=True)
class Splitter:
    families: Sequence[Features]
    choices: int  # how many tests share the false alarms
    false_alarm: float
    min_size: int
    seed: int
    placement: Placement

    def changes(self, fixed: Sequence[int], advance: Advance) -> dict[int, float]:
        """Return the further changes between the `fixed` ones, with their p-values."""
        found = self.confirmed(self._split(fixed, advance), set(fixed))
        # A change that moved or was dropped may have left an event behind.
        points = self._split(known := sorted([*fixed, *found]), unreported)
        return found if points == known else self.confirmed(points, set(fixed))

    def _split(self, known: Sequence[int], advance: Advance) -> list[int]:
        n, points = len(self.families[0].rows), set(known)
        segments = list(pairwise([0, *known, n]))
        while segments:
            found, open_segments = self.best(segments), []
            quiet = [k for k, best in enumerate(found) if best.p_value > self.false_alarm]
            for k, best in zip(quiet, self._best_within([segments[k] for k in quiet]), strict=True):
                found[k] = best or found[k]
            for (start, end), best in zip(segments, found, strict=True):
                if best.p_value <= self.false_alarm:
                    points.add(split := self.located(best))
                    open_segments += [(start, split), (split, end)]
                else:
                    advance((end - start) / n)
            segments = open_segments
        return sorted(points)

    def confirmed(self, points: list[int], fixed: set[int]) -> dict[int, float]:
        """Move each change to its best row between its neighbours, and drop those that fail."""
        n, moves = len(self.families[0].rows), 0
        bounds = [0, *points, n]
        while True:
            free = [k for k in range(1, len(bounds) - 1) if bounds[k] not in fixed]
            found = dict(
                zip(free, self.best([(bounds[k - 1], bounds[k + 1]) for k in free]), strict=True)
            )
            weakest = max(free, key=lambda k: found[k].p_value, default=None)
            if weakest is not None and found[weakest].p_value > self.false_alarm:
                del bounds[weakest]
                moves = 0
            elif moves < 2:  # every other one, so that its neighbours stand still
                for k in free[moves % 2 :: 2]:
                    bounds[k] = self.located(found[k]) if found[k].p_value <= 1 else bounds[k]
                moves += 1
            else:
                return {bounds[k]: found[k].p_value for k in free}

    def counted(self, changes: dict[int, float], count: int) -> dict[int, float]:
        """Add the best splits, or drop the weakest changes, whatever their p-values."""
        n, changes = len(self.families[0].rows), dict(changes)
        while len(changes) < count:
            segments = pairwise([0, *sorted(changes), n])
            if not (long := [(a, b) for a, b in segments if b - a >= 2 * self.min_size]):
                raise ValueError(
                    f"n_changes={count} was not reached: after {len(changes)} changes no segment "
                    "is long enough to split. Lower n_changes or min_size."
                )
            best = min(self.best(long), key=lambda best: best.p_value)
            changes[self.located(best)] = best.p_value
        kept = sorted(changes, key=lambda row: np.nan_to_num(changes[row], nan=1))[:count]
        return {row: changes[row] for row in sorted(kept)}

    def best(self, intervals: Sequence[Interval]) -> list[Best]:
        given = intervals, self.min_size, self.seed, self.placement
        each = [
            [
                Best(x.p_value * self.choices, family, x, own)
                for x, own in zip(family.verdicts(*given), intervals, strict=True)
            ]
            for family in self.families
        ]
        return [min(rivals, key=lambda best: best.p_value) for rivals in zip(*each, strict=True)]

    def located(self, best: Best) -> int:
        """From the edge of a block to a row."""
        start, end = best.interval
        if len(best.verdict.edges) - 1 in (-1, end - start):
            return best.verdict.split
        split = np.array([best.verdict.split - start])
        return start + int(posterior_medians(self.scores(best)[:, None], split, self.min_size)[0])

    def scores(self, best: Best) -> Floats:
        scores = best.features.scores(best.verdict, *best.interval)
        return scores / (scores.std() or 1)

    def _best_within(self, segments: Sequence[Interval]) -> list[Best | None]:
        """A layer of twice the intervals gets half the false alarms."""
        shortest = max(len(self.families[0].rows) >> LAYERS, SHORTEST_INTERVAL)
        parts = [
            (
                k,
                4**layer,
                (
                    start + (end - start) * i // (2 << layer),
                    start + (end - start) * (i + 2) // (2 << layer),
                ),
            )
            for k, (start, end) in enumerate(segments)
            for layer in range(1, LAYERS + 1)
            if (end - start) >> layer >= shortest
            for i in range((2 << layer) - 1)
        ]
        found: list[Best | None] = [None] * len(segments)
        for (k, choices, _), best in zip(parts, self.best([x for *_, x in parts]), strict=True):
            rivals = best._replace(p_value=best.p_value * 2 * choices), found[k]
            found[k] = min(filter(None, rivals), key=lambda best: best.p_value)
        return found
