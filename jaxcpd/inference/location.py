"""How sharply each change is located, from each row's loss under the fits on its two sides."""

from itertools import pairwise

import numpy as np

from jaxcpd.arrays import Floats, Ints, residuals_between, segment_means
from jaxcpd.costs.base import Costs
from jaxcpd.inference.profiles import Profile

SCALES = np.geomspace(1e-3, 30, 120)  # tried for the losses, in units of their usual size
CALIBRATING_ROWS = 2000  # on each side
NEWTON_STEPS = 6


def profiles_from_losses(costs: Costs, bounds: Ints, dimension: float) -> list[Profile]:
    """Return the likelihood of each change's row, with the fits on its two sides held fixed."""
    in_place, as_before, as_after = costs.neighbour_losses(bounds)
    later, earlier = np.nan_to_num([as_after - in_place, as_before - in_place]).clip(-1e12, 1e12)
    return [
        _profile(start, later[start:split], earlier[split:end], dimension)
        for (start, split), (_, end) in pairwise(pairwise(bounds))
    ]


def profile_of_step(values: Floats, split: int) -> Profile:
    """For a step in the means of (rows, columns), however the columns depend on each other."""
    bounds = np.array([0, split, len(values)])
    before, after = segment_means(values, bounds)
    variances = residuals_between(values, bounds).var(axis=0) + 1e-12 * (after - before) ** 2
    log_odds = (values - (before + after) / 2) @ ((after - before) / (variances + 1e-300))
    return _profile(0, -log_odds[:split], log_odds[split:], values.shape[1])


def profile_of_two_laws(values: Floats, split: int, before: Floats, after: Floats) -> Profile:
    """For a series that passes from the law of the sample `before` to that of `after`.

    The log-odds of a value's side are a logistic regression's, which assumes no shape for the laws.
    """
    centre = (before.mean() + after.mean()) / 2
    spread = np.append(before, after).std() + 1e-100

    def with_constant(x: Floats) -> Floats:
        return np.stack([np.ones_like(x), (x - centre) / spread], axis=1)

    design = with_constant(np.append(before, after))
    counts = np.array([len(before), len(after)])
    is_after = np.repeat([0, 1], counts)
    weights = np.repeat(counts.mean() / counts, counts)
    coefficients = np.zeros(2)
    for _ in range(NEWTON_STEPS):  # a standard normal prior keeps separated samples finite
        fitted = (1 + np.tanh(design @ coefficients / 2)) / 2
        gradient = (weights * (fitted - is_after)) @ design + coefficients
        hessian = design.T * (weights * fitted * (1 - fitted)) @ design + np.eye(2)
        coefficients -= np.linalg.solve(hessian, gradient)
    log_odds = with_constant(values) @ coefficients
    return _profile(0, -log_odds[:split], log_odds[split:], 1)


def profiles_from_refits(costs: Costs, bounds: Ints, margin: int) -> list[Profile]:
    """Return each change's likelihood by refitting both sides, as lines need near a bend."""
    profiles = []
    for (start, split), (_, end) in pairwise(pairwise(bounds)):
        rows = np.union1d(np.arange(start + margin, end - margin + 1), split)
        gains = costs.gains(np.full_like(rows, start), rows, np.full_like(rows, end))
        profiles.append(Profile(rows, np.asarray(gains, np.float64)))
    return profiles


def _profile(start: int, before: Floats, after: Floats, dimension: float) -> Profile:
    """`before` and `after` are what each row would lose if the change moved past it."""
    before, after = _out_of_sample(before, after, dimension)
    losses = np.concatenate([before[:0:-1].cumsum()[::-1], [0], after[:-1].cumsum()])
    scale = _calibration(before, after) / _variance_inflation(before, after)
    return Profile(start + 1 + np.arange(len(losses)), -scale * losses)


def _out_of_sample(before: Floats, after: Floats, dimension: float) -> tuple[Floats, Floats]:
    """Correct the losses for overfitting: d/2 (1/m + 1/m') a row, for two fits of d parameters."""
    harmonic = 1 / len(before) + 1 / len(after)
    drift = (before.mean() + after.mean()) / 2
    share = min(dimension * harmonic / 2 / drift, 0.95) if drift > 0 else 0
    return before - share * before.mean(), after - share * after.mean()


def _calibration(before: Floats, after: Floats) -> float:
    """Return the factor that makes the losses log-odds of a row's side.

    It minimises Chernoff's bound on the odds of moving the change past a row. So it is 1 for a
    true log-likelihood, and mends the scale of any other loss.
    """
    sides = [side[:: -(-len(side) // CALIBRATING_ROWS)] for side in (before, after)]
    scales = SCALES / (min(abs(side).mean() for side in sides) + 1e-100)
    bounds = sum(np.exp(-np.outer(scales, side).clip(-100) / 2).mean(axis=1) for side in sides)
    return float(scales[np.argmin(bounds)])


def _variance_inflation(before: Floats, after: Floats) -> float:
    """Return how many autocorrelated rows tell as much as one independent row, as in an AR(1)."""
    centred = np.append(before.mean() - before, after - after.mean())
    autocorrelation = max(centred[1:] @ centred[:-1] / (centred @ centred + 1e-200), 0)
    return float((1 + autocorrelation) / (1 - autocorrelation))
