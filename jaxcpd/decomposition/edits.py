"""From a fit's gains to the next list of changes: which to drop, move, reshape and add."""

from bisect import bisect_left, insort
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Bools, Ints
from jaxcpd.decomposition.fit import Change, Fit
from jaxcpd.decomposition.penalties import ramp_penalty
from jaxcpd.decomposition.regression import Regression
from jaxcpd.decomposition.statistics.evidence import ONE
from jaxcpd.decomposition.statistics.model import BEND, STEP

MOST_CHANGES = 64  # in one fit
NEAR_SHARE = 0.1  # of the rows
SETTLED = 0.5  # in deviance


def revised(regression: Regression, fit: Fit, dropped: Sequence[Change] = ()) -> list[Change]:
    """Drop the changes that gain less than their penalty, and move the others."""
    if not fit.changes:
        return []
    margins, sparsities = fit.levels.margins_of(fit.of_changes.gains)
    margin = margins.max(axis=1)
    sparsities = np.where((margins > 0) | (margins == margin[:, None]), sparsities, ONE)
    changes: list[Change] = []
    for k, moved in enumerate(_improved(regression, fit)):
        if margin[k] < 0 or fit.changes[k] in dropped:
            continue
        is_apart = not changes or moved.start - changes[-1].end >= regression.spacing.inner
        start, end, _ = moved if is_apart else fit.changes[k]
        changes.append(Change(start, end, _for_each_kind(sparsities[k], fit)))
    return changes


def straightened(regression: Regression, fit: Fit) -> list[Change] | None:
    """Move each bend to where its two lines meet, if near, in place of any steps on the way.

    A misplaced bend needs a step beside it, and neither can be improved alone. Return None if no
    bend moves.
    """
    if not fit.of_changes.kept[..., BEND:].any():
        return None
    kept, effects, gains, _ = (field[:, fit.is_kept] for field in fit.of_changes)
    is_bend = kept[..., BEND].any(axis=0)
    rows = np.array([change.row for change in fit.kept])
    changes: list[Change | None] = list(fit.kept)
    for k in np.flatnonzero(is_bend):
        change, lead = fit.kept[k], gains[:, k, BEND].argmax()
        if not kept[lead, k, BEND]:
            continue
        knot = (change.start + change.end) // 2
        shifts = -effects[lead, :, STEP] * kept[lead, :, STEP] / effects[lead, k, BEND] * fit.n
        is_stair = (
            ~is_bend & (abs(rows - knot) <= NEAR_SHARE * fit.n) & (shifts * (rows - knot) > 0)
        )
        for is_gone in is_stair, np.zeros_like(is_stair):
            crossing = round(knot + shifts[k] + shifts[is_gone].sum())
            others = [x for j, x in enumerate(changes) if x and j != k and not is_gone[j]]
            low, high = sorted([knot, crossing])
            is_on_the_way = (rows > low) & (rows < high) & (rows != rows[k])
            is_free = 0 < crossing < fit.n and _are_free(regression, others)[crossing]
            if crossing != knot and is_free and (is_on_the_way == is_gone).all():
                changes = [None if gone else x for x, gone in zip(changes, is_gone, strict=True)]
                changes[k] = change.at(crossing)
                break
    return sorted(filter(None, changes)) if changes != fit.kept else None


def move_ranges(regression: Regression, fit: Fit) -> list[slice]:
    """Return the rows to which each change may move: those nearer to it than to another."""
    inner, outer, _ = regression.spacing
    firsts, lasts = [outer], []
    for before, after in pairwise(fit.changes):
        border = ((before.start + before.end) // 2 + (after.start + after.end) // 2) // 2
        lasts.append(max(min(border, after.start - inner), before.row))
        firsts.append(min(max(border + 1, before.end + inner), after.row))
    lasts.append(regression.n - outer)
    known = [0, *regression.known.tolist(), regression.n]
    ranges = []
    for change, first, last in zip(fit.changes, firsts, lasts, strict=False):
        k = bisect_left(known, change.row)
        ranges.append(slice(max(first, known[k - 1] + outer), min(last, known[k] - outer) + 1))
    return ranges


def best_rows(
    regression: Regression, fit: Fit, changes: list[Change], threshold: float
) -> list[int]:
    """Return each segment's best row if it gains over the `threshold`, from the strongest down."""
    gains = fit.candidate_gains.max(axis=0)
    if gains.max() <= threshold:
        return []
    gains[~_are_free(regression, [*changes, *fit.kept])] = -np.inf
    bounds = [0, *(change.row for change in changes), regression.n]
    rows = [start + int(gains[start:end].argmax()) for start, end in pairwise(bounds)]
    return sorted((row for row in rows if gains[row] > threshold), key=lambda row: -gains[row])


def with_rows(
    regression: Regression,
    fit: Fit,
    changes: list[Change],
    rows: list[int],
    most: int = MOST_CHANGES,
) -> list[Change]:
    """Add a change at each row in turn, while there is room."""
    if not rows:
        return list(changes)
    changes, is_free = list(changes), _are_free(regression, changes)
    inner = regression.spacing.inner
    for row in rows:
        if row < regression.n and is_free[row] and len(changes) < most:
            _, sparsities = fit.levels.margins(fit.additions[:, :, row])
            insort(changes, Change(row, row, _for_each_kind(sparsities, fit)))
            is_free[max(row - inner + 1, 0) : row + inner] = False
    return changes


def _improved(regression: Regression, fit: Fit) -> list[Change]:
    """Give each change its best other shape or its best row, whichever gains more."""
    moves = fit.round.candidates.moves
    reshapes = fit.round.candidates.reshapes
    starts, ends = fit.round.candidates.shapes
    is_step = fit.of_changes.kept[..., STEP].any(axis=0)
    ranges = move_ranges(regression, fit)

    def improved(k: int, change: Change) -> Change:
        is_ramp = change.end > change.start
        saved = reshapes[k] - ramp_penalty(fit.levels) * (1.0 * (ends[k] > starts[k]) - is_ramp)
        best = saved.argmax()
        row = ranges[k].start + int(moves[ranges[k]].argmax())
        # The gains of moves are those of a step, so they say nothing of a ramp's own place.
        by_moving = 0 if is_ramp and is_step[k] else moves[row] - moves[change.row]
        if saved[best] > max(by_moving, SETTLED):
            return change._replace(start=int(starts[k, best]), end=int(ends[k, best]))
        return change.at(row) if by_moving > 0.01 else change

    return [improved(k, change) for k, change in enumerate(fit.changes)]


def _for_each_kind(sparsities: Ints, fit: Fit) -> tuple[int, ...]:
    return tuple(sparsities.tolist() * (fit.rows.kinds // len(sparsities)))


def _are_free(regression: Regression, changes: list[Change]) -> Bools:
    """Tell the rows at which a further change would leave no segment too short."""
    inner, outer, _ = regression.spacing
    is_free = np.zeros(regression.n, bool)
    is_free[outer : regression.n - outer + 1] = True
    for row in regression.known.tolist():
        is_free[max(row - outer + 1, 0) : row + outer] = False
    for start, end, _ in changes:
        is_free[max(start - inner + 1, 0) : end + inner] = False
    return is_free
