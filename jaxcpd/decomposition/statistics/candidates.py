"""The gain of every new change of a mean, and of every move of an old one, all at once.

Let Q be the precision matrix of the noise, Z the terms so far, G = (Z'QZ)^-1 and r the residual.
Adding a term c gains

    (c'Qr)^2 / (c'Qc - c'QZ G Z'Qc) / variance.

Sums of Q[Z, r] from each row on are these inner products for a step at that row.
"""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.autoregression import whiten_transposed
from jaxcpd.decomposition.statistics.evidence import summed
from jaxcpd.decomposition.statistics.least_squares import Solution
from jaxcpd.decomposition.statistics.model import (
    BEND,
    STEP,
    Candidates,
    Changes,
    Rows,
    Spacing,
    nearest_changes,
)
from jaxcpd.decomposition.statistics.ramps import ramp_gains, rival_shapes
from jaxcpd.stats.along_time import (
    lags,
    leads,
    namespace,
    padded,
    remaining_sums,
)

UNEXPLAINED = 1e-8  # a candidate with less of its energy left is a copy of the terms so far


class Products(NamedTuple):
    """Inner products under Q, for a candidate of each kind at each row."""

    terms: AnyArray  # (columns, kinds, terms, rows): c'QZ
    residual: AnyArray  # (columns, kinds, rows): c'Qr
    energy: AnyArray  # c'Qc


def mean_candidates(
    rows: Rows,
    changes: Changes,
    spacing: Spacing,
    solution: Solution,
    white: AnyArray,
    filter: AnyArray,
    weights: AnyArray,
) -> Candidates:
    """Return the gain of each addition, move and new shape. `white` is the whitened [Z, r]."""
    xp = namespace(white)
    inner = _products(rows, whiten_transposed(filter, white * weights[:, None]), filter, weights)
    projected = solution.inverse[:, None] @ inner.terms
    left = inner.energy - (projected * inner.terms).sum(axis=2)
    additions = _gain(inner.residual, left, inner, solution)
    # An addition also lowers the variance, which counts in a short series.
    residual_df = (weights > 0).sum(axis=1) - solution.kept.sum(axis=1)
    additions /= xp.maximum(1 - additions / xp.maximum(residual_df, 1)[:, None, None], 0.01)
    if len(changes.start) == 0:
        return Candidates.without_moves(summed(additions), rows, changes)

    nearest, _ = nearest_changes(changes, len(rows.time))
    own_terms = rows.steady_terms + rows.kinds * nearest + xp.arange(rows.kinds)[:, None]
    moves = _moves(inner, projected, left, solution, own_terms)
    shapes = rival_shapes(changes, rows, spacing)
    heights = solution.coefficients[:, rows.steady_terms :: rows.kinds]
    steps = inner.residual[:, STEP]
    reshapes = ramp_gains(steps, heights, solution.variance, changes, shapes, filter, weights)
    return Candidates(summed(additions), moves.sum(axis=(0, 1)), shapes, reshapes)


def _products(rows: Rows, weighted: AnyArray, filter: AnyArray, weights: AnyArray) -> Products:
    """`weighted` is Q[Z, r], as (columns, terms + 1, rows)."""
    xp, time = namespace(weighted), rows.time
    previous = xp.concatenate([time[:1], time[:-1]])
    carriers = [xp.ones_like(time)]
    knots = [0 * time]
    sums = [remaining_sums(weighted)]
    if rows.kinds > BEND:
        carriers.append(time)
        knots.append(previous)
        sums.append(remaining_sums(sums[STEP] * (time - previous)))
    products = xp.stack(sums, axis=1)
    energies = _energies(xp.stack(carriers), xp.stack(knots), filter, weights)
    return Products(products[:, :, :-1], products[:, :, -1], energies)


def _gain(product: AnyArray, left: AnyArray, inner: Products, solution: Solution) -> AnyArray:
    """`left` is the candidate's energy that the other terms do not explain."""
    xp = namespace(left)
    left = xp.where(left > UNEXPLAINED * inner.energy, left, xp.inf)
    return product**2 / left / solution.variance[..., None]


def _moves(
    inner: Products, projected: AnyArray, left: AnyArray, solution: Solution, own_terms: AnyArray
) -> AnyArray:
    """Return the gain of putting each candidate in the place of an old term.

    `own_terms` (kinds, rows) names that term. Columns that lack it gain nothing by its move.
    """
    xp = namespace(left)
    # Taking a term out gives its part back to the residual and to the candidate.
    shared = xp.take_along_axis(projected, own_terms[None, :, None], axis=2)[:, :, 0]
    is_kept = solution.kept[:, own_terms]
    diagonal = xp.diagonal(solution.inverse, axis1=1, axis2=2)[:, own_terms]
    ratio = shared / xp.where(is_kept, diagonal, xp.inf)
    product = inner.residual + ratio * solution.coefficients[:, own_terms]
    return is_kept * _gain(product, left + ratio * shared, inner, solution)


def _energies(carriers: AnyArray, knots: AnyArray, filter: AnyArray, weights: AnyArray) -> AnyArray:
    """Return c'Qc for c[t] = (carrier[t] - knot[s]) * (t >= s), for each row s.

    The filter meets only part of c in its first few rows, so those are summed one by one.
    """
    weights, n, order = weights[:, None], weights.shape[1], filter.shape[1] - 1
    later_weights = leads(weights, order)
    earlier_carriers = lags(carriers[None], order)
    filtered, response, energy = 0.0, 0.0, 0.0
    for k in range(order + 1):
        coefficient = filter[:, k, None, None]
        filtered = filtered + coefficient * earlier_carriers[k]
        response = response + coefficient
        if k < order:
            ahead = padded(filtered, 0, k)[..., k:]
            energy = energy + later_weights[k] * (ahead - response * knots) ** 2

    def settled(x: AnyArray) -> AnyArray:
        return padded(remaining_sums(weights * x), 0, order)[..., order : order + n]

    offset = response * knots
    return energy + settled(filtered**2) - 2 * offset * settled(filtered) + offset**2 * settled(1)
