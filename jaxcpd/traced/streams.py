"""`traced.init` and `traced.update`: ESAC's score on a stream, one row at a time.

Partial sums are kept at a geometric grid of past rows, as in gridcp by Moen, Nielsen, Urheim,
Tveten and Glad. Tier k of the grid holds the last two rows whose number is an odd multiple of 2^k.
So each row replaces one place, and a window is at most about 1.5 times the next shorter one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcpd.stats.esac import best_score, excess
from jaxcpd.stats.indexing import add_up, at, materialise, put, total, window
from jaxcpd.traced.innovations import (
    OUTLYING,
    Baseline,
    coloured,
    lone_outliers,
    whitened,
    winsorised,
)

TIERS = 20
RECENT_TIERS = 4  # which are scored at every row. The others take turns, each half as often.
SHORTEST_WINDOW = 2
LEVELS_PER_PASS = 4  # whose running sums fit in a CPU's registers
# What the grid sums. The test takes winsorised noise, and the location of a change all of it.
WINSORISED, WHITE, VALUES, COUNTS = range(4)
MEDIAN_ROWS = 3  # whose median is the first level after an alarm


class Noise(NamedTuple):
    """What the next row is predicted from."""

    phases: Array
    history: Array
    intercept: Array
    seen: Array  # the count of the rows behind each intercept; under 1 while it is learnt again
    innovations: Array  # of the last two rows
    white: Array  # the last row, with its outliers


class Grid(NamedTuple):
    """Sums since the last alarm, up to now and up to each place of the grid."""

    steps: Int[Array, ""]  # rows that were no gaps
    sums: Float[Array, "4 p"]
    earlier_steps: Int[Array, " places"]  # 0 for an empty place
    earlier_rows: Int[Array, " places"]
    earlier_sums: Float[Array, "places 4 p"]


class State(NamedTuple):
    """A monitor's state. Its shapes never change."""

    baseline: Baseline
    row: Int[Array, ""]  # how many rows it has been given
    noise: Noise
    grid: Grid


class Report(NamedTuple):
    """What one row showed. Unless an alarm is `raised`, it describes the likeliest change.

    Attributes:
        raised: Whether this row raises an alarm.
        row: Its number, counted from 0.
        change_point: The estimated first row of the new segment.
        score: ESAC's score, which is positive at an alarm.
        squares: Each column's squared CUSUM.
        before, after: Each column's level, without its season.

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(500, 2))
    >>> state, report = update(init(cpd.Monitor(rows, run_length=1000).baseline), rows[0])
    >>> bool(report.raised), report.squares.shape
    (False, (2,))
    """

    raised: Bool[Array, ""]
    row: Int[Array, ""]
    change_point: Int[Array, ""]
    score: Float[Array, ""]
    squares: Float[Array, " p"]
    before: Float[Array, " p"]
    after: Float[Array, " p"]


def init(baseline: Baseline) -> State:
    """Return the state of a stream that goes on from a reference.

    Args:
        baseline: What `Monitor` learnt from the reference: its `baseline`.

    Returns:
        The state for `update`, in JAX's present precision.

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(500, 2))
    >>> int(init(cpd.Monitor(rows, run_length=1000).baseline).row)
    0
    """
    baseline = jax.tree.map(lambda field: jnp.asarray(field, float), baseline)
    zeros = jnp.zeros_like(baseline.level)
    places = jnp.zeros(2 * TIERS + 1, jnp.int32)
    count, innovations = zeros + baseline.rows, jnp.stack([zeros, zeros])
    noise = Noise(baseline.phases, baseline.history, baseline.intercept, count, innovations, zeros)
    sums = jnp.stack([zeros, zeros, zeros, count])
    grid = Grid(places[0], sums, places, places, jnp.zeros((len(places), *sums.shape), sums.dtype))
    return State(baseline, places[0], noise, grid)


