"""A step that takes some rows is one change, however many terms the fit needs for its shape."""

from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Ints
from jaxcpd.decomposition.findings import Finding
from jaxcpd.decomposition.fit import Fit
from jaxcpd.decomposition.statistics.model import BEND, STEP
from jaxcpd.decomposition.statistics.ramps import RAMP_SHARE
from jaxcpd.inference.profiles import Profile

SETTLED_SLOPE = 0.25  # of the steepest on the way
STRAIGHT = 0.8  # the net rise, as a share of all the movement on the way


def joined_transitions(
    findings: list[Finding], fit: Fit, rows: Ints, min_size: int
) -> list[Finding]:
    """Join each short run of changes that moves in one direction without a rest, and then settles.

    `rows` are those that the fit's own rows stand for.
    """
    slots, joined, first = np.flatnonzero(fit.is_kept), [], 0
    known = fit.rows.known
    while first < len(findings):
        last, change = first, findings[first]
        for candidate in range(first + 1, len(findings)):
            if fit.kept[candidate].end - fit.kept[first].start > RAMP_SHARE * fit.n:
                break
            if ((known > fit.kept[first].row) & (known < fit.kept[candidate].row)).any():
                break
            run = slice(first, candidate + 1)
            if (middle := _middle(fit, slots[run], min_size)) is not None:
                last, change = candidate, _as_one(findings[run], int(rows[middle]))
        joined.append(change)
        first = last + 1
    return joined


def _middle(fit: Fit, slots: Ints, min_size: int) -> int | None:
    """Return where these changes have made half of their rise, if they are one transition."""
    kept, effects, gains, _ = fit.of_changes
    column = gains[:, slots[0]].max(axis=1).argmax()
    effects, changes = effects[column, slots] * kept[column, slots], [fit.changes[k] for k in slots]
    steps, bends = effects[:, STEP], effects[:, BEND:].sum(axis=1)
    slopes = abs(bends.cumsum())
    is_moving = slopes > SETTLED_SLOPE * slopes.max()
    if is_moving[-1]:
        return None
    for moves, (one, other) in zip(is_moving[:-1], pairwise(changes), strict=True):
        widest = max(one.end - one.start, other.end - other.start)
        if not moves and (widest == 0 or other.start - one.end > max(widest, 2 * min_size)):
            return None  # a level lies between them

    rows = np.arange(changes[0].start - 1, changes[-1].end + 1)
    path = np.zeros(len(rows))
    for step, bend, (start, end, _) in zip(steps, bends, changes, strict=True):
        path += step * np.clip((rows - start + 1) / (end - start + 1), 0, 1)
        path += bend * np.maximum(rows - (start + end) // 2 + 1, 0) / fit.n
    if abs(path[-1]) <= STRAIGHT * abs(np.diff(path)).sum():
        return None
    return int(rows[np.argmax(path / path[-1] >= 0.5)])


def _as_one(parts: list[Finding], row: int) -> Finding:
    return Finding(
        start=parts[0].start,
        end=parts[-1].end,
        row=min(max(row, parts[0].start), parts[-1].end),
        p_value=min(part.p_value for part in parts),
        score=sum(part.score for part in parts),
        profile=Profile.even(parts[0].start, parts[-1].end),
        is_step=True,
        is_bend=False,
        columns=np.unique(np.concatenate([part.columns for part in parts])),
    )
