"""Other shapes for each change, from a step to a wide ramp, and what each would gain."""

import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.model import Changes, Rows, Spacing
from jaxcpd.stats.along_time import TINY, leads, namespace, padded, running_sums

RAMP_SHARE = 0.1  # of the rows: the widest ramp. A slower rise is a trend between two bends.
WIDTHS = np.linspace(0, 1, 10)  # as powers of the widest
NUDGES = np.outer([1, -1], 2 ** np.arange(5)).ravel()  # of one end of a ramp, in rows


def rival_shapes(changes: Changes, rows: Rows, spacing: Spacing) -> Changes:
    """Return (changes, rivals): a ramp of each width, and the change with one end moved.

    A rival that would come too near to a neighbour is replaced by the change itself.
    """
    xp = namespace(changes.start)
    start = changes.start[:, None]
    end = changes.end[:, None]
    widest = xp.maximum(RAMP_SHARE * rows.count, 2)
    lengths = xp.round(widest ** WIDTHS[None]).astype(start.dtype) - 1
    before = xp.round(lengths / 2).astype(start.dtype)
    middle, nudges = (start + end + 1) // 2, NUDGES[None]
    starts = xp.hstack([middle - before, start + nudges, start + 0 * nudges])
    ends = xp.hstack([middle + lengths - before, end + 0 * nudges, end + nudges])

    previous = padded(changes.end, 1, 0)[:-1, None]
    following = padded(changes.start, 0, 1)[1:, None]
    earliest = xp.where(previous > 0, previous + spacing.inner, spacing.outer)
    latest = xp.where(following > 0, following - spacing.inner, rows.count - spacing.outer)
    fits = (start > 0) & (starts >= earliest) & (ends <= latest)
    fits &= (starts <= ends) & (ends - starts < widest)
    known = rows.known[:, None, None]
    is_clear = (known <= starts - spacing.outer) | (known >= ends + spacing.outer)
    fits &= (is_clear | (known == 0)).all(axis=0)
    return Changes(xp.where(fits, starts, start), xp.where(fits, ends, end))


def ramp_gains(
    step_products: AnyArray,
    heights: AnyArray,
    variance: AnyArray,
    changes: Changes,
    rivals: Changes,
    filter: AnyArray,
    weights: AnyArray,
) -> AnyArray:
    """Return what each of the (changes, rivals) shapes gains over the change's own, at its height.

    A ramp is the mean of the steps along it. The distance between two ramps then follows from the
    energies of the boxes between their steps, if the weights there are taken as even.
    """
    xp = namespace(filter)
    current = Changes(changes.start[:, None], changes.end[:, None])
    slots, order = xp.arange(len(changes.start))[:, None], filter.shape[1] - 1

    def mean_along(by_row: AnyArray, ramp: Changes) -> AnyArray:
        sums = padded(running_sums(by_row), 1, 0)
        return (sums[slots, ramp.end + 1] - sums[slots, ramp.start]) / ramp.width

    # The columns are summed first, each by the height of its step.
    squares = (heights**2 / variance).T
    products = (heights / variance).T @ step_products
    even_weights = squares @ weights / (squares.sum(axis=1, keepdims=True) + TINY)
    overlaps = squares @ xp.stack([(filter * x).sum(axis=1) for x in leads(filter, order)], axis=1)
    overlaps = padded(overlaps * xp.where(xp.arange(order + 1) > 0, 2, 1), 2, weights.shape[1])
    # Summed twice, these are the energies of boxes; twice more, of all the boxes between two ramps.
    table = running_sums(running_sums(running_sums(running_sums(overlaps))))

    def mean_box(a: Changes, b: Changes) -> AnyArray:
        outer = table[slots, abs(a.end - b.start + 1)] + table[slots, abs(b.end - a.start + 1)]
        inner = table[slots, abs(a.start - b.start)] + table[slots, abs(a.end - b.end)]
        return (outer - inner) / (a.width * b.width)

    both = Changes(xp.minimum(current.start, rivals.start), xp.maximum(current.end, rivals.end))
    distance = (
        mean_box(current, rivals) - (mean_box(current, current) + mean_box(rivals, rivals)) / 2
    )
    product = mean_along(products, rivals) - mean_along(products, current)
    return 2 * product - mean_along(even_weights, both) * distance
