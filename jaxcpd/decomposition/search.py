"""The search for the terms of least criterion: deviance plus penalties.

Steps and persistence each explain the other, so one start is not enough. The search fits no change
under the series' own noise, and generous steps under a robust AR(1), and goes on from both.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats
from jaxcpd.decomposition.edits import (
    MOST_CHANGES,
    SETTLED,
    best_rows,
    revised,
    straightened,
    with_additions,
    with_bends_joined,
    with_rows,
)
from jaxcpd.decomposition.fit import Change, Fit, better
from jaxcpd.decomposition.regression import LEVEL, Regression
from jaxcpd.decomposition.statistics.contrasts import (
    local_contrasts,
    strong_contrasts,
    windows_up_to,
)
from jaxcpd.decomposition.statistics.evidence import ONE
from jaxcpd.decomposition.statistics.model import BEND, STEP, as_scores
from jaxcpd.runtime.lockstep import Procedure, Statistic

CONTRASTS = Statistic(local_contrasts, stage=3)
GENEROUS_ROUNDS, MOST_ROUNDS = 4, 12  # under the robust AR(1), and under the fit's own noise
SPARE_STEPS = 12  # so many false proposals cost little
OPENING_TERMS = 128  # a fit grows with the cube of its terms
DECISIVE_PENALTIES = 5  # penalties; no refit of the noise would undo such a gain
BEND_SHARE = 0.25  # of a bend's gain, which a line could not take over


class Start(NamedTuple):
    steady: Fit  # no change, under its own noise
    opening: Fit | None  # a generous list of steps under a robust AR(1), if there are any
    steps: list[int]  # that list, which may be longer than a fit can hold


def no_change(regression: Regression) -> Procedure[tuple[Fit, Fit]]:
    """Fit a level, which hands on a robust AR(1); then any trend, and the series' own noise."""
    level = yield from regression.fitted(None, [], trend=LEVEL, full_noise=False)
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
    if steady.degree and len(steps) > SPARE_STEPS:  # they may only be the stairs of a trend
        about_trend = yield from _local_steps(regression, steady)
        steps = steps if len(steps) <= 2 * len(about_trend) + SPARE_STEPS else about_trend
    most = min(MOST_CHANGES, max(OPENING_TERMS // regression.rows.kinds, SPARE_STEPS))
    rows = [*sharp_steps, *steps]
    if not 0 < len(rows) <= most:  # local steps must not crowd out the best of the whole series
        rows = best_rows(regression, level, [], regression.levels.penalty) + rows
    if not (changes := with_rows(regression, level, [], rows, most, are_steps=True)):
        return Start(steady, None, steps)
    lowest = regression.trend._replace(highest=regression.trend.lowest)
    opening = yield from regression.fitted(
        with_filter_of(level, steady), changes, trend=lowest, full_noise=False, bends=False
    )
    return Start(steady, opening, steps)


def _of_bends(regression: Regression, sharp_steps: Sequence[int]) -> Procedure[Fit | None]:
    """Return the opening for continuous lines: a bend wherever lines that may jump change."""
    free = replace(regression, tariff=regression.tariff._replace(steps=True))
    fit = yield from best_fit(free, (yield from started(free, sharp_steps)))
    rows = [row for change in fit.kept for row in (change.start, change.end)]
    rows += [x.end + regression.spacing.inner for x in fit.kept]  # a jump takes two bends
    changes = with_rows(regression, fit, [], rows)
    return (yield from regression.fitted(fit, changes)) if changes else None


def narrowed(regression: Regression, steady: Fit, opening: Fit) -> Procedure[Start]:
    """Reduce an opening of many steps that fits worse than no change to its decisive steps.

    Most of its steps only follow slow noise, and pruning them one by one would be costly.
    """
    gains = opening.of_changes.gains[opening.criteria < steady.criteria, :, STEP]
    gains = gains.max(axis=0, initial=0)
    strongest = np.sort(np.argsort(-gains, kind="stable")[:SPARE_STEPS])
    slots = strongest[gains[strongest] > DECISIVE_PENALTIES * regression.levels.penalty]
    if len(slots) == 0:
        return Start(steady, None, [])
    changes = [
        opening.changes[k]._replace(sparsities=(ONE,) * regression.rows.kinds) for k in slots
    ]
    fit = yield from regression.fitted(opening, changes, forced=True)
    return Start(steady, (yield from regression.fitted(fit, changes)), [])


def best_fit(regression: Regression, start: Start) -> Procedure[Fit]:
    """Go on from the opening under its robust AR(1), and then from the best fit under its own."""
    best, generous, _ = start
    if generous:
        best = better(best, generous)
        for turn in range(0 if generous.had_full_noise else GENEROUS_ROUNDS):
            changes = with_additions(regression, generous)
            if not changes or (turn > 0 and len(changes) <= len(generous.kept)):
                break
            generous = yield from regression.fitted(generous, changes, full_noise=False)
            best = better(best, generous)
        if generous.kept:
            best = better(best, (yield from pruned(regression, generous)))
    grown = yield from _grown(regression, best)
    if len(grown.kept) > len(best.kept):
        grown = better(grown, (yield from pruned(regression, grown)))
    return grown


def pruned(regression: Regression, fit: Fit) -> Procedure[Fit]:
    """Drop the weakest changes in turn, until the rest are beyond doubt. Return the best fit.

    False changes whiten the noise and so confirm each other. A single drop may then raise the
    criterion where several lower it.
    """
    fit = yield from regression.fitted(fit, revised(regression, fit))
    best = fit = yield from _simplest(regression, fit)
    while True:
        strengths = np.where(fit.is_kept, fit.strengths * _undisplaced_shares(fit), np.inf)
        doubtful = np.count_nonzero(strengths < DECISIVE_PENALTIES * regression.levels.penalty)
        if doubtful == 0:
            return best
        dropped = [fit.changes[k] for k in strengths.argsort()[: 1 + doubtful // 3]]
        fit = yield from regression.fitted(fit, revised(regression, fit, dropped))
        fit = yield from _simplest(regression, fit)
        best = better(best, fit)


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


def _simplest(regression: Regression, fit: Fit) -> Procedure[Fit]:
    """Move, straighten and join the bends while that helps.

    A misplaced bend needs a step beside it, and neither can be improved alone.
    """
    for edit in revised, straightened, with_bends_joined, straightened, revised, revised:
        if not _are_bends(fit).any():
            break
        if _places(changes := edit(regression, fit)) != _places(fit.kept):
            fit = better(fit, (yield from regression.fitted(fit, changes)))
    return fit


def _undisplaced_shares(fit: Fit) -> Floats:
    """Return how much of each change's gain is surely not that of a term which it has displaced.

    A bend may stand in for a line. A change may stand in for a near one: in one of several columns,
    or where that is a misplaced bend.
    """
    shares = np.where(fit.of_changes.kept[..., STEP].any(axis=0), 1, BEND_SHARE)
    slots = np.flatnonzero(fit.is_kept)
    carries, is_bend = fit.of_changes.kept.any(axis=2), _are_bends(fit)
    lengths = np.diff([0, *(change.row for change in fit.kept), fit.n])
    for k, slot in enumerate(slots):
        nearer = k - 1 if lengths[k] < lengths[k + 1] else k + 1
        if not 0 <= nearer < len(slots):
            continue
        if is_bend[slots[nearer]] or (carries[:, slot] > carries[:, slots[nearer]]).any():
            shares[slot] *= min(2 * lengths[k : k + 2].min() / lengths[k : k + 2].max(), 1)
    return shares


def _places(changes: list[Change]) -> list[tuple[int, int]]:
    return [(change.start, change.end) for change in changes]


def _are_bends(fit: Fit) -> Bools:
    return fit.of_changes.kept[..., BEND:].any(axis=(0, 2))


def _grown(regression: Regression, best: Fit) -> Procedure[Fit]:
    """Add and move changes under the fit's own noise, until the criterion stops falling."""
    fit, failures = best, 0
    if not best.had_full_noise:
        fit = yield from regression.fitted(best, revised(regression, best))
        best = better(fit, best)
    for _ in range(MOST_ROUNDS):
        changes = with_additions(regression, fit)
        if _places(changes) == _places(fit.kept) or failures == 2:
            break
        fit = yield from regression.fitted(fit, changes)
        before, best = best.criterion, better(best, fit)
        failures = 0 if best.criterion < before - SETTLED else failures + 1
    return best


def with_filter_of(noise: Fit, fit: Fit) -> Fit:
    rounds = [
        tile._replace(estimates=tile.estimates._replace(filter=other.estimates.filter))
        for tile, other in zip(fit.rounds, noise.rounds, strict=True)
    ]
    rounds = [tile._replace(is_settled=False) for tile in rounds]
    return replace(fit, rounds=rounds, gives_full_noise=noise.gives_full_noise)


def _local_steps(regression: Regression, fit: Fit) -> Procedure[list[int]]:
    """Return the rows of strong local contrasts in the residuals."""
    windows = windows_up_to(len(regression.rows.time) // 2)
    if regression.rows.is_regression:  # a few rows tell only some of the coefficients
        windows = tuple(window for window in windows if 2 * window >= regression.spacing.inner)
    if not windows:
        return []
    calls = []
    for tile_fit, tile in zip(fit.rounds, regression.tiles, strict=True):
        scores = as_scores(regression.rows, tile_fit.residuals)
        weights = tile.weights * tile_fit.estimates.precision
        calls.append((scores, weights.repeat(len(scores) // len(weights), axis=0)))
    answers = yield regression.request(CONTRASTS, (windows,), calls)
    return strong_contrasts(windows, answers, regression.levels, regression.n)
