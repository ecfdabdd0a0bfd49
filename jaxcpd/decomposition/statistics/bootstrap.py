"""The gains of a step in noise like the series' own, by the wild bootstrap of blocks."""

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.autoregression import whiten
from jaxcpd.decomposition.statistics.evidence import summed
from jaxcpd.decomposition.statistics.model import Columns, Estimates, Rows, as_scores
from jaxcpd.inference.resampling import flipped_gains
from jaxcpd.stats.along_time import TINY, namespace, padded, running_sums

BLOCKS, DRAWS = 48, 128


def bootstrap_statistics(
    rows: Rows,
    columns: Columns,
    estimates: Estimates,
    residuals: AnyArray,
    variance: AnyArray,
    signs: AnyArray,
) -> AnyArray:
    """Return the (levels, draws, splits) of a fit's innovations, split at each edge of a block."""
    xp, count = namespace(residuals), rows.count
    roots = xp.sqrt(columns.weights * estimates.precision / variance[:, None])
    edges = xp.arange(BLOCKS + 1) * count // BLOCKS
    observed = xp.maximum((columns.weights > 0).sum(axis=1, keepdims=True), 1)
    scores = as_scores(rows, roots * whiten(estimates.filter, residuals) / xp.sqrt(observed))
    blocks = xp.diff(padded(running_sums(scores), 1, 0)[:, edges], axis=1)
    return summed(flipped_gains(blocks, edges[1:-1] / count, signs))


def studentised_sums(blocks: AnyArray, shares: AnyArray, signs: AnyArray) -> AnyArray:
    """Return the (draws, splits) sums of the gains of independent (features, blocks), as z-scores.

    The first draw is the data itself. The others give each split its mean and its deviation.
    """
    sums = flipped_gains(blocks, shares, signs).sum(axis=0)
    mean, deviation = sums[1:].mean(axis=0), sums[1:].std(axis=0)
    return (sums - mean[None]) / (deviation[None] + TINY)
