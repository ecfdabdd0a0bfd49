"""The segments between the changes, in the user's rows and units."""

from typing import Any, NamedTuple

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.decomposition.decompose import Given, outlier_size
from jaxcpd.decomposition.findings import Finding
from jaxcpd.decomposition.regression import Plan
from jaxcpd.runtime.buckets import coarse_bucket
from jaxcpd.wide.preparation import Prepared
from jaxcpd.wide.statistics.description import Columns, Rows, described
from jaxcpd.wide.tiles import Tiles

FEWEST_SEGMENTS = 16  # that are compiled for
MEDIAN_ERROR = 1.2  # by which a running median's own noise widens a departure from it
PLAIN_SLOPES = 0.2  # of a column's variance about its segments' means
SLOPES_GAIN = 25.0  # beyond 2 for each segment


class Lines(NamedTuple):
    """Each column's level or line in each segment. Arrays have the columns on their last axis."""

    means: Floats  # the line at the segment's centre
    slopes: Floats
    centres: Floats  # (segments, 1): the mean time of each
    squares: Floats  # of the residuals, in units of `scales`
    scales: Floats
    before: Floats  # (changes, columns): the level on the two sides of each change
    after: Floats
    outliers: Ints  # the rows that have any
    spikes: Floats | None  # (rows, columns): by how much those lie off, if that was asked for


def lines_between(
    changes: list[Finding],
    widths: Ints,
    tiles: Tiles,
    prepared: Prepared,
    given: Given,
    plan: Plan,
    with_spikes: bool,
) -> Lines:
    """Describe the `tiles`' rows. A level beside a change is taken over that column's width."""
    time, count = given.clock.time[tiles.rows], len(changes)
    start, end, row = tiles.rows.searchsorted(np.reshape([x[:3] for x in changes], (-1, 3)).T)
    segment = row.searchsorted(np.arange(tiles.n), "right")
    weights = np.ones(tiles.n) if given.weights is None else given.weights[tiles.rows]
    centres = np.bincount(segment, weights * time) / np.bincount(segment, weights)
    duration, mean_weight = np.ptp(time) or 1.0, weights.mean()
    rows = Rows(
        segment=np.pad(segment, (0, tiles.length - tiles.n), "edge").astype(np.int32),
        time=tiles.padded((time - centres[segment]) / duration),
        weights=tiles.padded(weights / mean_weight),
    )
    sides = np.zeros((coarse_bucket(count + 1, FEWEST_SEGMENTS), 4, widths.shape[1]), np.int32)
    sides[:count, 0] = np.maximum(start[:, None] - widths, np.append(0, end)[:-1, None])
    sides[:count, 1], sides[:count, 2] = start[:, None], end[:, None]
    sides[:count, 3] = np.minimum(end[:, None] + widths, np.append(start, tiles.n)[1:, None])
    has_slopes = (prepared.drift != 0) | (plan.trend.lowest > 0)
    for change in changes:
        has_slopes[change.columns] |= change.is_bend
    by_chance = (SLOPES_GAIN + 2 * (count + 1)) / tiles.n
    least_share = np.where(has_slopes, 0, max(PLAIN_SLOPES, by_chance)).astype(tiles.dtype)
    outlying = MEDIAN_ERROR * outlier_size(tiles.n * tiles.p) ** 0.5
    outlying = outlying if plan.spacing.longest_spike > 1 else np.inf

    def of_tile(index: int, values: Any) -> tuple[Any, Any]:
        units, drift, scales = tiles.part((prepared.units, prepared.drift, tiles.scales), index)
        limits = np.where(units > 0, outlying, np.inf) * np.where(units > 0, units / scales, 1)
        in_scales = (x.astype(tiles.dtype) for x in (drift / scales, limits))
        columns = Columns._make([*in_scales, *tiles.part((least_share, sides), index)])
        description, spikes, is_outlier = described(
            tiles.is_wide, values, tiles.is_read(index), rows, columns
        )
        return is_outlier, (description, spikes if with_spikes else None)

    prepared.seasons.start_without(tiles)
    tiles.most_kept = 0
    is_outlier, (description, spikes) = tiles.sum_and_join(of_tile)
    scales, origins = tiles.scales[: tiles.p], tiles.centres[: tiles.p]
    means, slopes, squares, beside = (x[: count + 1, ..., : tiles.p] for x in description)
    means, slopes = origins + scales * means, scales * slopes / duration
    offsets = (time[start - 1] - centres[:-1])[:, None], (time[end] - centres[1:])[:, None]
    return Lines(
        means=means,
        slopes=slopes,
        centres=centres[:, None],
        squares=squares.clip(min=0) * mean_weight,
        scales=scales,
        before=means[:-1] + slopes[:-1] * offsets[0] + scales * beside[:count, 0],
        after=means[1:] + slopes[1:] * offsets[1] + scales * beside[:count, 1],
        outliers=tiles.rows[is_outlier[: tiles.n]],
        spikes=scales * spikes[: tiles.n, : tiles.p] if with_spikes else None,
    )