def update(state: State, row: ArrayLike, elapsed: ArrayLike = 1.0) -> tuple[State, Report]:
    """Take in one row. After an alarm, the new state learns the level again.

    Args:
        state: From `init`, or from the last `update`.
        row: A value for each column. One that is not finite is a gap.
        elapsed: The time since the last row, in the reference's steps. It turns the seasons.

    Returns:
        The new state, and a `Report`.

    >>> import numpy as np, jaxcpd as cpd
    >>> rows = np.random.default_rng(0).normal(size=(600, 2))
    >>> rows[550:, 1] += 9
    >>> state = init(cpd.Monitor(rows[:500], run_length=1000).baseline)
    >>> state, reports = jax.lax.scan(update, state, rows[500:])
    >>> reports.change_point[reports.raised]
    Array([50], dtype=int32)
    """
    row, level = jnp.atleast_1d(jnp.asarray(row)), state.baseline.level
    if row.shape != level.shape:
        raise ValueError(f"row must have shape {level.shape}, as the reference's; got {row.shape}.")
    state, score = advanced(state, row.astype(level.dtype), jnp.asarray(elapsed, level.dtype))
    return restarted(state, score > 0), report(state, score)


@jax.numpy_rank_promotion("allow")
def advanced(state: State, row: Array, elapsed: Array) -> tuple[State, Array]:
    """Return the state with this row, and its score. A gap scores nothing."""
    has_values = jnp.isfinite(row).any()
    state = with_row(state, row, elapsed, has_values)
    scores = best_score(level_sums(state, WINSORISED), state.baseline.penalties)
    return state, jnp.where(has_values, scores.max(), -jnp.inf)


@jax.numpy_rank_promotion("allow")
def with_row(state: State, row: Array, elapsed: Array, has_values: Array) -> State:
    noise, terms, is_second = _filtered(state.baseline, state.noise, row, elapsed)
    history = jnp.where(has_values, noise.history, state.noise.history)
    white = jnp.where(has_values, noise.white, state.noise.white)
    grid = _with_terms(state.grid, terms, state.row - is_second, has_values)
    return State(state.baseline, state.row + 1, noise._replace(history=history, white=white), grid)


@jax.numpy_rank_promotion("allow")
def level_sums(state: State, term: int) -> list[Array]:
    """Return each of ESAC's levels' sums, for the windows that start at the `_due_places`."""
    grid, places = state.grid, _due_places(state.grid)
    lengths = grid.steps - at(grid.earlier_steps, places) + 1
    weights = materialise(1 / lengths.astype(jnp.float32))
    # Once the long sums are subtracted, float32 is far finer than the simulated threshold.
    cuts = state.baseline.cuts[1:].astype(jnp.float32)
    centres = state.baseline.centres[1:].astype(jnp.float32)

    def of_windows(first: Array | int, weights: Array) -> list[Array]:
        starts = window(grid.earlier_sums, first, len(weights))[:, term]
        sums = (grid.sums[term] - starts).astype(jnp.float32)
        squares = materialise(sums**2 * weights[:, None])
        terms = [squares, *(excess(squares, *rule) for rule in zip(cuts, centres, strict=True))]
        groups = (terms[k : k + LEVELS_PER_PASS] for k in range(0, len(terms), LEVELS_PER_PASS))
        return [level for group in groups for level in total(*group)]

    recent = of_windows(0, weights[:-2])
    older = of_windows(places[-2], weights[-2:])
    is_window = (lengths >= SHORTEST_WINDOW) & (lengths <= grid.steps)
    sums = map(jnp.concatenate, zip(recent, older, strict=True))
    return [jnp.where(is_window, level, 0).astype(grid.sums.dtype) for level in sums]


@jax.numpy_rank_promotion("allow")
def report(state: State, score: Array) -> Report:
    grid, scores = state.grid, best_score(level_sums(state, WHITE), state.baseline.penalties)
    place = at(_due_places(grid), scores.argmax())
    earlier = at(grid.earlier_sums, place)
    later, length = grid.sums - earlier, grid.steps - grid.earlier_steps[place] + 1
    before, after = (
        state.baseline.level + sums[VALUES] / jnp.maximum(sums[COUNTS], 1)
        for sums in (earlier, later)
    )
    squares = later[WHITE] ** 2 / length
    return Report(score > 0, state.row - 1, grid.earlier_rows[place], score, squares, before, after)


