"""Each column's variance at a width, from its own contrasts and from the other columns.

Long windows are few. So the growth of the variance from one width to the next is predicted by a
regression across the columns, on their growth at shorter widths. How much the columns disagree
says how many degrees of freedom the prediction is worth, as in Smyth's moderated t.

These steps are small, so a CPU runs them on NumPy's arrays.
"""

import math
from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace, scanned
from jaxcpd.wide.statistics.contrasts import Noise
from jaxcpd.wide.statistics.scan import SQUARE_CLIP, Variances

NEGLIGIBLE = 1e-9
SMALLEST_VARIANCE = 0.01  # in a column's units
FEWEST_DEGREES = 2.5  # for a column to inform the others
END_DEGREES = 0.8  # that the first and last windows add, since they overlap others on one side only
# Growth is that of the logarithm of the variance, and an error is the variance of a growth.
STEEPEST = 3.0
LEAST_ERROR, FIRST_ERROR = 0.0005, 0.05
RIDGE = 4.0, 10.0, 10.0  # on the regression's constant and its two slopes
PLAIN_EVIDENCE, PLAIN_GROWTH = 16.0, 0.05
UNLIKE_SQUARE = 6.0  # the squared z-score of a variance, from which its column leaves the others
OWN_CLIP = 8.0  # expected variances, that a column's largest square counts for


class Chain(NamedTuple):
    """What the shorter widths have shown of each column."""

    variance: AnyArray
    error: AnyArray  # the variance of its logarithm
    growth: AnyArray
    earlier_growth: AnyArray
    disagreement: AnyArray  # among the columns, about that growth: one number


class Prediction(NamedTuple):
    growth: AnyArray
    error: AnyArray
    disagreement: AnyArray


def moderated(
    own: Variances, is_peer: AnyArray, redundancy: AnyArray, is_bend: AnyArray, restarts: AnyArray
) -> Noise:
    """Return the noise at every level. Each learns from the one before, unless it `restarts`."""
    xp = namespace(own.seen)
    start, first = _first(Variances(*(field[0] for field in own)))

    def step(chain: Chain, level: tuple[AnyArray, ...]) -> tuple[Chain, Noise]:
        *of_level, redundancy, is_bend, restarts = level
        chain = Chain(*(xp.where(restarts, *pair) for pair in zip(start, chain, strict=True)))
        return _next(chain, Variances(*of_level), is_peer, redundancy, is_bend)

    later = scanned(step, start, tuple(x[1:] for x in (*own, redundancy, is_bend, restarts)), xp)
    return Noise(*(xp.concatenate([a[None], b]) for a, b in zip(first, later, strict=True)))


def _first(own: Variances) -> tuple[Chain, Noise]:
    """Start at the shortest width, where each column has contrasts enough."""
    xp = namespace(own.seen)
    variance = xp.maximum(own.seen, SMALLEST_VARIANCE)
    degrees = xp.broadcast_to(xp.maximum(own.degrees, 1), variance.shape)
    none, disagreement = xp.zeros_like(variance), xp.asarray(FIRST_ERROR, variance.dtype)
    chain = Chain(variance, 2 / degrees, none, none, disagreement)
    return chain, Noise(variance, degrees, SQUARE_CLIP * variance, variance)


