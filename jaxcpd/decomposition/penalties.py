"""What each term of the regression pays to be kept."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.statistics.evidence import ALL, ONE, REMEMBERED, Levels
from jaxcpd.decomposition.statistics.model import BEND, DEGREE, FIRST_HARMONIC, STEP

# A line has the penalty of a step, so that the likelihood alone decides between the two.
CURVE_SHARE = 0.5  # of that penalty, for each higher degree
SEASON_SHARE = 0.25  # for its first harmonic; a season has passed a test of its own
BEND_PENALTY = 5.0  # beyond a step's, since a bend near an end is hardly more than a line
UNSOUGHT_PENALTY = 4.0  # a gain that noise reaches one time in twenty at a single place


class Trend(NamedTuple):
    """The degrees that the trend may have."""

    lowest: int
    highest: int


class Offer(NamedTuple):
    """What the penalties of a change depend on."""

    sparsities: tuple[int, ...]  # the level of each kind
    may_bend: bool
    is_ramp: bool = False
    is_forced: bool = False  # then its leading term is free in every column


class Tariff(NamedTuple):
    """What the penalties depend on in the series."""

    levels: Levels
    steady_levels: Levels  # at the usual rate, so that a p-value does not depend on the one asked
    columns: int
    kinds: int
    is_regression: bool
    steps: bool  # whether a change may be a step


class Penalties(NamedTuple):
    steady: Floats  # what a column pays for each lasting term, and then for each known change's
    changing: Floats  # (changes, kinds): the same for the sought ones
    shared: Floats  # what each of all those terms pays itself, whichever columns carry it


@lru_cache(maxsize=REMEMBERED)
def penalties_of(
    tariff: Tariff,
    trend: Trend,
    cheap_line: bool,
    sparsities: tuple[int, ...],
    known: tuple[Offer | None, ...],
    changes: tuple[Offer | None, ...],
) -> Penalties:
    """`sparsities` are the levels of the lasting terms. An offer of None is padding."""
    lasting, lasting_shared = _of_lasting(tariff, trend, np.array(sparsities))
    if cheap_line and lasting[1:2].sum() < np.inf:
        lasting[1:2] = np.minimum(lasting[1:2], UNSOUGHT_PENALTY + 2 * math.log(tariff.columns))
    of_known, _ = _of_changes(tariff, known)
    changing, changing_shared = _of_changes(tariff, changes)
    shared = np.concatenate([lasting_shared, np.zeros(of_known.size), changing_shared.ravel()])
    return Penalties(np.append(lasting, of_known), changing, shared)


def _of_lasting(tariff: Tariff, trend: Trend, sparsities: np.ndarray) -> tuple[Floats, Floats]:
    """Return what each column pays for each term, and what the term pays itself."""
    levels = tariff.steady_levels
    if tariff.is_regression:  # a drift of all the coefficients pays what their change does
        per_column = np.zeros(len(sparsities))
        drift = levels.critical_values[ALL] / (tariff.columns * tariff.kinds)
        per_column[tariff.kinds :] = drift if trend.highest else np.inf
        return per_column, np.zeros(len(sparsities))
    per_column, shared = levels.thresholds[sparsities], levels.shared_penalties[sparsities]
    per_column[2 : DEGREE + 1] *= CURVE_SHARE
    per_column[FIRST_HARMONIC] *= SEASON_SHARE
    per_column[: trend.lowest + 1] = shared[: trend.lowest + 1] = 0
    per_column[trend.highest + 1 : DEGREE + 1] = np.inf
    return per_column, shared


def _of_changes(tariff: Tariff, offers: tuple[Offer | None, ...]) -> tuple[Floats, Floats]:
    """Return the same as (changes, kinds)."""
    levels = tariff.levels
    per_column, shared = np.zeros((2, len(offers), tariff.kinds))
    for own, own_shared, offer in zip(per_column, shared, offers, strict=True):
        if offer is None:
            own[:] = np.inf
            continue
        if tariff.is_regression:  # all the coefficients change, for one penalty
            own_shared[:] = levels.critical_values[ALL] / tariff.kinds
        else:
            sparsities = np.array(offer.sparsities)
            own[:] = levels.thresholds[sparsities]
            own_shared[:] = levels.shared_penalties[sparsities]
            own[BEND:] += BEND_PENALTY * (sparsities[BEND:] == ONE) if offer.may_bend else np.inf
            own[STEP] += 0 if tariff.steps else np.inf
        own_shared[STEP] += ramp_penalty(levels) * offer.is_ramp
        if offer.is_forced:
            own[leading_kind(tariff.steps)] = 0
    return per_column, shared


def leading_kind(steps: bool) -> int:
    """Return the term that a change has if it must have one."""
    return STEP if steps else BEND


def ramp_penalty(levels: Levels) -> float:
    """Return the extra penalty of a ramp over a step, for the search of its second end."""
    return levels.penalty
