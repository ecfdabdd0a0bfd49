"""What a Result says about the changes once they are found."""

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.methods.esac.levels import Columns, Levels
from jaxcpd.runtime.placement import LARGEST_ROUNDING
from jaxcpd.search.splits import Splits
from jaxcpd.stats.cumulative import cusum_weights
from jaxcpd.stats.esac import excess, penalised

ROWS_PER_CHANGE = 8  # of p numbers, while the evidence is worked out


def explain(
    changes: Splits, columns: Columns, tables: Levels, testing: Floats, paper: Floats
) -> Ints:
    """Return each change's sparsity level."""
    if len(changes) == 0:
        return np.empty(0, np.int64)
    p, placement = columns.scales.shape[1], columns.placement
    work = f"The result, with {len(changes):,} changes in {p:,} columns,"
    with placement.devices.sharing_errors():
        size = 8 * ROWS_PER_CHANGE * len(changes) * p
        placement.memory.require(size, work, "Use a stricter threshold")
    series = tables.series_at(changes.start)
    prefix = columns.at_rows(np.stack([changes.start, changes.split, changes.end]))
    weights = cusum_weights(changes.split - changes.start, changes.end - changes.split)
    squares = np.einsum("ki,kij->ij", weights, prefix) ** 2
    rules = zip(
        tables.cuts[series].T[1:, :, None], tables.centres[series].T[1:, :, None], strict=True
    )
    sparse = [excess(squares, cut, centre, np).sum(axis=1) for cut, centre in rules]
    dense = squares.sum(axis=1) - tables.varying[series]
    scores = np.column_stack(penalised([dense, *sparse], testing[series].T))
    # A test's penalties grow too slowly with t to choose among the levels that reject: they
    # would favour a low cut, which lets noise columns in. The paper's penalties are made for it.
    merit = scores - (paper - testing).clip(min=0)[series]
    rejects = (scores > 0) | (scores == scores.max(axis=1, keepdims=True))
    return np.where(rejects, merit, -np.inf).argmax(axis=1)


def column_gains(means: Floats, lengths: Ints, scales: Floats, degrees: float) -> Floats:
    """Return the squared z-scores between consecutive segments; 0 in a constant column.

    Scales that were estimated with so many `degrees` of freedom get Wallace's correction.
    """
    steps = np.diff(means, axis=0) / np.where(scales > 0, scales, np.inf)
    squares = steps**2 / (1 / lengths[:-1] + 1 / lengths[1:])[:, None]
    return squares if degrees == np.inf else (degrees - 0.5) * np.log1p(squares / degrees)


def fit_segments(columns: Columns, bounds: Ints, series: Ints) -> tuple[Floats, Floats]:
    """Return each segment's mean, and half its sum of squared residuals in noise units."""
    lengths = np.diff(bounds)
    shifts = np.diff(columns.at_rows(bounds), axis=0) / lengths[:, None]
    scales = columns.scales[series]
    means = columns.centres[series] + scales * shifts
    squares = np.add.reduceat(columns.row_squares, bounds[:-1])
    residual = squares - lengths * np.einsum("ij,ij->i", shifts, shifts)
    # Beside a huge change that difference cancels, so those segments are summed directly.
    eps, is_wide = columns.placement.eps, columns.placement.accelerated
    tolerable = LARGEST_ROUNDING * is_wide  # there it takes a visit to the host
    for i in np.flatnonzero((residual < eps**0.4 * squares) & (eps * squares > tolerable)):
        means[i], residual[i] = columns.fit_directly(series[i], bounds[i], bounds[i + 1])
    return means, residual.clip(min=0) / 2
