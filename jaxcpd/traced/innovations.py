"""From a stream's row to white noise: what a monitor learns from its reference, and undoes."""

from typing import NamedTuple

from jaxtyping import Float

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace

OUTLYING = 4.0  # standard deviations
CONFIRMING = 3.0  # of the row before, on the same side


class Baseline(NamedTuple):
    """A stream with no change. `Monitor(reference).baseline` has one."""

    level: Float[AnyArray, " p"]
    rows: Float[AnyArray, ""]  # on which the level rests
    frequencies: Float[AnyArray, " h"]  # of the seasons' harmonics, in radians a row
    phases: Float[AnyArray, " h"]  # at the reference's last row
    season: Float[AnyArray, "2*h p"]  # the coefficients of the cosines, then of the sines
    autoregression: Float[AnyArray, "lags p"]
    history: Float[AnyArray, "lags p"]  # the last rows less level and season, the newest first
    intercept: Float[AnyArray, " p"]  # of the innovations
    scale: Float[AnyArray, " p"]
    factors: Float[AnyArray, "k p"]  # orthonormal directions of shared noise
    shrinkage: Float[AnyArray, " k"]  # which brings each to the size of the columns' own noise
    residual_scale: Float[AnyArray, " p"]  # of what that leaves
    row_limit: Float[AnyArray, ""]  # the mean square beyond which a whole row is outlying
    long_run_scale: Float[AnyArray, " p"]  # per row of a long sum, without outliers
    cuts: Float[AnyArray, " levels"]  # ESAC's, with the dense level first
    centres: Float[AnyArray, " levels"]
    penalties: Float[AnyArray, " levels"]


def whitened(baseline: Baseline, innovations: AnyArray) -> AnyArray:
    standard = _stretched(innovations / baseline.scale, baseline.factors, baseline.shrinkage)
    return standard / baseline.residual_scale


def coloured(baseline: Baseline, white: AnyArray) -> AnyArray:
    """Undo `whitened`."""
    standard = _stretched(white * baseline.residual_scale, baseline.factors, 1 / baseline.shrinkage)
    return standard * baseline.scale


def lone_outliers(white: AnyArray, previous: AnyArray, row_limit: AnyArray) -> AnyArray:
    """Mark the cells, or whole rows, that are far out where the row before was not.

    So an outlier counts for nothing, and a large step counts from its second row on.
    """
    now, before = winsorised(white), winsorised(previous)
    is_lone_cell = (abs(white) > OUTLYING) & (now * before < OUTLYING * CONFIRMING)
    is_outlying_row = (now * now).mean(axis=-1, keepdims=True) > row_limit
    is_confirmed = (now * before).mean(axis=-1, keepdims=True) > (row_limit - 1) / 2
    return is_lone_cell | (is_outlying_row & ~is_confirmed)


def winsorised(white: AnyArray) -> AnyArray:
    return namespace(white).clip(white, -OUTLYING, OUTLYING)


def _stretched(x: AnyArray, directions: AnyArray, factors: AnyArray) -> AnyArray:
    moved = x
    for direction, factor in zip(directions, factors, strict=True):
        moved = moved + (factor - 1) * (x * direction).sum(axis=-1, keepdims=True) * direction
    return moved
