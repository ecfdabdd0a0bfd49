"""Features of single rows and of pairs of rows, made from normal scores."""

import numpy as np

from jaxcpd.arrays import Floats

MOST_PAIRED = 32  # columns; of more, the leading components stand in
COMPONENTS = 16
MOST_LAGGED = 128
LAGS = (1, 2)
WAVES = np.arange(2, 8)  # the first is the level's
SAMPLED_ROWS = 500


def leading(scores: Floats, count: int) -> Floats:
    """Return up to `count` columns as they are, or so many principal components of more."""
    if scores.shape[1] <= count:
        return scores
    sample = scores[:: -(-len(scores) // SAMPLED_ROWS)]
    if sample.shape[1] <= len(sample):
        return unit(scores @ np.linalg.eigh(sample.T @ sample)[1][:, -count:])
    return unit(scores @ (sample.T @ np.linalg.eigh(sample @ sample.T)[1][:, -count:]))


def sizes(scores: Floats) -> Floats:
    return abs(scores)


def pairs(scores: Floats) -> Floats:
    """Return how each pair of columns agrees."""
    z = scores if scores.shape[1] <= MOST_PAIRED else leading(scores, COMPONENTS)
    one, other = np.triu_indices(z.shape[1], 1)
    return _agreement(z[:, one], z[:, other])


def lags(scores: Floats) -> Floats:
    """Return how each column agrees with its own past."""
    z = scores if scores.shape[1] <= MOST_LAGGED else leading(scores, COMPONENTS)
    return np.hstack([_agreement(z, np.roll(z, lag, axis=0)) for lag in LAGS])


def waves(scores: Floats) -> Floats:
    """Return cosines of the ranks, a basis for any density as in Neyman's smooth test."""
    from scipy.special import ndtr  # slow to import

    z = scores if scores.shape[1] <= MOST_PAIRED else leading(scores, COMPONENTS)
    return np.cos(ndtr(z)[:, :, None] * (np.pi * WAVES).astype(z.dtype)).reshape(len(z), -1)


def unit(features: Floats) -> Floats:
    """Centre and scale each column; one that barely varies becomes 0."""
    centred = features - features.mean(axis=0, dtype=np.float64).astype(features.dtype)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(features))
    return centred / np.where(spread > 1e-4, spread, np.inf)


def _agreement(a: Floats, b: Floats) -> Floats:
    """A product that no common scale can move, so that a changing spread leaves it alone."""
    return a * b / (a * a + b * b + 1e-12)
