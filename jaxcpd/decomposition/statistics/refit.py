"""One round of the fit: the regression, then the season, spikes and noise that it leaves."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.autoregression import (
    Autoregression,
    fit_autoregression,
    missed_dependence,
    robust_ar1_filter,
    start_up_weights,
    wanders,
    whiten,
    without_idle_lags,
)
from jaxcpd.decomposition.statistics.candidates import mean_candidates
from jaxcpd.decomposition.statistics.least_squares import Solution, solve
from jaxcpd.decomposition.statistics.model import (
    DEGREE,
    Candidates,
    Changes,
    Columns,
    Estimates,
    Rows,
    Spacing,
    design_of,
)
from jaxcpd.decomposition.statistics.regressor_gains import regression_candidates, with_joint_gains
from jaxcpd.decomposition.statistics.season import fit_season
from jaxcpd.decomposition.statistics.spikes import find_spikes, penalty_of_spikes
from jaxcpd.decomposition.statistics.tails import discounted_gains
from jaxcpd.decomposition.statistics.volatility import fit_volatility
from jaxcpd.stats.along_time import namespace, padded, weighted_mean

FLAT = 1e-10  # a level that moves less is rounding, which must not become a regressor
IMPUTED_WEIGHT = 0.01  # what replaces a spike serves the filter, but is no evidence
SETTLED = 0.01  # the most that any estimate moves in a round that need not be repeated


class Options(NamedTuple):
    steady_penalties: AnyArray  # what a column pays to keep each term
    change_penalties: AnyArray  # (changes, kinds)
    harmonic_penalty: AnyArray
    is_first: AnyArray  # then every harmonic is kept, and the next round gets a robust AR(1)
    largest_ar1: AnyArray  # of that robust coefficient
    spacing: Spacing


class Terms(NamedTuple):
    """Each is (columns, terms): the steady terms, then each change's kinds."""

    kept: AnyArray
    effects: AnyArray
    gains: AnyArray
    discounted_gains: AnyArray


class Round(NamedTuple):
    estimates: Estimates
    terms: Terms
    candidates: Candidates
    noise: Autoregression
    seasonal: AnyArray  # the season with its growth
    residuals: AnyArray  # of the cleaned values
    spikes: AnyArray  # each row's largest squared size
    variance: AnyArray  # of each column's innovations
    objective: AnyArray  # each column's deviance, with the penalties that it pays
    dependence: AnyArray  # by so much, what the filter has missed may inflate each column's gains
    wanders: AnyArray  # whether each column cannot be told from a random walk
    is_volatile: AnyArray  # whether any column's precision varies
    is_settled: AnyArray  # whether it hands on the estimates that it was given


