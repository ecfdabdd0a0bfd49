"""The search: move to a neighbouring list of changes for as long as that lowers the objective.

Steps and persistence each explain the other, so one start is not enough. The search fits no change
under the series' own noise, and generous steps under a robust AR(1), and descends from the lower.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcpd.decomposition.edits import (
    MOST_CHANGES,
    SETTLED,
    best_rows,
    revised,
    straightened,
    with_rows,
)
from jaxcpd.decomposition.fit import Change, Fit, lower
from jaxcpd.decomposition.regression import LEVEL, Regression
from jaxcpd.decomposition.statistics.contrasts import (
    local_contrasts,
    strong_contrasts,
    windows_up_to,
)
from jaxcpd.decomposition.statistics.model import STEP, as_scores
from jaxcpd.runtime.lockstep import Procedure, Statistic

CONTRASTS = Statistic(local_contrasts, stage=3)
OPENING_TERMS, FEWEST_OPENING = 128, 12  # a fit grows with the cube of its terms
NEAR_MISS = 20.0  # in deviance; a neighbour that is no worse may win once its changes have moved
DECISIVE_PENALTIES = 5  # no refit of the noise would undo a gain of so many
BEND_SHARE = 0.25  # of a bend's gain, which a line could not take over


class Start(NamedTuple):
    steady: Fit  # no change, under its own noise
    opening: Fit | None  # a generous list of steps under a robust AR(1), if there are any
    steps: list[int]  # that list, which may be longer than a fit can hold


class Minimum(NamedTuple):
    fit: Fit
    rivals: list[Fit]  # its neighbours with fewer changes


def best_fit(regression: Regression, start: Start) -> Procedure[Minimum]:
    """Descend from the opening; and from no change, if that is lower than where the first ends."""
    steady, opening, _ = start
    if opening and opening.kept:
        fit = yield from regression.fitted(opening, revised(regression, opening))
        minimum = yield from descended(regression, fit)
        if 0 < len(minimum.fit.kept) < len(opening.kept) and minimum.fit.degree > 1:
            # A curve has taken the place of steps, perhaps only because they had moved.
            fit = yield from regression.fitted(opening, opening.kept)
            other = yield from descended(regression, fit)
            minimum = minimum if lower(minimum.fit, other.fit) is minimum.fit else other
        if minimum.fit.kept and lower(steady, minimum.fit) is not steady:
            return minimum
    return (yield from descended(regression, steady))


def descended(regression: Regression, fit: Fit, may_add: bool = True) -> Procedure[Minimum]:
    """Take the first neighbour that lowers the objective, until none does."""
    while True:
        rivals = []
        for changes in _distinct(_neighbours(regression, fit, may_add)):
            neighbour = yield from _fitted_neighbour(regression, fit, changes)
            if neighbour.objective < fit.objective - SETTLED:
                fit = neighbour
                break
            if len(neighbour.kept) < len(fit.kept):
                rivals.append(neighbour)
        else:
            return Minimum(fit, rivals)


def _neighbours(regression: Regression, fit: Fit, may_add: bool) -> Iterator[list[Change] | None]:
    """Yield other lists of changes, the likeliest to help first; None where an edit has no effect.

    False changes whiten the noise and so confirm each other. Dropping one may then raise the
    objective where dropping several lowers it.
    """
    moved, penalty = revised(regression, fit), regression.levels.penalty
    rows = best_rows(regression, fit, moved, penalty) if may_add else []
    yield with_rows(regression, fit, moved, rows)
    if not fit.kept:
        return
    yield straightened(regression, fit)
    shares = np.where(fit.of_changes.kept[..., STEP].any(axis=0), 1, BEND_SHARE)
    strengths = np.where(fit.is_kept, shares * fit.strengths, np.inf)
    doubtful = np.count_nonzero(strengths < DECISIVE_PENALTIES * penalty)
    while doubtful:
        yield revised(regression, fit, [fit.changes[k] for k in strengths.argsort()[:doubtful]])
        doubtful //= 2


def _distinct(neighbours: Iterator[list[Change] | None]) -> Iterator[list[Change]]:
    seen = []
    for changes in neighbours:
        if changes is not None and _places(changes) not in seen:
            seen.append(_places(changes))
            yield changes


def _fitted_neighbour(regression: Regression, fit: Fit, changes: list[Change]) -> Procedure[Fit]:
    """Fit the `changes`, and move them once if they narrowly fail to beat the `fit`."""
    neighbour = yield from regression.fitted(fit, changes)
    is_near_miss = -SETTLED <= neighbour.objective - fit.objective < NEAR_MISS
    if is_near_miss and _places(neighbour.kept) != _places(fit.kept):
        return (yield from regression.fitted(neighbour, revised(regression, neighbour)))
    return neighbour


def _places(changes: list[Change]) -> list[tuple[int, int]]:
    return [(change.start, change.end) for change in changes]


def counted(regression: Regression, fit: Fit, count: int) -> Procedure[Fit]:
    """Drop the weakest changes, or add the best candidates, until there are so many."""
    changes = fit.kept
    while True:
        fit = yield from regression.fitted(fit, changes, forced=True)
        lacking = count - len(changes)
        if lacking < 0:
            changes = [x for k, x in enumerate(changes) if k != fit.strengths.argmin()]
        elif rows := best_rows(regression, fit, changes, -np.inf)[: (lacking + 1) // 2]:
            changes = with_rows(regression, fit, changes, rows, most=count)
        else:
            return fit


def no_change(regression: Regression) -> Procedure[tuple[Fit, Fit]]:
    """Fit a level, which hands on a robust AR(1); then any trend, and the series' own noise."""
    level = yield from regression.fitted(None, [], trend=LEVEL)
    return level, (yield from regression.fitted(level, []))


