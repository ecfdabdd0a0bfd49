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
from jaxcpd.decomposition.statistics.regressor_gains import LARGEST_LOSS

MOST_CHANGES = 64  # in one fit
NEAR_SHARE = 0.1  # of the rows
SETTLED = 0.5  # in deviance


def revised(regression: Regression, fit: Fit, dropped: Sequence[Change] = ()) -> list[Change]:
    """Drop the changes that are weak, and weaker than their neighbours; move the others."""
    if not fit.changes:
        return []
    margins, sparsities = fit.levels.margins_of(fit.of_changes.gains)
    margin = margins.max(axis=1)
    is_gone = (margin < 0) & ~fit.is_kept
    is_gone |= (margin < 0) & are_lowest(np.where(is_gone, np.inf, margin))
    sparsities = np.where((margins > 0) | (margins == margin[:, None]), sparsities, ONE)
    changes: list[Change] = []
    for k, moved in enumerate(_improved(regression, fit)):
        if is_gone[k] or fit.changes[k] in dropped:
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


def across_spikes(regression: Regression, fit: Fit) -> list[Change] | None:
    """Move each step that has spikes beside it to where a robust loss of all the rows is least.

    The gains of moves leave those rows out, so they cannot tell. Return None if no step moves.
    """
    spikes = regression.columns.values[:, : fit.n] - fit.cleaned
    if fit.rows.is_regression or not spikes.any():
        return None
    scale = fit.residuals.std(axis=1, keepdims=True) + 1e-300
    residuals = (fit.residuals + spikes) / scale
    heights = (fit.of_changes.effects * fit.of_changes.kept)[..., STEP] / scale
    reach, ranges, changes = regression.spacing.longest_spike + 1, move_ranges(regression, fit), []
    for k in np.flatnonzero(fit.is_kept):
        change, height = fit.changes[k], heights[:, k, None]
        near = np.arange(ranges[k].start, ranges[k].stop)
        near = near[abs(near - change.row) <= reach]
        if height.any() and spikes[:, near].any():
            rise = np.clip((near - change.start + 1) / (change.end - change.start + 1), 0, 1)
            if_before = residuals[:, near] + height * rise
            losses = np.minimum(np.square([if_before, if_before - height]), LARGEST_LOSS)
            excess = (losses[0] - losses[1]).sum(axis=0)
            change = change.at(int(near[(excess.cumsum() - excess).argmin()]))
        changes.append(change)
    return changes if changes != fit.kept else None


def are_lowest(values: np.ndarray) -> Bools:
    """Tell the local minima. No two are neighbours."""
    around = np.concatenate([[np.inf], values, [np.inf]])
    return (values <= around[:-2]) & (values < around[2:])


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
    are_steps: bool = False,
) -> list[Change]:
    """Add a change at each row in turn, while there is room."""
    if not rows:
        return list(changes)
    changes, is_free = list(changes), _are_free(regression, changes)
    inner = regression.spacing.inner
    for row in rows:
        if row < regression.n and is_free[row] and len(changes) < most:
            # Only one kind may be dense, since a step and a bend would explain each other away.
            margins, sparsities = fit.levels.margins(fit.additions[:, :, row])
            is_chosen = np.arange(len(margins)) == (STEP if are_steps else margins.argmax())
            sparsities = np.where(is_chosen, sparsities, ONE)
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
    """Tell the rows that are no part of a change. What lies close to a ramp is its tail."""
    inner, outer, _ = regression.spacing
    is_free = np.zeros(regression.n, bool)
    is_free[outer : regression.n - outer + 1] = True
    for row in regression.known.tolist():
        is_free[max(row - outer + 1, 0) : row + outer] = False
    for start, end, _ in changes:
        reach = max(inner, (end - start) // 2)
        is_free[max(start - reach + 1, 0) : end + reach] = False
    return is_free
