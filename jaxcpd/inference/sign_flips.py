"""A test for one change that keeps the data's own tails, spread and correlations.

Rows become normal scores, lose their memory, and are summed in blocks. A draw gives each block a
random sign in all its columns at once. The scan statistic of the data is set against the draws'.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxcpd.arrays import Floats, Ints, root_mean_square, segment_means
from jaxcpd.noise.dependence import innovations
from jaxcpd.noise.tails import normal_scores
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.kernels import kernel
from jaxcpd.runtime.keys import draw_keys, seed_words
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.lines import Shape
from jaxcpd.search.polish import even_rows

BLOCKS = 64
FINER_SCAN = 1.5  # how much more often a scan of all rows alarms than one of the blocks' edges
MOST_DRAWS = 512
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
    per_round = 128 if p <= 16 else 32
    drawn: list[list[Floats]] = [[] for _ in tests]
    found, doubtful = np.ones(len(tests)), np.arange(len(tests))
    for turn in range(MOST_DRAWS // per_round):
        request = np.append(seed_words(seed), np.uint32(turn))
        call, open_tests = (
            partial(_scans, sloped, per_round, request),
            [x[doubtful] for x in fields],
        )
        if placement.accelerated:
            (scans,) = placement.all_at_once(call, open_tests, 4 * per_round * BLOCKS * p)
        else:
            (scans,) = placement.in_chunks(call, open_tests, capacity=1)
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
) -> Float[Array, "draws 3"]:
    """Return the largest gain of any split: summed over all columns, over some, and in one.

    The first signs are the data's own, whose gain counts only at the split or just beside it.
    Elsewhere it may be that of a neighbour which is a little off.
    """
    roots, p = jnp.sqrt(sizes), scores.shape[1]
    is_before = jnp.tri(BLOCKS - 1, BLOCKS, dtype=bool)
    is_shorter = (is_before * sizes[None]).sum(axis=1, keepdims=True) < sizes.sum() / 2
    side = (is_before == is_shorter) * roots[None]  # the shorter one, whose fit loses no digits
    steady = _orthonormal([roots[None], (roots * times)[None]][: 1 + sloped], [])
    changing = _orthonormal([side, side * (times[None] - times[:-1, None])][: 1 + sloped], steady)

    def squares(directions: list[Array], values: Array) -> Array:
        return sum(((signs[:, None] * d[None]) @ values) ** 2 for d in directions)  # type: ignore[return-value]

    scores -= sum(d.T @ (d @ scores) for d in steady)
    left_over = (scores**2).sum(axis=0)[None, None] - squares(steady, scores)
    freedom = (sizes > 0).sum() - len(steady)
    gains = squares(changing, scores) * (freedom / jnp.maximum(left_over, 1e-6))
    gains *= jnp.where(jnp.arange(len(signs)) == 0, discount, 1)[:, None, None]
    excess = jnp.maximum(gains - len(steady) - math.log(p), 0)
    found = jnp.stack([gains.sum(axis=2), excess.sum(axis=2), gains.max(axis=2)], axis=2)
    is_near = abs(jnp.arange(1, BLOCKS) - split) <= 1
    return found.at[0].multiply(is_near[:, None]).max(axis=1)


def drawn_signs(request: Array, draws: int, blocks: int) -> Float[Array, "signs blocks"]:
    """The first row leaves the data as it is. `request` is a seed's two words and a round."""
    key = draw_keys(request[:2], request[2:])[0]
    signs = jax.random.rademacher(key, (draws, blocks), jnp.int32)
    return jnp.pad(signs, ((1, 0), (0, 0)), constant_values=1).astype(jnp.float32)


@kernel("sloped", "draws", reorder_sums=True)
def _scans(sloped: bool, draws: int, request: Array, count: Array, *tests: Array) -> tuple[Array]:
    signs = drawn_signs(request, draws, BLOCKS)
    single = (x.astype(jnp.float32) for x in tests)  # ample for ranks
    return (jax.vmap(partial(scan_statistics, signs=signs, sloped=sloped))(*single),)


def _orthonormal(directions: list[Array], earlier: list[Array]) -> list[Array]:
    """Gram and Schmidt along the last axis. A direction with nothing new becomes 0."""
    found: list[Array] = []
    for direction in directions:
        size = (direction**2).sum(axis=1, keepdims=True)
        for other in earlier + found:
            direction = direction - (direction * other).sum(axis=1, keepdims=True) * other
        new = (direction**2).sum(axis=1, keepdims=True)
        found.append(direction * lax.rsqrt(jnp.where(new > 1e-5 * size, new, jnp.inf)))
    return found


def tail_chance(observed: Floats, draws: Floats) -> float:
    """Take the largest statistic, each on its own scale. Beyond the draws, its law is Gumbel's."""
    centre, spread = draws.mean(axis=0), np.maximum(draws.std(axis=0), 1e-3)
    own, largest = ((observed - centre) / spread).max(), ((draws - centre) / spread).max(axis=1)
    if (beyond := int((largest >= own - 1e-3).sum())) >= 8:
        return (beyond + 1) / (len(draws) + 1)
    decay = max(float(largest.std()), 1e-3) * math.sqrt(6) / math.pi
    return math.exp(-min((own - largest.mean()) / decay + EULER, 600))
