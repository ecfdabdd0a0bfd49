"""Series that wander. No test tells their changes from drift, but people still mark their turns."""

import math

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.decomposition.decompose import Decomposition
from jaxcpd.decomposition.findings import Finding, in_order
from jaxcpd.search.lines import Lines, best_lines

# Of a column's variance about one line, which a cut must explain. Set on the economic series of
# benchmarks/detect.py.
CUT_SHARE = 0.08
SHORTEST = 4  # rows in a segment


def wanders(parts: Decomposition) -> bool:
    return 2 * int(parts.noise.wanders.sum()) > len(parts.used)


def _seasonal_variance(parts: Decomposition) -> Floats:
    if parts.season is None:
        return np.zeros(parts.adjusted.shape[1])
    return (parts.adjusted * (parts.season - 1) if parts.multiplies else parts.season).var(axis=0)


def with_cuts(parts: Decomposition, time: Floats, min_size: int) -> Decomposition:
    """Add untested changes, where least-squares lines fit much better than one."""
    columns = parts.used
    rows = np.arange(len(time)) if parts.weights is None else np.flatnonzero(parts.weights)
    n, time, lines = len(rows), time[rows], Lines(time[rows])
    values = lines.residuals(parts.adjusted[np.ix_(rows, columns)], np.array([0, n]))
    # A turn is judged beside all that the eye sees, so a slight drift under a season gets no cut.
    values /= np.sqrt((values**2).mean(axis=0) + _seasonal_variance(parts)[columns]) + 1e-300
    penalty = max(CUT_SHARE * n, 2 * math.log(n)) * len(columns)
    size = max(min_size, SHORTEST)
    points = best_lines(values, time, penalty, size, also=rows.searchsorted(parts.points).tolist())

    bounds = np.array([0, *points, n])
    savings, slopes = lines.savings(values, bounds), lines.slopes(values, bounds)
    fitted = values - lines.residuals(values, bounds)
    durations = time[bounds[1:] - 1] - time[bounds[:-1]]

    def cut(k: int) -> Finding:
        # Compare the gap between the two lines with how far they part over the shorter side.
        row, strongest = int(rows[points[k]]), savings[k].argmax()
        jump = abs(fitted[points[k], strongest] - fitted[points[k] - 1, strongest])
        parting = abs(slopes[k + 1, strongest] - slopes[k, strongest]) * durations[k : k + 2].min()
        return Finding(
            start=row,
            end=row,
            row=row,
            p_value=math.nan,
            score=savings[k].sum() / 2,
            is_step=bool(jump >= parting / 4),
            is_bend=bool(parting > jump),
            columns=columns[savings[k] >= savings[k, strongest] / 4],
        )

    def is_new(cut: Finding) -> bool:
        return not any(x.start - size < cut.row < x.end + size for x in parts.changes)

    changes = in_order(parts.changes, list(filter(is_new, map(cut, range(len(points))))))
    return parts._replace(changes=changes, noise=parts.noise._replace(degree=1))
