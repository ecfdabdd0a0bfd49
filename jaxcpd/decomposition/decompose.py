"""The way in: a table as it comes, to its changes and its parts in the user's rows and units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.analysis import Outcome, analysed
from jaxcpd.decomposition.choices import multiplies, periods_of
from jaxcpd.decomposition.factors import Factors
from jaxcpd.decomposition.findings import Finding, Noise, Size, Tested
from jaxcpd.decomposition.regression import Plan
from jaxcpd.decomposition.sample import NONE_KNOWN, Sample, Units, standardised
from jaxcpd.inference.p_values import of_any
from jaxcpd.inputs.clock import Clock
from jaxcpd.runtime.lockstep import Procedure

FEWEST_ROWS = 4
OUTLIER_SIZE, OUTLIER_MARGIN = 25.0, 10.0  # squared deviations; and beyond the largest of noise


class Given(NamedTuple):
    """One series, and what may be fitted to it."""

    values: Floats  # (rows, columns)
    clock: Clock
    weights: Floats | None = None
    regressors: Floats | None = None  # (rows, regressors), whose coefficients change
    periods: Sequence[float] | None = ()  # None to find them
    may_multiply: bool = False
    known: Ints = NONE_KNOWN  # the rows of changes that are not to be sought
    gaps: Bools | None = None  # the cells that were only filled in; the wide pass leaves them out


class Decomposition(NamedTuple):
    changes: list[Finding]
    p_value: float  # of no change but the given ones
    adjusted: Floats  # (rows, columns): without seasons, and with outliers at their local level
    season: Floats | None  # a factor if the effects multiply, or else a term
    weights: Floats | None  # 0 for the rows that were not used
    outliers: Ints
    used: Ints  # the columns that vary
    noise: Noise  # of those, in the user's units or in logarithms
    factors: Factors | None
    periods: list[float]
    multiplies: bool = False
    held: int = 0  # values that only repeat a reading
    blocks: int = 0  # how many were fitted in place of the rows
    pieces: int = 1
    approximations: tuple[str, ...] = ()  # beside those two

    @staticmethod
    def plain(values: Floats, tested: Tested) -> "Decomposition":
        """Levels between the changes, and white noise."""
        used = np.flatnonzero(np.ptp(values, axis=0))
        noise = Noise.white(np.ptp(values, axis=0)[used])
        return Decomposition(*tested, values, None, None, used[:0], used, noise, None, [])

    @property
    def points(self) -> Ints:
        return np.array([change.row for change in self.changes], np.int64)

    @property
    def overall_p_value(self) -> float:
        """That of no change at all, for which each given change is one more test."""
        return of_any([self.p_value, *(x.p_value for x in self.changes if x.is_given)])


def decompose(given: Given, plan: Plan) -> Procedure[Decomposition]:
    """Standardise a table, settle its seasons and any logarithm, and analyse it."""
    given = given._replace(values=np.asarray(given.values, np.float64))
    weights = np.ones(len(given.values)) if given.weights is None else given.weights
    rows = np.flatnonzero(weights)
    among_readings(given.known, rows)
    table: Floats = (given.values if weights.all() else given.values[rows]).T
    regressors: Floats = np.zeros((0, len(rows)))
    if given.regressors is not None:
        regressors = _orthonormal(given.regressors[rows])
        table = table - table @ regressors.T @ regressors / len(rows)
    used = np.flatnonzero(table.max(axis=1) > table.min(axis=1))
    if len(used) == 0 or len(rows) < max(FEWEST_ROWS, 2 * plan.spacing.outer):
        noise = Noise.white(np.ptp(table[used], axis=1))
        changes = _arbitrary(rows, given, plan.n_changes or 0)
        return Decomposition(
            changes, 1.0, given.values, None, given.weights, rows[:0], used, noise, None, []
        )

    table = table[used]
    sample, units = standardised(table, weights[rows], given.clock.at(rows), regressors)
    held = int((sample.weights == 0).sum())
    if not (is_read := sample.weights.any(axis=0)).all():
        rows, table, regressors = rows[is_read], table[:, is_read], regressors[:, is_read]
        sample, units = standardised(table, weights[rows], given.clock.at(rows), regressors)

    known = among_readings(given.known, rows)
    sample = sample._replace(known=known)
    periods = list(given.periods or ())
    if given.periods is None:
        periods = yield from periods_of(sample, plan, len(used))
    if given.may_multiply and (
        yield from multiplies(table, sample._replace(periods=periods), plan)
    ):
        sample, units = standardised(table, weights[rows], sample.clock, regressors, logarithm=True)
    del table  # it is as large as the data
    sample = sample._replace(periods=periods, known=known)
    outcome = yield from analysed(sample, plan)
    return restored_parts(given, rows, used, sample, units, outcome)._replace(held=held)


def _arbitrary(rows: Ints, given: Given, count: int) -> list[Finding]:
    """Space the changes that are asked for evenly, since in constant data all fit alike."""
    free = np.setdiff1d(rows, given.known)
    sought = max(count - len(given.known), 0)
    points = free[np.arange(1, sought + 1) * len(free) // (sought + 1)]
    p, every = given.values.shape[1], np.union1d(points, given.known).tolist()
    return [Finding.without_evidence(row, p, row in given.known) for row in every]


def among_readings(known: Ints, rows: Ints) -> Ints:
    """Return the place of each known change among the `rows` that have a reading."""
    if len(known) == 0:
        return known
    places = rows.searchsorted(known)
    if not (has_rows := np.diff([0, *places, len(rows)]) > 0).all():
        row = known[min(int(has_rows.argmin()), len(known) - 1)]
        raise ValueError(
            f"known has row {row}, but the segment on one side of it has no reading with a "
            "weight. Leave that change out."
        )
    return places


def _orthonormal(regressors: Floats) -> Floats:
    """Return (regressors, rows) with the same span, each with a mean square of 1."""
    basis, sizes, _ = np.linalg.svd(regressors, full_matrices=False)
    return basis[:, sizes > 1e-8 * sizes.max(initial=0)].T * math.sqrt(len(regressors))


def restored_parts(
    given: Given, rows: Ints, used: Ints, sample: Sample, units: Units, outcome: Outcome
) -> Decomposition:
    """Go back from the sample, which holds these `rows` and `used` columns."""
    adjusted = given.values
    n, p = given.values.shape
    cleaned, seasonal, spikes = outcome.cleaned
    season = None
    if seasonal.any():
        season = np.zeros((n, p))
        latest = (rows.searchsorted(np.arange(n), "right") - 1).clip(min=0)
        season[:, used] = (units.scale * seasonal).T[latest]
        if units.is_logarithm:
            season = np.exp(season) / np.exp(season).mean(axis=0)
        adjusted = adjusted / season if units.is_logarithm else adjusted - season

    is_outlier = spikes > outlier_size(sample.values.size)
    if is_outlier.any():
        adjusted, cells = adjusted.copy(), np.ix_(rows[is_outlier], used)
        expected = (cleaned + seasonal)[:, is_outlier]
        is_spike = ~np.isclose(sample.values[:, is_outlier], expected)
        replacements = units.restored(cleaned[:, is_outlier])
        adjusted[cells] = np.where(is_spike.T, replacements.T, adjusted[cells])

    weights = given.weights
    if len(rows) < n:
        weights = np.isin(np.arange(n), rows) * (1.0 if weights is None else weights)
    factors, noise = outcome.factors, outcome.noise
    noise = noise._replace(scale=noise.scale * units.scale[:, 0])

    def restored(change: Finding) -> Finding:
        change = change.among(rows)._replace(columns=np.sort(used[change.columns]))
        if change.gains is not None:
            gains = np.zeros(p)
            gains[used] = change.gains
            change = change._replace(gains=gains)
        if change.size is None:
            return change
        estimate, error = np.zeros((2, p))
        estimate[used], error[used] = np.array(change.size[:2]) * units.scale[:, 0]
        size = Size(estimate, error, change.size.degrees_of_freedom)
        row = int(given.known[given.known.searchsorted(change.row, "right") - 1])
        return change._replace(start=row, end=row, row=row, size=size)

    return Decomposition(
        changes=list(map(restored, outcome.changes)),
        p_value=outcome.p_value,
        adjusted=adjusted,
        season=season,
        weights=weights,
        outliers=rows[is_outlier],
        used=used,
        noise=noise,
        factors=factors and factors._replace(scale=factors.scale * units.scale),
        periods=[] if season is None else list(sample.periods),
        multiplies=units.is_logarithm,
        blocks=outcome.blocks,
        pieces=outcome.pieces,
    )


def outlier_size(cells: int) -> float:
    """Return the squared size from which a spike is reported. Noise has some smaller ones."""
    return max(OUTLIER_SIZE, 2 * math.log(cells) + OUTLIER_MARGIN)
