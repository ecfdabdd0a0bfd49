"""The row of each confirmed change: the median of its likelihood, which errs less than the peak."""

from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.edits import move_ranges
from jaxcpd.decomposition.fit import Change, Fit
from jaxcpd.decomposition.regression import Regression
from jaxcpd.decomposition.statistics.model import STEP
from jaxcpd.inference.profiles import Profile
from jaxcpd.stats.along_time import padded

FARTHEST_MOVE = 3  # blocks


class Located(NamedTuple):
    change: Change
    profile: Profile


def at_medians(regression: Regression, fit: Fit) -> list[Located]:
    """Return the changes that a fit on the rows keeps."""
    located: list[Located] = []
    for change, profile in zip(fit.kept, _profiles(regression, fit), strict=True):
        previous = located[-1].change.end if located else -fit.n
        if change.start == change.end and profile.median - previous >= regression.spacing.inner:
            change = change.at(profile.median)
        located.append(Located(change, profile))
    return located


def _profiles(regression: Regression, fit: Fit) -> list[Profile]:
    """Return the likelihood of each change's row. That of a ramp is flat over its own rows."""
    moves = fit.round.candidates.moves
    ranges = move_ranges(regression, fit)
    return [
        Profile(np.arange(rows.start, rows.stop), _signal_share(fit, slot) * moves[rows] / 2)
        if change.start == change.end
        else Profile.even(change.start, change.end)
        for slot, (change, rows) in enumerate(zip(fit.changes, ranges, strict=True))
        if fit.is_kept[slot]
    ]


def _signal_share(fit: Fit, slot: int) -> float:
    """Return the James-Stein shrinkage of a change's gain: each column gains 1 from noise alone."""
    gains = fit.of_changes.gains[:, slot][fit.of_changes.kept[:, slot]]
    return max(1 - len(gains) / (gains.sum() + 1e-300), 0)


def from_blocks(
    regression: Regression, fit: Fit, edges: Ints, values: Floats, weights: Floats, min_size: int
) -> list[Located]:
    """Return the changes that a fit on blocks keeps, on the rows of the fit's (columns, rows)."""
    bounds = edges[np.sort([0, *(change.row for change in fit.kept), *regression.known, fit.n])]
    known = edges[regression.known]
    masses = padded(weights.cumsum(), 1, 0)
    fitted = fit.cleaned - fit.residuals
    variances = fit.round.variance
    located: list[Located] = []
    for slot, of_blocks in zip(
        np.flatnonzero(fit.is_kept).tolist(), _profiles(regression, fit), strict=True
    ):
        k = bounds.searchsorted(edges[fit.changes[slot].row]) - 1
        start, end, sparsities = change = fit.changes[slot]
        carriers = np.flatnonzero(fit.of_changes.kept[:, slot, STEP])
        first = max(change.row - FARTHEST_MOVE, 0)
        last = min(change.row + FARTHEST_MOVE, fit.n)
        # It stays nearer to its own block than to its neighbours'.
        low, high = (bounds[k : k + 2] + bounds[k + 1 : k + 3]) // 2
        previous = max(located[-1].change.end if located else 0, bounds[k] * (bounds[k] in known))
        earliest = max(edges[first], low, previous + min_size)
        splits = np.arange(earliest, min(edges[last], high, bounds[k + 2] - min_size) + 1)
        # A step inside a block looks like a ramp of two blocks. Wider ones are ramps.
        if len(carriers) == 0 or end - start > 1 or len(splits) == 0:
            on_edges = Change(int(edges[start]), int(edges[end]), sparsities)
            located.append(Located(on_edges, of_blocks.among(edges)))
            continue

        # Take the rows near the step about the fit without it. The others add up to what it says.
        heights = fit.of_changes.effects[carriers, slot, STEP, None]
        rise = ((np.arange(first, last) - start + 1) / (end - start + 1)).clip(0, 1)
        others = fitted[carriers, first:last] - heights * rise
        near = slice(edges[first], edges[last])
        partial = values[carriers, near] - others.repeat(np.diff(edges[first : last + 1]), axis=1)
        sums = padded((weights[near] * partial).cumsum(axis=1), 1, 0)
        sums = sums[:, splits - near.start] - sums[:, [bounds[k + 1] - near.start]]

        before = masses[splits] - masses[bounds[k]]
        after = masses[bounds[k + 2]] - masses[splits]
        total = heights * (masses[bounds[k + 2]] - masses[bounds[k + 1]])
        gains = (sums - total * before / (before + after)) ** 2 * (1 / before + 1 / after)
        near_step = Profile(splits, _signal_share(fit, slot) / variances[carriers] @ gains / 2)
        located.append(
            Located(change.at(near_step.median), near_step.within(of_blocks.among(edges)))
        )
    return located
