"""One pass over the rows of a large series, before they are averaged in blocks."""

from typing import NamedTuple

from jaxcpd.arrays import AnyArray
from jaxcpd.decomposition.statistics.autoregression import robust_ar1_filter
from jaxcpd.decomposition.statistics.contrasts import local_contrasts
from jaxcpd.decomposition.statistics.model import Columns
from jaxcpd.decomposition.statistics.spikes import find_spikes
from jaxcpd.stats.along_time import (
    TINY,
    namespace,
    padded,
    running_sums,
    weighted_mean,
    window_sums,
)

FIRST_LIMIT = 10.0  # robust scales


class Folding(NamedTuple):
    """The rows by their phase in one season."""

    bins: AnyArray  # of each row
    order: AnyArray  # the rows, bin after bin
    edges: AnyArray  # of the bins in that order


def screen(
    longest_spike: int,
    windows: tuple[int, ...],
    reaches: tuple[int, ...],
    count: AnyArray,
    columns: Columns,
    foldings: list[Folding],
) -> tuple[AnyArray, AnyArray, AnyArray, list[AnyArray]]:
    """Return the values without seasons or spikes; the season; the spikes; the local contrasts.

    `reaches` are half of each folding's period, in rows.
    """
    xp, (values, weights, floor) = namespace(columns.values), columns
    season = xp.zeros_like(floor)
    cleaned, spikes = find_spikes(columns, None, count, longest_spike)
    # The first pass takes a season's sharp peaks for spikes, so it pulls them in only a little.
    for limit in (FIRST_LIMIT, 0.0) if foldings else ():
        rest = cleaned + xp.clip(values - season - cleaned, -limit, limit)
        for reach, folding in zip(reaches, foldings, strict=True):
            profile = _profile(rest, weights, reach, folding)
            season, rest = season + profile, rest - profile
        adjusted = columns._replace(values=values - season)
        cleaned, spikes = find_spikes(adjusted, None, count, longest_spike)
    centred = cleaned - weighted_mean(cleaned, weights)
    contrasts = local_contrasts(windows, robust_ar1_filter(centred, weights), centred, weights)
    return cleaned, season, spikes.max(axis=0), contrasts


def _profile(values: AnyArray, weights: AnyArray, reach: int, folding: Folding) -> AnyArray:
    """Return the mean of each phase about a moving level, in the columns where it is no noise."""
    xp = namespace(values)
    level = window_sums(weights * values, reach) / xp.maximum(window_sums(weights, reach), TINY)

    def by_bin(x: AnyArray) -> AnyArray:
        return xp.diff(padded(running_sums(x[:, folding.order]), 1, 0)[:, folding.edges], axis=1)

    means = by_bin(weights * (values - level)) / xp.maximum(by_bin(weights), 1e-9)
    profile = means[:, folding.bins]
    profile = profile - weighted_mean(profile, weights)
    noise = weighted_mean((values - level - profile) ** 2, weights)
    gain = (weights * profile**2).sum(axis=1, keepdims=True) / (noise + TINY)
    bins = means.shape[1]
    return profile * (gain > bins + 4 * (2 * bins) ** 0.5)