def refit(
    longest_spike: int,
    rows: Rows,
    columns: Columns,
    estimates: Estimates,
    changes: Changes,
    options: Options,
) -> Round:
    """Fit the terms under the last round's noise, score every candidate, and refit the noise."""
    xp, observed = namespace(columns.values), 1.0 * (columns.weights > 0)
    count, order = observed.sum(axis=1, keepdims=True), estimates.filter.shape[1] - 1
    given, estimates = estimates, estimates._replace(filter=without_idle_lags(estimates.filter))
    weights = columns.weights * estimates.precision
    weights *= xp.where(estimates.cleaned == columns.values, 1, IMPUTED_WEIGHT)
    weights *= start_up_weights(estimates.filter, len(rows.time))
    design = design_of(rows, estimates, changes)
    response = estimates.cleaned - estimates.overtones
    offered = xp.where(changes.start[:, None] > 0, options.change_penalties, xp.inf)
    penalties = xp.concatenate([options.steady_penalties, offered.ravel()])
    solution, residuals, white = _regress(
        design, response, estimates.filter, weights, penalties, columns.floor
    )
    size = solution.kept.sum(axis=1, keepdims=True)
    residual_df = xp.maximum(count - size, 1)

    if rows.is_regression:
        solution = with_joint_gains(solution, rows.kinds)
        uncleaned = residuals + columns.values - estimates.cleaned
        candidates = regression_candidates(rows, changes, solution, white, uncleaned, weights)
    else:
        candidates = mean_candidates(
            rows, changes, options.spacing, solution, white, estimates.filter, weights
        )
    dependence = missed_dependence(white[:, -1], weights, estimates.filter, count)
    discounted = solution.gains
    if len(changes.start) or len(rows.known):  # no other term is tested
        deflated = solution._replace(gains=solution.gains / dependence[:, None])
        discounted = discounted_gains(deflated, white, weights, residual_df)

    harmonic_bar = xp.where(options.is_first, 0, options.harmonic_penalty)
    season = fit_season(rows, estimates, design, solution, residuals, harmonic_bar)
    fitted = response - residuals + season.overtones
    level = fitted - season.grown
    interaction = season.profile
    if rows.is_seasonal:
        departure = level - weighted_mean(level, weights)
        interaction = season.profile * xp.where(abs(departure) > FLAT, departure, 0)

    # Spikes are judged beside the rows around them, of which a season or a regressor is no part.
    moving = fitted if rows.is_regression else season.grown
    still = columns._replace(values=columns.values - moving)
    cleaned, spikes = find_spikes(still, fitted - moving, rows.count, longest_spike)
    cleaned = xp.where(spikes > 0, cleaned + moving, columns.values)
    residuals = cleaned - fitted

    noise = fit_autoregression(residuals, weights, columns.floor, size, order)
    squares = columns.weights * whiten(without_idle_lags(noise.filter), residuals) ** 2
    squares *= start_up_weights(noise.filter, len(rows.time))
    volatility = fit_volatility(squares, observed, columns.floor, 3 * xp.log(rows.count))
    robust_ar1 = xp.maximum(robust_ar1_filter(residuals, weights), -options.largest_ar1)
    robust_ar1 = padded(robust_ar1, 0, order - 1)
    filter = xp.where(options.is_first, robust_ar1, noise.filter)
    precision = xp.where(options.is_first, estimates.precision, volatility.precision)

    # A term gains more from noise the fewer degrees of freedom are left.
    inflation = xp.maximum(count / residual_df, 1)[:, 0]
    objective = volatility.deviance + noise.penalty - noise.slow_gain
    objective += inflation * xp.where(solution.kept, penalties, 0).sum(axis=1)
    objective += count[:, 0] * (xp.log(inflation) - 1 + 1 / inflation)
    objective += penalty_of_spikes(spikes > 0, rows.count)
    objective += options.harmonic_penalty * season.harmonics
    new = Estimates(cleaned, season.profile, season.overtones, interaction, filter, precision)
    is_row = xp.arange(len(rows.time)) < rows.count
    degrees = solution.kept[:, 1 : DEGREE + 1].sum(axis=1) * (not rows.is_regression)
    smoothness = weighted_mean(residuals**2, 1.0 * is_row) / solution.variance
    return Round(
        new,
        Terms(solution.kept, solution.effects, solution.gains, discounted),
        candidates,
        noise,
        seasonal=season.grown,
        residuals=residuals,
        spikes=spikes.max(axis=0),
        variance=solution.variance[:, 0],
        objective=objective,
        dependence=dependence,
        wanders=wanders(noise.reversion, smoothness[:, 0], degrees, rows.count),
        is_volatile=(observed * (precision != precision[:, :1])).any(),
        is_settled=(_largest_move(given, new, is_row) < SETTLED) & ~options.is_first,
    )


def _largest_move(old: Estimates, new: Estimates, is_row: AnyArray) -> AnyArray:
    moves = [abs(new.filter - old.filter).max()]
    for field in "cleaned", "season", "interaction", "precision":
        moves.append((is_row * abs(getattr(new, field) - getattr(old, field))).max())
    return namespace(is_row).stack(moves).max()


def _regress(
    design: AnyArray,
    response: AnyArray,
    filter: AnyArray,
    weights: AnyArray,
    penalties: AnyArray,
    floor: AnyArray,
) -> tuple[Solution, AnyArray, AnyArray]:
    """Generalised least squares. Return the solution, the residuals r, and the whitened [Z, r]."""
    xp, count = namespace(design), (weights > 0).sum(axis=1, keepdims=True)
    white = whiten(filter, xp.concatenate([design, response[:, None]], axis=1))
    solution = solve((white * weights[:, None]) @ white.mT, penalties, count, floor)
    residuals = response - (solution.coefficients[:, None] @ design)[:, 0]
    innovations = whiten(filter, residuals)
    # Beside a very large step, the Gram matrix loses the noise's variance to rounding.
    residual_df = xp.maximum(count - solution.kept.sum(axis=1, keepdims=True), 1)
    variance = (weights * innovations**2).sum(axis=1, keepdims=True) / residual_df + floor
    gains = solution.gains * solution.variance / variance
    white = xp.concatenate([white[:, :-1], innovations[:, None]], axis=1)
    return solution._replace(variance=variance, gains=gains), residuals, white
