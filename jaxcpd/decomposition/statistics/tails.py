"""What a term's gain is worth where the noise has heavier tails than a Gaussian's."""

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.least_squares import Solution
from jaxcpd.stats.along_time import TINY, namespace, weighted_mean

FEWEST_DEGREES = 3.0  # of freedom: tails as heavy as still have a variance


def discounted_gains(
    solution: Solution, white: AnyArray, weights: AnyArray, residual_df: AnyArray
) -> AnyArray:
    """Turn each gain from a squared Student's t into a chi-square. `white` is the whitened [Z, r].

    A term that rests on m rows inherits 1/m of their excess kurtosis, which a t with about
    6 m / kurtosis degrees of freedom matches. So one jump in heavy tails counts for little.
    """
    xp, observed = namespace(white), 1.0 * (weights > 0)
    influence = (solution.inverse @ white[:, :-1]) ** 2 * weights[:, None]
    concentration = (influence**2).sum(axis=2) / (influence.sum(axis=2) ** 2 + TINY)  # 1 / m
    squares = weights * white[:, -1] ** 2 / solution.variance
    kurtosis = xp.maximum(weighted_mean(squares**2, observed) - 3, 0)
    degrees = xp.minimum(FEWEST_DEGREES + 6 / (kurtosis * concentration + 1e-9), residual_df)
    return (degrees - 0.5) * xp.log1p(solution.gains / degrees)
