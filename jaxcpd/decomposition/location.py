"""The row of each confirmed change: the median of its likelihood, which errs less than the peak."""

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.edits import move_ranges
from jaxcpd.decomposition.fit import Change, Fit
from jaxcpd.decomposition.regression import Regression
from jaxcpd.decomposition.statistics.model import STEP
from jaxcpd.stats.along_time import padded

FARTHEST_MOVE = 3  # blocks


def at_medians(regression: Regression, fit: Fit) -> list[Change]:
    """Return the changes that a fit on the rows keeps."""
    moves, ranges = fit.over_tiles("candidates.moves"), move_ranges(regression, fit)
    changes: list[Change] = []
    for k in np.flatnonzero(fit.is_kept):
        change, median = fit.changes[k], ranges[k].start + _median(moves[ranges[k]])
        is_apart = not changes or median - changes[-1].end >= regression.spacing.inner
        changes.append(change.at(median) if change.start == change.end and is_apart else change)
    return changes


def from_blocks(
    fit: Fit, edges: Ints, values: Floats, weights: Floats, min_size: int
) -> list[Change]:
    """Return the changes that a fit on blocks keeps, on the rows of the fit's (columns, rows)."""
    bounds = edges[[0, *(change.row for change in fit.kept), -1]]
    masses = padded(weights.cumsum(), 1, 0)
    residuals = fit.by_row("residuals")
    fitted = fit.by_row("estimates.cleaned") - residuals
    variances = fit.by_column("variance")
    changes: list[Change] = []
    for k, slot in enumerate(np.flatnonzero(fit.is_kept)):
        start, end, sparsities = change = fit.changes[slot]
        carriers = np.flatnonzero(fit.of_changes.kept[:, slot, STEP])
        first, last = max(change.row - FARTHEST_MOVE, 0), min(change.row + FARTHEST_MOVE, fit.n)
        # It stays nearer to its own block than to its neighbours'.
        low, high = (bounds[k : k + 2] + bounds[k + 1 : k + 3]) // 2
        earliest = max(edges[first], low, (changes[-1].end if changes else 0) + min_size)
        splits = np.arange(earliest, min(edges[last], high, bounds[k + 2] - min_size) + 1)
        # A step inside a block looks like a ramp of two blocks. Wider ones are ramps.
        if len(carriers) == 0 or end - start > 1 or len(splits) == 0:
            changes.append(Change(int(edges[start]), int(edges[end]), sparsities))
            continue

        # Take the rows near the step about the fit without it. The others add up to what it says.
        heights = fit.of_changes.effects[carriers, slot, STEP, None]
        rise = ((np.arange(first, last) - start + 1) / (end - start + 1)).clip(0, 1)
        others = fitted[carriers, first:last] - heights * rise
        others += residuals[carriers, first:last].mean(axis=1, keepdims=True)  # slow noise
        near = slice(edges[first], edges[last])
        partial = values[carriers, near] - others.repeat(np.diff(edges[first : last + 1]), axis=1)
        sums = padded((weights[near] * partial).cumsum(axis=1), 1, 0)
        sums = sums[:, splits - near.start] - sums[:, [bounds[k + 1] - near.start]]

        before, after = masses[splits] - masses[bounds[k]], masses[bounds[k + 2]] - masses[splits]
        total = heights * (masses[bounds[k + 2]] - masses[bounds[k + 1]])
        gains = (sums - total * before / (before + after)) ** 2 * (1 / before + 1 / after)
        changes.append(change.at(int(splits[_median(1 / variances[carriers] @ gains)])))
    return changes


def _median(gains: Floats) -> int:
    mass = np.cumsum(np.exp((gains - gains.max()) / 2))
    return int(mass.searchsorted(mass[-1] / 2))