def _next(
    chain: Chain, own: Variances, is_peer: AnyArray, redundancy: AnyArray, is_bend: AnyArray
) -> tuple[Chain, Noise]:
    """Go on to the next width. A factor `is_peer` to no column, and learns nothing from them."""
    xp = namespace(own.seen)
    degrees = xp.maximum(own.degrees, 1)
    floor = xp.maximum(math.exp(-STEEPEST) * chain.variance, SMALLEST_VARIANCE)
    seen = xp.maximum(own.seen, floor)
    # One change adds its largest square to about one degree of freedom, and a bend to more.
    share = (1 + is_bend / 2).astype(seen.dtype) / degrees
    largest = xp.minimum(own.largest, SQUARE_CLIP * seen)
    rest = xp.maximum(seen - share * largest, 0)

    def counted(limit: AnyArray) -> AnyArray:
        return xp.minimum(rest + share * xp.minimum(largest, limit), seen)

    likely = chain.variance * xp.exp(xp.maximum(chain.growth, 0))
    tamed = own._replace(seen=xp.maximum(counted(SQUARE_CLIP * likely), floor))
    growth, error, disagreement = _predicted(chain, tamed, is_peer, redundancy, is_bend)

    # A column is unlike the others if it has more variance even without its largest change.
    surplus = xp.maximum(xp.log(rest / chain.variance + NEGLIGIBLE) - growth, 0)
    error = xp.clip(surplus**2 - UNLIKE_SQUARE * 2 / degrees, error, STEEPEST**2)

    expected, worth = chain.variance * xp.exp(growth), 2 / (error + chain.error)
    own_limit = xp.minimum(largest, OWN_CLIP * expected * xp.exp(2 * xp.sqrt(error)))
    total_degrees = worth + own.degrees
    variance = (worth * expected + own.degrees * counted(own_limit)) / total_degrees
    variance = xp.maximum(variance, SMALLEST_VARIANCE)

    # Of the surprise, only the part that the shorter widths' error does not explain is growth.
    growth += xp.log(variance / expected) * error / (error + chain.error)
    two_shorter = chain.variance * xp.exp(xp.maximum(-chain.growth, 0))
    noise = Noise(variance, total_degrees, own_limit, xp.maximum(variance, two_shorter))
    return Chain(variance, 2 / total_degrees, growth, chain.growth, disagreement), noise


def _predicted(
    chain: Chain, own: Variances, is_peer: AnyArray, redundancy: AnyArray, is_bend: AnyArray
) -> Prediction:
    xp = namespace(own.seen)
    degrees = xp.maximum(own.degrees + END_DEGREES, 1)
    # These are the variance and the bias of the logarithm of a chi-square over its degrees.
    sampling = 2 / degrees + 2 / degrees**2 + 1 / degrees**3
    observed = xp.log(own.seen / chain.variance + NEGLIGIBLE) + 1 / degrees + 1 / (4 * degrees**2)
    counts = (is_peer & (own.degrees >= FEWEST_DEGREES)).astype(own.seen.dtype) / redundancy
    is_blind, weights = ~counts.any(), counts / (sampling + 0.02)
    persisting = xp.maximum(chain.growth, 0)  # a variance that has grown goes on growing
    design = xp.stack([xp.ones_like(observed), chain.growth, chain.earlier_growth])
    fit, fit_error, square = _ridge_regression(design, observed - persisting, weights, counts)

    # Few columns, or few windows, say little, so the width before then has its say.
    peers = counts.sum() + NEGLIGIBLE
    by_chance = (counts * sampling).sum() / peers
    excess = xp.maximum(square - by_chance * (1 + xp.sqrt(3 / peers)), 0)
    trust = peers / (peers + 3 + 30 * by_chance)
    disagreement = trust * excess + (1 - trust) * chain.disagreement

    # White, independent columns stay white unless the table plainly says otherwise. A weak step
    # in all of them would pass for growth.
    has_grown = (is_peer * persisting).sum() > PLAIN_GROWTH * is_peer.sum()
    is_plain = weights @ (persisting + fit) ** 2 > PLAIN_EVIDENCE
    is_fitted = (has_grown | is_plain | is_bend) & ~is_blind
    growth = persisting + xp.where(is_fitted & is_peer, fit, 0)
    error = LEAST_ERROR + disagreement + xp.where(is_fitted, fit_error, 0)
    error += (persisting / 5) ** 2 * xp.where(is_blind, 4, 1).astype(error.dtype)
    alone = FIRST_ERROR + (chain.growth / 2) ** 2  # a factor has only itself to go by
    error = xp.where(is_peer, error, alone)
    return Prediction(xp.clip(growth, -STEEPEST, STEEPEST), error, disagreement)


def _ridge_regression(
    design: AnyArray, observed: AnyArray, weights: AnyArray, counts: AnyArray
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the fit, its variance, and the residuals' winsorised mean square."""
    xp, shares = namespace(design), counts / (counts.sum() + NEGLIGIBLE)
    ridge = xp.diag(xp.asarray(RIDGE, design.dtype))
    values, vectors = xp.linalg.eigh((design * weights) @ design.T + ridge)
    covariance = vectors / values @ vectors.T  # an inverse by pivots would be a loop on a GPU
    fit = covariance @ (design @ (weights * observed)) @ design
    sizes = abs(observed - fit)
    spread = math.sqrt(math.pi / 2) * shares @ sizes
    variance = (covariance @ design * design).sum(axis=0)
    return fit, variance, shares @ xp.minimum(sizes, 3 * spread) ** 2
