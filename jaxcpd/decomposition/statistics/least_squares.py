"""Least squares with backward elimination, by Goodnight's sweep operator."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import TINY, namespace, padded, repeat_while
from jaxcpd.stats.elimination import sweep

COLLINEAR = 1e-11  # the share of a term's energy that the others must leave unexplained


class Solution(NamedTuple):
    coefficients: AnyArray  # (columns, terms); 0 for a term that is left out
    inverse: AnyArray  # (columns, terms, terms): of the Gram matrix of those that are kept
    kept: AnyArray
    gains: AnyArray  # what each term takes off the deviance, given the kept others
    effects: AnyArray  # its coefficient, also if it is left out
    variance: AnyArray  # (columns, 1)


def solve(gram: AnyArray, penalties: AnyArray, count: AnyArray, floor: AnyArray) -> Solution:
    """Fit all the terms, then drop the weakest while it gains less than its penalty.

    `gram` has the response last. A term with an infinite penalty is never fitted.
    """
    xp, size = namespace(gram), gram.shape[1] - 1
    terms, columns = xp.arange(size), xp.arange(len(gram))
    negligible = COLLINEAR * _diagonal(gram) + TINY

    def enter(state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        term, swept, kept = state
        has_room = kept.sum(axis=1) + 2 < count[:, 0]
        is_new = swept[:, term, term] > negligible[:, term]
        enters = is_new & (has_room | (term == 0)) & (penalties[term] < xp.inf)
        kept = kept | ((terms == term) & enters[:, None])
        return term + 1, sweep(swept, term + 0 * columns, enters, 1), kept

    def variance_of(swept: AnyArray, kept: AnyArray) -> AnyArray:
        residual_df = xp.maximum(count - kept.sum(axis=1, keepdims=True), 1)
        return xp.maximum(swept[:, -1:, -1], 0) / residual_df + floor

    def effects_of(swept: AnyArray, kept: AnyArray) -> AnyArray:
        pivots = xp.where(_diagonal(swept) > negligible, _diagonal(swept), xp.inf)
        return swept[:, -1, :-1] / xp.where(kept, 1, pivots)

    def gains_of(swept: AnyArray, kept: AnyArray) -> AnyArray:
        pivots = abs(_diagonal(swept))
        pivots = xp.where(kept | (pivots > negligible), pivots, xp.inf)
        return swept[:, -1, :-1] ** 2 / pivots / variance_of(swept, kept)

    def margins_of(swept: AnyArray, kept: AnyArray) -> AnyArray:
        return xp.where(kept, gains_of(swept, kept) - penalties, xp.inf)

    def leave(state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        swept, kept, margins = state
        weakest, leaves = margins.argmin(axis=1), margins.min(axis=1) < 0
        swept = sweep(swept, weakest, leaves, -1)
        kept = kept & ~((terms == weakest[:, None]) & leaves[:, None])
        return swept, kept, margins_of(swept, kept)

    nothing = xp.zeros((len(gram), size), bool)
    _, swept, kept = repeat_while(lambda x: x[0] < size, enter, (xp.int32(0), gram, nothing), xp)
    full = swept, kept, margins_of(swept, kept)
    swept, kept, _ = repeat_while(lambda x: (x[2] < 0).any(), leave, full, xp)
    inverse = -swept[:, :-1, :-1] * (kept[:, None] & kept[:, :, None])
    effects, gains = effects_of(swept, kept), gains_of(swept, kept)
    return Solution(effects * kept, inverse, kept, gains, effects, variance_of(swept, kept))


def joint_gains(solution: Solution, groups: AnyArray) -> AnyArray:
    """Return what each (groups, members) of the terms gains as a whole: b' V^-1 b."""
    xp, size = namespace(solution.inverse), groups.shape[1]
    covariance = solution.inverse[:, groups[:, :, None], groups[:, None]].reshape(-1, size, size)
    coefficients = solution.coefficients[:, groups].reshape(-1, size)
    last_row = padded(coefficients, 0, 1)[:, None]
    bordered = xp.concatenate(
        [xp.concatenate([covariance, coefficients[..., None]], 2), last_row], 1
    )

    def enter(state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        term, swept = state
        return term + 1, sweep(swept, xp.full(len(swept), term), swept[:, term, term] > 0, 1)

    _, swept = repeat_while(lambda x: x[0] < size, enter, (xp.int32(0), bordered), xp)
    return -swept[:, -1, -1].reshape(-1, len(groups)) / solution.variance


def _diagonal(gram: AnyArray) -> AnyArray:
    return namespace(gram).diagonal(gram, axis1=1, axis2=2)[:, :-1]
