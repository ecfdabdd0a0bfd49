"""The search: scan, take the narrowest windows that pass, end all windows there, and scan again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.statistics.evidence import ALL, ONE, SOME_THRESHOLD
from jaxcpd.inference.profiles import Profile
from jaxcpd.wide import placing
from jaxcpd.wide.changes import Change, spans_of, with_change
from jaxcpd.wide.scanner import Scan, Scanner

MOST_PLACED = 64  # in one sweep
STRONG_SQUARE = 16.0


class Candidate(NamedTuple):
    """A window, seen in the one series that its columns make together."""

    window: int  # its place in the scan
    start: int
    end: int
    series: Floats  # of all the rows
    squares: Floats  # of each column's z-score


@dataclass(frozen=True)
class Search:
    scanner: Scanner
    weights: Floats  # of the rows
    plan: Plan

    @property
    def least(self) -> float:
        """The surprise that a change needs."""
        return -math.log(self.plan.false_alarm)

    def significant(self, changes: list[Change]) -> tuple[list[Change], float]:
        """Add changes for as long as any passes the test. Also return the most surprise left."""
        while True:
            scan = self.scanner.scan(spans_of(changes), self.plan.spacing.outer)
            more = self._round(changes, scan)
            if np.array_equal(spans_of(changes), spans_of(more)):
                return changes, float(scan.surprise.max(initial=0))
            changes = more

    def _round(self, changes: list[Change], scan: Scan) -> list[Change]:
        """Add steps, or else bends."""
        with_steps = self._taken(changes, scan, ~scan.is_bend)
        if np.array_equal(spans_of(changes), spans_of(with_steps)):
            return self._taken(changes, scan, scan.is_bend)
        return with_steps

    def counted(self, changes: list[Change], count: int) -> list[Change]:
        """Keep the strongest changes, or add the best candidates, until there are so many."""
        while (lacking := count - len(changes)) > 0:
            scan = self.scanner.scan(spans_of(changes), self.plan.spacing.outer)
            has_room = scan.windows.end > scan.windows.outer_start
            left = np.flatnonzero(has_room & (scan.is_bend != self.plan.steps))
            if len(left) == 0:
                return changes
            left = left[np.lexsort((-scan.windows.level[left], -scan.surprise[left]))]
            for candidate in self._candidates(scan, _apart(scan, left)[: (lacking + 1) // 2]):
                if (gains := self._gains(changes, scan, candidate)).max() >= 0:
                    changes = sorted(
                        [*changes, _change(scan, candidate, gains)], key=attrgetter("row")
                    )
        strongest = sorted(changes, key=attrgetter("surprise"), reverse=True)[:count]
        return sorted(strongest, key=attrgetter("row"))

    def _taken(self, changes: list[Change], scan: Scan, is_open: Bools) -> list[Change]:
        """Place a change in each open window that passes, unless it holds one placed before."""
        start, end, level = scan.windows.outer_start, scan.windows.end, scan.windows.level
        passes = scan.surprise > self.least
        # Many changes, each in a column of its own, are the table's own tail. They come last.
        left = np.flatnonzero(is_open & (passes | (scan.in_theory > self.least) & ~scan.is_bend))
        strength = np.maximum(scan.surprise, scan.in_theory)
        left = left[np.lexsort((-strength[left], level[left], ~passes[left]))]
        while len(left):
            for candidate in self._candidates(scan, _apart(scan, left)):
                distance = abs(scan.rows[left] - scan.rows[candidate.window])
                is_alike = distance <= (candidate.end - candidate.start) // 4
                left = left[~is_alike | (level[left] != level[candidate.window])]
                if (new := self._confirmed(changes, scan, candidate)) is not None:
                    changes = with_change(changes, new, self.plan)
                    left = left[(start[left] > new.row + 1) | (end[left] < new.row - 1)]
        return changes

    def _candidates(self, scan: Scan, chosen: Ints) -> Iterator[Candidate]:
        is_of_one = scan.in_theory[chosen] > scan.surprise[chosen]
        sparsity = np.where(is_of_one, ONE, scan.sparsity[chosen])
        thresholds = np.choose(sparsity, [0, SOME_THRESHOLD, scan.largest[chosen] / 2])
        windows = scan.windows.at(chosen)
        series, evidence = self.scanner.examine(scan.windows.at(chosen[:, None]), thresholds)
        series = series[:, : len(self.weights)].astype(np.float64)
        return map(Candidate, chosen, windows.outer_start, windows.end, series, evidence.square)

    def _gains(self, changes: list[Change], scan: Scan, candidate: Candidate) -> Floats:
        """Return the gain at each of a window's rows but the first; -1 where there is no room."""
        index, start, end, series, _ = candidate
        values, weights = series[start:end], self.weights[start:end]
        if scan.levels.is_bend[scan.windows.level[index]]:
            gains = placing.hinge_gains(values, weights, beside_a_line=True)
        else:
            gains = placing.step_gains(values, weights)
        edges = np.array([0, *spans_of(changes).ravel(), len(series)])
        rows = np.arange(start + 1, end)
        after = edges.searchsorted(rows, "right")
        room = np.minimum(rows - edges[after - 1], edges[after] - rows)
        return np.where(room >= self.plan.spacing.outer, gains, -1)

    def _confirmed(self, changes: list[Change], scan: Scan, candidate: Candidate) -> Change | None:
        """Return the window's change, unless a smooth curve or a spike explains it better."""
        index, start, end, series, _ = candidate
        gains, longest = self._gains(changes, scan, candidate), self.plan.spacing.longest_spike
        new, gain = _change(scan, candidate, gains), float(gains.max())
        values, weights = series[start:end], self.weights[start:end]
        if gain <= 0 or min(new.row, len(series) - new.row) <= longest:
            return None
        if new.is_bend:
            return new if placing.is_bend(values, weights, gain) else None
        others = [change.row for change in changes]
        if not placing.lasts(series, new.row, start, end, others, longest):
            return None
        if not placing.is_step(values, weights, gain):
            return None
        if scan.surprise[index] > self.least:
            return new
        is_alone = placing.stands_alone(series, new.row, new.width)
        return new._replace(surprise=float(scan.in_theory[index])) if is_alone else None


def _change(scan: Scan, candidate: Candidate, gains: Floats) -> Change:
    index, start, end, _, squares = candidate
    rows, level = np.arange(start + 1, end), scan.windows.level[index]
    row = int(rows[gains.argmax()])
    columns = np.flatnonzero(squares >= min(STRONG_SQUARE, squares.max() / 2))
    carrying = squares if scan.sparsity[index] == ALL else squares[columns]
    peak = max((carrying - 1).sum(), 0) / 2
    return Change(
        start=row,
        end=row,
        row=row,
        # A wider window may have more to say than the narrowest that passes.
        surprise=max(float(scan.surprise[index]), scan.surprise_near(row)),
        is_bend=bool(scan.levels.is_bend[level]),
        width=int(scan.levels.widths[level]),
        columns=columns,
        profile=Profile(rows, peak * gains.clip(min=0) / max(gains.max(), 1e-300)),
    )


def _apart(scan: Scan, ordered: Ints) -> Ints:
    """Take each window in turn, unless it overlaps one that was taken."""
    start, end = scan.windows.outer_start, scan.windows.end
    chosen: list[int] = []
    while len(ordered) and len(chosen) < MOST_PLACED:
        chosen.append(first := ordered[0])
        ordered = ordered[(start[ordered] >= end[first]) | (end[ordered] <= start[first])]
    return np.array(chosen, np.int64)