def started(
    regression: Regression,
    sharp_steps: Sequence[int] = (),
    without_change: tuple[Fit, Fit] | None = None,
) -> Procedure[Start]:
    """Return the fit with no change, and an opening fit with generous steps.

    The opening has no trend, which would absorb a weak step, and no bends, which mimic steps.
    """
    level, steady = without_change or (yield from no_change(regression))
    if not regression.tariff.steps:
        return Start(steady, (yield from _of_bends(regression, sharp_steps)), [])
    steps = yield from _local_steps(regression, level)
    most = min(MOST_CHANGES, max(OPENING_TERMS // regression.rows.kinds, FEWEST_OPENING))
    rows = [*sharp_steps, *steps]
    if not 0 < len(rows) <= most:  # local steps must not crowd out the best of the whole series
        rows = best_rows(regression, level, [], regression.levels.penalty) + rows
    if not (changes := with_rows(regression, level, [], rows, most)):
        return Start(steady, None, steps)
    lowest = regression.trend._replace(highest=regression.trend.lowest)
    opening = yield from regression.fitted(level, changes, trend=lowest, bends=False)
    return Start(steady, opening, steps)


def _of_bends(regression: Regression, sharp_steps: Sequence[int]) -> Procedure[Fit | None]:
    """Return the opening for continuous lines: a bend wherever lines that may jump change."""
    free = replace(regression, tariff=regression.tariff._replace(steps=True))
    fit, _ = yield from best_fit(free, (yield from started(free, sharp_steps)))
    rows = [row for change in fit.kept for row in (change.start, change.end)]
    rows += [x.end + regression.spacing.inner for x in fit.kept]  # a jump takes two bends
    changes = with_rows(regression, fit, [], rows)
    return (yield from regression.fitted(fit, changes)) if changes else None


def _local_steps(regression: Regression, fit: Fit) -> Procedure[list[int]]:
    """Return the rows of strong local contrasts in the residuals."""
    windows = windows_up_to(len(regression.rows.time) // 2)
    if regression.rows.is_regression:  # a few rows tell only some of the coefficients
        windows = tuple(window for window in windows if 2 * window >= regression.spacing.inner)
    if not windows:
        return []
    scores = as_scores(regression.rows, fit.round.residuals)
    weights = regression.columns.weights * fit.round.estimates.precision
    filter, copies = fit.round.estimates.filter[:, :2], len(scores) // len(weights)
    call = filter.repeat(copies, axis=0), scores, weights.repeat(copies, axis=0)
    (contrasts,) = yield regression.request(CONTRASTS, (windows,), call)
    return strong_contrasts(windows, contrasts, regression.levels, regression.n)
