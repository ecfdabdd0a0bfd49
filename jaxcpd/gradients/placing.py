"""Each change is placed on a row, in the one series that its parameters make together."""

import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import Bools, Floats, Ints
from jaxcpd.gradients.rows import Rows
from jaxcpd.gradients.scanner import Scanner
from jaxcpd.gradients.statistics.direction import directions_of
from jaxcpd.gradients.statistics.table import projected
from jaxcpd.inference.location import profile_of_two_laws
from jaxcpd.inference.profiles import Profile
from jaxcpd.runtime.buckets import coarse_bucket

ROUNDS = 2
ALIKE = 0.0  # the score of two segments that differ no more than noise's best window usually does


def whole_blocks(points: Ints, block: int, count: int) -> Ints:
    """Return the (segments, 2) runs of the blocks that lie wholly between two changes."""
    starts, ends = -(-points // block), points // block
    return np.stack([np.append(0, starts), np.append(ends, count)], axis=1)


def _sides(is_alike: Bools) -> tuple[Bools, Bools]:
    """Return the (changes, segments) members of each side: all that are alike to it alone."""
    return is_alike[:-1] & ~is_alike[1:], is_alike[1:] & ~is_alike[:-1]


def contrast_weights(segments: Ints, is_alike: Bools) -> Floats:
    """Return each change's weights on the blocks."""
    blocks = np.arange(segments[-1, 1])
    is_inside = (segments[:, :1] <= blocks) & (blocks < segments[:, 1:])
    before, after = (side @ is_inside for side in _sides(is_alike))
    return after / after.sum(axis=1, keepdims=True) - before / before.sum(axis=1, keepdims=True)


def placed(
    points: Ints, theta: Floats, rows: Rows, scanner: Scanner, min_size: int
) -> tuple[Ints, list[Profile]]:
    """Move each change to its likeliest row between its neighbours."""
    profiles: list[Profile] = []
    for _ in range(ROUNDS):
        segments = whole_blocks(points, rows.block, scanner.table.length)
        is_alike = _alike(segments, scanner)
        directions = _directions(contrast_weights(segments, is_alike), scanner)
        projections = _projections(directions, theta, rows, scanner)
        bounds, profiles = np.array([0, *points, rows.n]), []
        before, after = (side.repeat(np.diff(bounds), axis=1) for side in _sides(is_alike))
        for k, series in enumerate(projections.T[: len(points)]):
            start, split, end = bounds[k : k + 3]
            samples = series[before[k]], series[after[k]]
            profile = profile_of_two_laws(series[start:end], split - start, *samples)
            profiles.append(profile.among(np.arange(start, end)))
            bounds[k + 1] = np.clip(profiles[-1].median, start + min_size, end - min_size)
        has_moved = (abs(bounds[1:-1] - points) > rows.block).any()
        points = bounds[1:-1]
        if not has_moved:
            break
    return points, profiles


def _alike(segments: Ints, scanner: Scanner) -> Bools:
    """A state that comes back is seen in all its segments, which sharpens each direction."""
    is_alike = np.eye(len(segments), dtype=bool)
    earlier, later = np.triu_indices(len(segments), 2)
    if len(earlier):
        scores = scanner.scores(np.hstack([segments[earlier], segments[later]]))
        is_alike[earlier, later] = is_alike[later, earlier] = scores < ALIKE
    return is_alike


def _directions(weights: Floats, scanner: Scanner) -> Floats:
    def of_chunk(_: int, z_scores: Floats) -> list[Array]:
        return [directions_of(z_scores, scanner.table.noise)]

    return scanner.placement.in_chunks(of_chunk, [scanner.z_scores(weights)], 4)[0]


def _projections(directions: Floats, theta: Floats, rows: Rows, scanner: Scanner) -> Floats:
    padded = rows.placement.padded(directions, coarse_bucket(len(directions), 4))
    tiles = rows.gradients(theta.astype(rows.placement.dtype))
    each = [np.asarray(projected(x, scanner.table.units, padded)) for _, x in tiles]
    return np.concatenate(each)[: rows.n].astype(np.float64)
