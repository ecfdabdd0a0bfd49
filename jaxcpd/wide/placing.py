"""A change is placed on a row, in the one series that its columns make together."""

import numpy as np

from jaxcpd.arrays import Floats

ALONE_RATIO, OTHER_WINDOWS = 1.8, 8  # over the largest of at least so many others


def step_gains(values: Floats, weights: Floats) -> Floats:
    """Return the sum of squares that a rise explains at each of the rows from 1 on."""
    total, before = weights.sum(), weights.cumsum()[:-1]
    sums = (weights * (values - weights @ values / total)).cumsum()[:-1]
    return np.minimum(sums, 0) ** 2 * total / (before * (total - before))


def hinge_gains(values: Floats, weights: Floats, beside_a_line: bool) -> Floats:
    """Return what max(t - row + 1, 0) explains beside a level, or beside a line too."""
    time = np.arange(len(values)) / len(values)
    basis = _orthonormal(weights, 1 + beside_a_line)
    values = values - basis.T @ (basis @ (weights * values))

    def from_each_row(x: Floats) -> Floats:
        return x[..., ::-1].cumsum(axis=-1)[..., ::-1][..., 1:]

    def with_hinges(x: Floats) -> Floats:
        return from_each_row(weights * time * x) - time[:-1] * from_each_row(weights * x)

    squares = with_hinges(time) - time[:-1] * with_hinges(np.ones_like(time))
    left = squares - (with_hinges(basis) ** 2).sum(axis=0)
    return with_hinges(values) ** 2 / np.maximum(left, 1e-6 * squares + 1e-300)


def _orthonormal(weights: Floats, count: int) -> Floats:
    """Return the first polynomials in time, as rows."""
    roots = np.sqrt(weights)[:, None]
    powers = np.vander(np.linspace(-1, 1, len(weights)), count, increasing=True)
    return (np.linalg.qr(powers * roots)[0] / roots).T


def is_step(values: Floats, weights: Floats, gain: float) -> bool:
    """Tell whether a step of this gain beats a line, and any slope that starts or ends nearby."""
    if len(values) <= 2:
        return True
    slopes = (hinge_gains(values[::way], weights[::way], False).max() for way in (1, -1))
    return gain > max(slopes)


def is_bend(values: Floats, weights: Floats, gain: float) -> bool:
    """Tell whether a bend of this gain beats a parabola, and a step beside a line."""
    basis = _orthonormal(weights, 3)
    coefficients = basis @ (weights * values)
    about_line = values - coefficients[:2] @ basis[:2]
    total, before = weights.sum(), weights.cumsum()[:-1]
    left = before * (total - before) / total - (weights * basis[1]).cumsum()[:-1] ** 2
    steps = (weights * about_line).cumsum()[:-1] ** 2 / np.maximum(left, 1e-9)
    return gain > max(coefficients[2] ** 2, steps.max())


def stands_alone(series: Floats, row: int, width: int) -> bool:
    """Tell whether the contrast at this row dwarfs all of the series' others of its width."""
    sums = np.append(0, series.cumsum())
    sizes = abs(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width])
    is_near = abs(np.arange(len(sizes)) + width - row) <= width
    if np.count_nonzero(~is_near) < OTHER_WINDOWS * width or not is_near.any():
        return False
    return bool(sizes[is_near].max() > ALONE_RATIO * sizes[~is_near].max())


def lasts(series: Floats, row: int, start: int, end: int, others: list[int], longest: int) -> bool:
    """Tell whether the rise in the window start:end outlasts a spike of the `longest` rows.

    The medians on its two sides must show half of it. They end at the `others`, unless those are
    so near that they belong to the same event.
    """
    edges = np.array([0, *(other for other in others if abs(other - row) > longest), len(series)])
    after = edges.searchsorted(row)
    first = max(min(start, row - 2 * longest - 1), edges[after - 1])
    last = min(max(end, row + 2 * longest + 1), edges[after])
    rise = series[row:end].mean() - series[start:row].mean()
    return longest == 0 or np.median(series[row:last]) - np.median(series[first:row]) > rise / 2
