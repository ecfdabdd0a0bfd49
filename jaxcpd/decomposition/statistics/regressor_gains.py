"""The gains of changes in a regression, whose coefficients change together."""

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.evidence import summed
from jaxcpd.decomposition.statistics.least_squares import Solution, joint_gains
from jaxcpd.decomposition.statistics.model import Candidates, Changes, Rows, nearest_changes
from jaxcpd.stats.along_time import TINY, namespace, padded, running_sums

LARGEST_LOSS = 16.0  # of one row, in variances, so that an outlier pulls no change to itself


def with_joint_gains(solution: Solution, regressors: int) -> Solution:
    """Give each term of a change the gain of all its terms together."""
    xp = namespace(solution.gains)
    groups = xp.arange(solution.gains.shape[1]).reshape(-1, regressors)
    return solution._replace(gains=xp.repeat(joint_gains(solution, groups), regressors, axis=1))


def regression_candidates(
    rows: Rows,
    changes: Changes,
    solution: Solution,
    white: AnyArray,
    residuals: AnyArray,
    weights: AnyArray,
) -> Candidates:
    """`white` is the whitened [Z, r], and the `residuals` still have their spikes."""
    starts = padded(namespace(weights).concatenate([rows.known, changes.start]), 0, 1)
    additions = _score_tests(starts, white[:, : rows.kinds], white[:, -1], weights)
    additions = summed((additions / solution.variance)[:, None])
    candidates = Candidates.without_moves(additions, rows, changes)
    if len(changes.start) == 0:
        return candidates
    return candidates._replace(moves=_moves(rows, changes, solution, residuals, weights))


def _score_tests(
    starts: AnyArray, regressors: AnyArray, innovations: AnyArray, weights: AnyArray
) -> AnyArray:
    """Test for a change at each row within its segment, taking the regressors as orthogonal."""
    xp, n = namespace(weights), weights.shape[1]
    scores = padded(running_sums(regressors * (weights * innovations)[:, None]), 1, 0)
    energies = padded(running_sums(regressors**2 * weights[:, None]), 1, 0)
    row, starts = xp.arange(n), xp.where(starts > 0, starts, n)[:, None]
    first = xp.where(starts <= row, starts, 0).max(axis=0)
    end = xp.where(starts > row, starts, n).min(axis=0)
    before = energies[..., :n] - energies[..., first]
    after = energies[..., end] - energies[..., :n]
    information = before * after / (before + after + TINY)
    information = xp.where(information > 1e-9 * (before + after), information, xp.inf)
    return ((scores[..., :n] - scores[..., first]) ** 2 / information).sum(axis=1)


def _moves(
    rows: Rows, changes: Changes, solution: Solution, residuals: AnyArray, weights: AnyArray
) -> AnyArray:
    """Compare each row's loss under the fits on the two sides of the nearest change."""
    xp, (p, n) = namespace(weights), weights.shape
    nearest, is_after = nearest_changes(changes, n)
    effects = solution.coefficients.reshape(p, -1, rows.kinds)[
        :, rows.steady_terms // rows.kinds + nearest
    ]
    side = 2 * is_after - 1
    on_other_side = residuals + side * (effects * rows.regressors.T).sum(axis=2)

    def loss(x: AnyArray) -> AnyArray:
        return xp.minimum(weights * x**2 / solution.variance, LARGEST_LOSS)

    saved = (side * (loss(residuals) - loss(on_other_side))).sum(axis=0)
    return running_sums(saved) - saved