def restarted(state: State, is_due: Array) -> State:
    """Empty the grid, and wait for the lags to fill before the level is learnt again."""
    waiting = 1 - MEDIAN_ROWS - len(state.noise.history)
    steps, sums, earlier_steps = (jnp.where(is_due, 0, x) for x in state.grid[:3])
    grid = state.grid._replace(steps=steps, sums=sums, earlier_steps=earlier_steps)
    noise = state.noise._replace(seen=jnp.where(is_due, waiting, state.noise.seen))
    return state._replace(noise=noise, grid=grid)


def _filtered(
    baseline: Baseline, noise: Noise, row: Array, elapsed: Array
) -> tuple[Noise, Array, Array]:
    """Also return the row's terms for the grid's sums, and whether it confirms an outlier.

    Each innovation is taken about the mean of all before it. Such recursive residuals are
    independent, so the error of the reference's level needs no further allowance.
    """
    phases = (noise.phases + elapsed * baseline.frequencies) % (2 * math.pi)
    waves = materialise(jnp.concatenate([jnp.cos(phases), jnp.sin(phases)]))
    is_known = jnp.isfinite(row)
    value = jnp.where(is_known, row, baseline.level) - baseline.level
    value = materialise(value - add_up(waves[:, None] * baseline.season))
    from_past = add_up(baseline.autoregression * noise.history)
    innovation, is_settled = materialise(value - from_past), noise.seen >= 1
    count = jnp.maximum(noise.seen, 1)
    weight = materialise(jnp.sqrt(count / (count + 1)))
    surprise = jnp.where(is_known & is_settled, (innovation - noise.intercept) * weight, 0)
    white = materialise(jnp.where(is_known & is_settled, whitened(baseline, surprise), 0))
    is_used = materialise(is_known & ~lone_outliers(white, noise.white, baseline.row_limit))
    kept = materialise(jnp.where(is_used, winsorised(white), 0))

    last, second_last = noise.innovations
    median = jnp.clip(innovation, jnp.minimum(last, second_last), jnp.maximum(last, second_last))
    intercept = noise.intercept + coloured(baseline, kept) * weight / count
    is_due = is_known & (noise.seen == 0)
    cleaned = jnp.where(is_used, value, from_past + noise.intercept)
    noise_after = Noise(
        phases=phases,
        history=jnp.concatenate([cleaned[None], noise.history])[:-1],
        intercept=jnp.where(is_due, median, intercept),
        seen=noise.seen + is_known + is_due,  # a median of three is worth two rows
        innovations=jnp.where(is_known, jnp.stack([innovation, last]), noise.innovations),
        white=white,
    )
    # An outlier was the first row of a change if this row is nearer to it than to the old level.
    is_near = kept * winsorised(noise.white) > OUTLYING**2 / 2
    is_second = (is_near & (abs(noise.white) > OUTLYING)).any()
    per_row = is_used / baseline.long_run_scale
    terms = kept * per_row, white * per_row, is_used * value, is_used.astype(row.dtype)
    return noise_after, jnp.stack(terms), is_second


def _due_places(grid: Grid) -> Array:
    """Return those of the recent tiers, and of the older tier whose turn it is."""
    older = 2 * jnp.minimum(RECENT_TIERS + _tier(grid.steps), TIERS - 1)
    return jnp.concatenate([jnp.arange(2 * RECENT_TIERS), older + jnp.arange(2)]).astype(jnp.int32)


def _with_terms(grid: Grid, terms: Array, row: Array, has_values: Array) -> Grid:
    """Store the sums before this row at its place, or at the spare one if it is a gap."""
    steps = grid.steps + has_values
    tier = jnp.minimum(_tier(steps), TIERS - 1)
    place = jnp.where(has_values, 2 * tier + (steps >> (tier + 1)) % 2, 2 * TIERS)
    earlier = zip(grid[2:], (steps, row, grid.sums), strict=True)
    return Grid(steps, grid.sums + terms, *(put(old, place, new) for old, new in earlier))


def _tier(steps: Array) -> Array:
    """Return how often 2 divides the number."""
    return lax.population_count((steps & -steps) - 1)
