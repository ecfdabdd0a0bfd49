"""What a Result says about the changes once they are found."""

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.methods.esac.blocks import ColumnBlocks
from jaxcpd.methods.esac.sums import LevelSums
from jaxcpd.search.splits import Splits
from jaxcpd.stats.cumulative import cusum_weights
from jaxcpd.stats.esac import excess, penalised

ROWS_PER_CHANGE = 8  # of p numbers, while the evidence is worked out


def explain(
    changes: Splits, sums: LevelSums, testing: Floats, paper: Floats
) -> tuple[Ints, list[Ints]]:
    """Return each change's sparsity level, and the columns over that level's cut."""
    if len(changes) == 0:
        return np.empty(0, np.int64), []
    p, placement = sums.blocks.p, sums.blocks.placement
    work = f"The result, with {len(changes):,} changes in {p:,} columns,"
    with placement.devices.sharing_errors():
        size = 8 * ROWS_PER_CHANGE * len(changes) * p
        placement.memory.require(size, work, "Use a stricter threshold")
    series = sums.series_at(changes.start)
    prefix = sums.blocks.at_rows(np.stack([changes.start, changes.split, changes.end]))
    weights = cusum_weights(changes.split - changes.start, changes.end - changes.split)
    squares = np.einsum("ki,kij->ij", weights, prefix) ** 2
    rules = zip(sums.cuts[series].T[1:, :, None], sums.centres[series].T[1:, :, None], strict=True)
    sparse = [excess(squares, cut, centre, np).sum(axis=1) for cut, centre in rules]
    dense = squares.sum(axis=1) - sums.active[series]
    scores = penalised(np.column_stack([dense, *sparse]), testing[series])
    # A test's penalties grow too slowly with t to choose among the levels that reject: they
    # would favour a low cut, which lets noise columns in. The paper's penalties are made for it.
    merit = scores - (paper - testing).clip(min=0)[series]
    rejects = (scores > 0) | (scores == scores.max(axis=1, keepdims=True))
    levels = np.where(rejects, merit, -np.inf).argmax(axis=1)
    over_cut = squares > sums.cuts[series, levels, None]
    over_cut[levels == 0] = sums.blocks.scales[series[levels == 0]] > 0
    return levels, [np.flatnonzero(row) for row in over_cut]


def fit_segments(blocks: ColumnBlocks, bounds: Ints, series: Ints) -> tuple[Floats, Floats]:
    """Return each segment's mean, and half its sum of squared residuals in noise units."""
    lengths = np.diff(bounds)
    shifts = np.diff(blocks.at_rows(bounds), axis=0) / lengths[:, None]
    scales = blocks.scales[series]
    means = blocks.centres[series] + scales * shifts
    squares = np.add.reduceat(blocks.row_squares, bounds[:-1])
    residual = squares - lengths * np.einsum("ij,ij->i", shifts, shifts)
    # Beside a huge change that difference cancels, so those segments are summed directly.
    for i in np.flatnonzero(residual < blocks.placement.eps**0.4 * squares):
        means[i], residual[i] = blocks.fit_directly(series[i], bounds[i], bounds[i + 1])
    return means, residual / 2
