"""A test for one change that keeps the data's own tails, spread and correlations.

Rows become normal scores, lose their memory, and are summed in blocks. A draw gives each block a
random sign in all its columns at once. The scan statistic of the data is set against the draws'.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jaxcpd.arrays import Floats, Ints, root_mean_square, segment_means
from jaxcpd.noise.dependence import innovations
from jaxcpd.noise.tails import normal_scores
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.lines import Shape
from jaxcpd.search.polish import even_rows

BLOCKS = 64
FINER_SCAN = 1.5  # how much more often a scan of all rows alarms than one of the blocks' edges
MOST_DRAWS = 512
FEW_COLUMNS = 16
CLIPPED_AT = 2.5
EULER = 0.5772


class Blocks(NamedTuple):
    scores: Floats  # (block, column): each block's sum, over the root of its size
    sizes: Floats  # 0 for the blocks that a short interval leaves empty
    times: Floats
    split: Ints  # how many blocks come before the change
    discount: Floats  # of the data's own gains


def blocks_of(
    values: Floats, split: int, shape: Shape, correlation: Floats, discount: float
) -> Blocks:
    """Each side of the split gets up to half of the blocks."""
    n = len(values)
    if shape.time is None:
        scores = innovations(normal_scores(values), correlation)
    else:  # a line would break the ties among ranks in the order of time
        new = innovations(shape.residuals(values, np.array([0, n])), correlation)
        scores = (new / root_mean_square(new)).clip(-CLIPPED_AT, CLIPPED_AT)
    left = min(split, max(BLOCKS // 2, BLOCKS - (n - split)))
    bounds = np.append(even_rows(np.array([0, split, n]), np.array([left, BLOCKS - left])), n)
    sizes, time = np.diff(bounds), np.zeros(n) if shape.time is None else shape.time
    sums = np.add.reduceat(scores, bounds[:-1]) / np.sqrt(sizes)[:, None]
    times = (segment_means(time[:, None], bounds)[:, 0] - time[split]) / (np.ptp(time) or 1)
    empty = BLOCKS - len(sizes)
    padded = np.pad(sums, ((0, empty), (0, bucket(sums.shape[1], 1) - sums.shape[1])))
    return Blocks(
        padded,
        np.pad(sizes + 0.0, (0, empty)),
        np.pad(times, (0, empty)),
        np.array(left),
        np.array(discount),
    )


def p_values(
    tests: Sequence[Blocks], levels: Floats, sloped: bool, seed: int, placement: Placement
) -> Floats:
    """Draw for all the tests together, each only while its side of its level is in doubt."""
    fields = [np.stack(field) for field in zip(*tests, strict=True)]
    p = fields[0].shape[2]
    filled = (fields[1] > 0).sum(axis=1)
    # Among few rows, one of many columns falls into two groups by chance; then only the sum counts.
    orders = np.array([float(math.comb(*pair)) for pair in zip(filled, fields[3], strict=True)])
    usable = np.where(p / orders < levels / 10, 3, 1)
    per_round, rng = 128 if p <= FEW_COLUMNS else 32, np.random.default_rng(seed)
    drawn: list[list[Floats]] = [[] for _ in tests]
    found, doubtful = np.ones(len(tests)), np.arange(len(tests))
    for turn in range(MOST_DRAWS // per_round):
        open_tests = [field[doubtful] for field in fields]
        scans = _scanned(open_tests, _drawn_signs(rng, per_round), sloped, placement)
        for test, own in zip(doubtful, scans, strict=True):
            own = own[:, : usable[test]]
            drawn[test].append(own[1:])
            found[test] = tail_chance(own[0], np.concatenate(drawn[test]))
        distance = abs(np.log(found[doubtful] / levels[doubtful]))
        error = (1 - np.log(found[doubtful])) / math.sqrt(per_round * (turn + 1))
        if len(doubtful := doubtful[distance < 3 * error]) == 0:
            break
    found *= np.where(fields[1].max(axis=1) > 1, FINER_SCAN, 1)
    return found.clip(2.0 ** (1 - filled), 1)


def scan_statistics(
    scores: Float[Array, "blocks p"],
    sizes: Float[Array, " blocks"],
    times: Float[Array, " blocks"],
    split: Array,
    discount: Array,
    signs: Float[Array, "draws blocks"],
    sloped: bool,
    xp: Any = jnp,
) -> Float[Array, "draws 3"]:
    """Return the largest gain of any split: summed over all columns, over some, and in one.

    The first signs are the data's own, whose gain counts only at the split or just beside it.
    Elsewhere it may be that of a neighbour which is a little off.
    """
    roots, p = xp.sqrt(sizes), scores.shape[1]
    is_before = xp.tri(BLOCKS - 1, BLOCKS, dtype=bool)
    is_shorter = (is_before * sizes[None]).sum(axis=1, keepdims=True) < sizes.sum() / 2
    side = (is_before == is_shorter) * roots[None]  # the shorter one, whose fit loses no digits
    steady = _orthonormal([roots[None], (roots * times)[None]][: 1 + sloped], [], xp)
    bent = side * (times[None] - times[:-1, None])
    changing = _orthonormal([side, bent][: 1 + sloped], steady, xp)
    scores = scores - sum(d.T @ (d @ scores) for d in steady)

    def squares(directions: list[Array]) -> Any:
        """As (column, draw, split)."""
        return sum(((scores.T[:, None] * signs[None]) @ d.T) ** 2 for d in directions)

    left_over = (scores**2).sum(axis=0)[:, None, None] - squares(steady)
    freedom = (sizes > 0).sum(dtype=sizes.dtype) - len(steady)
    is_near = abs(xp.arange(1, BLOCKS) - split) <= 1
    is_own = (xp.arange(len(signs)) == 0)[:, None]
    gains = squares(changing) * (freedom / xp.maximum(left_over, 1e-6))
    gains *= xp.where(is_own, discount * is_near[None], 1)[None]
    excess = xp.maximum(gains - (len(steady) + math.log(p)), 0)
    return xp.stack([gains.sum(axis=0), excess.sum(axis=0), gains.max(axis=0)]).max(axis=2).T


def _drawn_signs(rng: np.random.Generator, draws: int) -> Floats:
    """The first row leaves the data as it is."""
    signs = np.ones((1 + draws, BLOCKS), np.float32)
    signs[1:] -= 2 * rng.integers(2, size=(draws, BLOCKS))
    return signs


def _scanned(tests: list[NDArray], signs: Floats, sloped: bool, placement: Placement) -> Floats:
    """For a few columns NumPy is as fast as the kernel, and has nothing to compile."""
    tests = [field.astype(np.float32) for field in tests]  # ample for ranks
    call, p = partial(_scans, sloped, signs), tests[0].shape[2]
    if placement.accelerated:
        return placement.all_at_once(call, tests, 4 * signs.size * p)[0]
    if p > FEW_COLUMNS:
        return placement.in_chunks(call, tests, capacity=1)[0]
    scan: Any = scan_statistics
    return np.array(
        [scan(*test, signs, sloped, np) for test in zip(*tests, strict=True)], np.float64
    )


@kernel("sloped", reorder_sums=True)
def _scans(sloped: bool, signs: Array, count: Array, *tests: Array) -> tuple[Array]:
    single = (x.astype(jnp.float32) for x in tests)
    return (jax.vmap(partial(scan_statistics, signs=signs, sloped=sloped))(*single),)


def _orthonormal(directions: list[Array], earlier: list[Array], xp: Any) -> list[Array]:
    """Gram and Schmidt along the last axis. A direction with nothing new becomes 0."""
    found: list[Array] = []
    for direction in directions:
        size = (direction**2).sum(axis=1, keepdims=True)
        for other in earlier + found:
            direction = direction - (direction * other).sum(axis=1, keepdims=True) * other
        new = (direction**2).sum(axis=1, keepdims=True)
        found.append(direction / xp.sqrt(xp.where(new > 1e-5 * size, new, xp.inf)))
    return found


def tail_chance(observed: Floats, draws: Floats) -> float:
    """Take the largest statistic, each on its own scale. Beyond the draws, its law is Gumbel's."""
    centre, spread = draws.mean(axis=0), np.maximum(draws.std(axis=0), 1e-3)
    own, largest = ((observed - centre) / spread).max(), ((draws - centre) / spread).max(axis=1)
    if (beyond := int((largest >= own - 1e-3).sum())) >= 8:
        return (beyond + 1) / (len(draws) + 1)
    decay = max(float(largest.std()), 1e-3) * math.sqrt(6) / math.pi
    return math.exp(-min((own - largest.mean()) / decay + EULER, 600))
