"""From a sample to its confirmed changes: blocks if it is large, factors, the search, the test."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition import search
from jaxcpd.decomposition.blocks import Blocks, fitted_rows, in_blocks, in_even_blocks
from jaxcpd.decomposition.edits import MOST_CHANGES
from jaxcpd.decomposition.factors import Factors, find_factors
from jaxcpd.decomposition.findings import Finding, Noise, findings_of, in_order, noise_of
from jaxcpd.decomposition.fit import Fit, lower
from jaxcpd.decomposition.known import known_changes
from jaxcpd.decomposition.location import at_medians, from_blocks
from jaxcpd.decomposition.regression import Plan, Regression
from jaxcpd.decomposition.sample import Sample
from jaxcpd.decomposition.significance import confirmed, tested
from jaxcpd.decomposition.transitions import joined_transitions
from jaxcpd.inference.p_values import of_any
from jaxcpd.runtime.lockstep import Procedure

PLAIN_REDUNDANCY = 1.5
CROWDED, PIECE_STEPS = 56, 24  # local steps, beyond which a series is cut up; and in each piece


class Cleaned(NamedTuple):
    values: Floats  # without seasons or spikes
    season: Floats
    spikes: Floats  # each row's largest squared size


class Outcome(NamedTuple):
    changes: list[Finding]
    p_value: float  # of no change but the known ones
    noise: Noise
    factors: Factors | None
    cleaned: Cleaned
    blocks: int  # how many were fitted in place of the rows; 0 if none
    pieces: int = 1


def analysed(
    sample: Sample, plan: Plan, may_cut: bool = True, without_change: tuple[Fit, Fit] | None = None
) -> Procedure[Outcome]:
    """Find the changes of one sample, test them, and place them on its rows.

    If it `may_cut`, a series with very many steps is analysed in pieces. The two fits
    `without_change` are those of `search.no_change`, if they were made already.
    """
    (p, n), blocks, fitted, sharp = sample.shape, None, sample, []
    if plan.blocks:
        blocks = in_even_blocks(sample, plan.blocks)
    elif fitted_rows(n, p, sample.is_regression, plan.most_rows) < n:
        blocks = yield from in_blocks(sample, plan)
    if blocks:
        fitted = blocks.means
        sharp = blocks.edges.searchsorted(blocks.steps[:MOST_CHANGES]).tolist()
    regression = Regression.of(fitted, plan, n)
    start = yield from search.started(regression, sharp, without_change)

    first, factors = start.steady, None
    if p > first.n and start.opening:  # among so few rows, shared steps would pass for a factor
        first = lower(first, start.opening)
    if p > 1 and not sample.is_regression:
        factors, redundancy = yield from find_factors(fitted, first)
        if factors or redundancy > PLAIN_REDUNDANCY:
            fitted = factors.of_sample(fitted, first) if factors else fitted
            regression = Regression.of(fitted, plan, n, redundancy)
            start = yield from search.started(regression, sharp)

    steps = start.steps
    if blocks:
        steps = max(blocks.steps, blocks.edges[steps].tolist(), key=len)
    steps = [*steps, *sample.known.tolist()]
    is_crowded = min(len(steps), n // plan.spacing.inner) > CROWDED
    if may_cut and is_crowded and plan.n_changes is None:
        outcome = yield from _in_pieces(sample, cleaned_by(first, blocks), plan, steps)
        if outcome:
            return outcome

    minimum = yield from search.best_fit(regression, start)
    fit, p_values, p_value = yield from confirmed(regression, minimum, start.steady, n, plan)
    if plan.n_changes not in (None, len(fit.kept) + len(sample.known)):
        fit = yield from search.counted(regression, fit, (plan.n_changes or 0) - len(sample.known))
        p_values = yield from tested(regression, fit, np.inf, n, plan.seed)

    if not fit.kept:
        located = []
    elif blocks:
        values = factors.separated(blocks.rows.values) if factors else blocks.rows.values
        weights = blocks.rows.weights.max(axis=0)
        located = from_blocks(regression, fit, blocks.edges, values, weights, plan.spacing.outer)
    else:
        located = at_medians(regression, fit)
    changes = findings_of(fit, located, p_values, factors)
    rows = blocks.edges if blocks else np.arange(n)
    if plan.n_changes is None and plan.trend.lowest == 0 and not sample.is_regression:
        changes = joined_transitions(changes, fit, rows, regression.spacing.inner)
    if len(sample.known) and plan.tests_known:
        duration = float(np.ptp(fitted.clock.time))
        given = yield from known_changes(regression, fit, factors, duration, plan.seed)
        changes = in_order(changes, [change.among(rows) for change in given])
    cleaned = cleaned_by(first if factors else fit, blocks)
    noise = noise_of(fit, factors)
    return Outcome(changes, p_value, noise, factors, cleaned, fit.n if blocks else 0)


def cleaned_by(fit: Fit, blocks: Blocks | None) -> Cleaned:
    """Take off the seasons and spikes, by a fit from before any factors were separated."""
    season = fit.round.seasonal[:, : fit.n]
    if blocks is None:
        return Cleaned(fit.cleaned - season, season, fit.round.spikes[: fit.n])
    if not season.any():
        return Cleaned(blocks.rows.values, blocks.season, blocks.spikes)
    season = season.repeat(np.diff(blocks.edges), axis=1)
    return Cleaned(blocks.rows.values - season, blocks.season + season, blocks.spikes)


def _in_pieces(
    sample: Sample, cleaned: Cleaned, plan: Plan, steps: list[int]
) -> Procedure[Outcome | None]:
    """Analyse a series of many steps piece by piece, unless the middle one shows them as noise."""
    rows, count = np.unique(steps), -(-len(steps) // PIECE_STEPS)
    cuts = []
    for near in np.arange(1, count) * len(rows) // count:
        widest = near - 3 + np.diff(rows[near - 3 : near + 4]).argmax()
        cuts.append((rows[widest] + rows[widest + 1]) // 2)
    cuts = [cut for cut in cuts if cut not in sample.known]
    pieces = list(pairwise([0, *cuts, sample.shape[1]]))
    count, middle = len(pieces), len(pieces) // 2
    whole = sample._replace(values=cleaned.values, periods=())
    plan = plan._replace(false_alarm=plan.false_alarm / count)

    def of_piece(index: int) -> Procedure[Outcome]:
        return analysed(whole.part(slice(*pieces[index])), plan, may_cut=False)

    probe = yield from of_piece(middle)
    if len(probe.changes) < PIECE_STEPS // 4:
        return None
    changes, p_values = [], []
    for index, (start, end) in enumerate(pieces):
        outcome = probe if index == middle else (yield from of_piece(index))
        piece_rows = np.arange(start, end)
        p_values.append(outcome.p_value)
        for change in outcome.changes:
            searches = 1 if change.is_given else count
            changes.append(change.among(piece_rows)._replace(p_value=change.p_value * searches))
    return probe._replace(changes=changes, p_value=of_any(p_values), cleaned=cleaned, pieces=count)
