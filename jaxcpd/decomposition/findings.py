"""What a fit says of each change and of the noise, in the sample's own columns."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.decomposition.factors import Factors
from jaxcpd.decomposition.fit import Fit
from jaxcpd.decomposition.location import Located
from jaxcpd.decomposition.statistics.model import BEND, STEP
from jaxcpd.inference.columns import changed_by_gains
from jaxcpd.inference.profiles import Profile


class Size(NamedTuple):
    """Of the step in each column; or of the bend, per unit of time, if no step was offered."""

    estimate: Floats
    standard_error: Floats
    degrees_of_freedom: float


class Finding(NamedTuple):
    start: int  # the rows of a ramp; the same for any other change
    end: int
    row: int  # the first that is nearer to the new level
    p_value: float
    score: float  # the log-likelihood that it gains
    is_step: bool
    is_bend: bool
    columns: Ints
    profile: Profile | None = None  # None for a cut that no likelihood placed
    size: Size | None = None  # only for a change that was given, since no search inflated it
    gains: Floats | None = None  # each column's squared z-score, where the columns were tested

    @staticmethod
    def without_evidence(row: int, columns: int, is_given: bool) -> "Finding":
        size = Size(np.zeros(columns), np.full(columns, np.nan), 1) if is_given else None
        none = np.empty(0, np.int64)
        return Finding(row, row, row, 1.0, 0.0, True, False, none, Profile.even(row, row), size)

    @property
    def is_given(self) -> bool:
        return self.size is not None

    def among(self, rows: Ints) -> "Finding":
        """Replace each position i by rows[i]."""
        start, end, row = rows[[self.start, self.end, self.row]].tolist()
        profile = self.profile and self.profile.among(rows)
        return self._replace(start=start, end=end, row=row, profile=profile)


class Tested(NamedTuple):
    changes: list[Finding]
    p_value: float  # of no change but the given ones


class Noise(NamedTuple):
    scale: Floats  # each column's standard deviation, per row of a long sum
    persistence: Floats  # the sum of the lags' coefficients
    wanders: Bools  # whether it cannot be told from a random walk
    separated: Floats  # the variances of the columns' own parts and of the factors
    degree: int = 0  # the highest of any column's trend
    is_volatile: bool = False
    has_slow_part: bool = False

    @staticmethod
    def white(scale: Floats) -> "Noise":
        return Noise(scale, 0 * scale, np.zeros(len(scale), bool), scale[:0])


def findings_of(
    fit: Fit, located: list[Located], p_values: Floats, factors: Factors | None
) -> list[Finding]:
    """Describe the changes that the fit keeps, at the rows where they were `located`."""

    def finding(slot: int, place: Located, p_value: float) -> Finding:
        change, profile = place
        kept, effects, gains, _ = (field[:, slot] for field in fit.of_changes)
        has_kind, of_kinds = kept.any(axis=0), []
        for kind in np.flatnonzero(has_kind):
            column_gains = gains[:, kind]
            column_gains = (
                factors.gains_of_columns(effects[:, kind], column_gains)
                if factors
                else column_gains
            )
            of_kinds.append(column_gains)
        return Finding(
            start=change.start,
            end=change.end,
            row=change.row,
            p_value=p_value,
            score=float(gains[kept].sum()) / 2,
            is_step=bool(has_kind[STEP]),
            is_bend=bool(has_kind[BEND:].any()),
            columns=np.unique(np.concatenate([changed_by_gains(x) for x in of_kinds])),
            profile=profile,
            gains=np.max(of_kinds, axis=0),
        )

    slots = np.flatnonzero(fit.is_kept).tolist() if located else []
    return list(map(finding, slots, located, p_values.tolist()))


def in_order(*groups: list[Finding]) -> list[Finding]:
    return sorted((change for group in groups for change in group), key=attrgetter("row"))


def noise_of(fit: Fit, factors: Factors | None) -> Noise:
    persistence, innovation = fit.persistence, fit.round.variance
    variance = separated = innovation / np.maximum(1 - persistence, 1 / fit.n) ** 2
    wanders = fit.round.wanders
    if factors:
        variance = factors.variance_of_columns(separated)
        persistence = factors.variance_of_columns(separated * persistence) / variance
        wanders = factors.variance_of_columns(separated * wanders) > variance / 2
    return Noise(
        np.sqrt(variance),
        persistence,
        wanders,
        separated,
        degree=fit.degree,
        is_volatile=bool(fit.round.is_volatile),
        has_slow_part=bool(fit.round.noise.slow_gain.any()),
    )
