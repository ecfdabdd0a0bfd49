"""From the test that passed to a change: when it began, of what kind it is, and where."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxcpd.stats.esac import excess
from jaxcpd.stats.indexing import add_up
from jaxcpd.traced.streams import windows
from jaxcpd.traced.streams.factors import pursued
from jaxcpd.traced.streams.history import Sums
from jaxcpd.traced.streams.kinds import RAMP, SCALING, STEP, costs_of, gains_of
from jaxcpd.traced.streams.outliers import OUTLYING
from jaxcpd.traced.streams.regression import RARE_EVENTS, noise_variance
from jaxcpd.traced.streams.state import State
from jaxcpd.traced.streams.windows import ALL, ONE, SOME, SPREAD

REACH = 4  # times the memory of the window that passed, within which the change is sought
# A ramp must save this cost, over its readings, as steps are the commoner among sudden changes.
RAMP_READINGS = 24
RAMP_DOUBT = 6  # by which a ramp may fall short of that, and still be allowed for
SPREAD_FAVOUR = 4.5  # since a wider spread often first shows as a few readings on one side
# Shares of a test's penalty. With more, the channels that do not stand out have changed too.
MOSTLY, WHOLLY = 0.5, 0.9
LEAN, PLAIN_LEAN = 0.75, 3.5  # of their z-scores: the mean, and the same in standard errors


class Change(NamedTuple):
    kind: Int[Array, ""]
    row: Int[Array, ""]  # its first
    channels: Bool[Array, " channels"]
    gains: Float[Array, " channels"]  # squared z-scores
    sums: Sums  # since that row
    may_ramp: Bool[Array, ""]


class Suspects(NamedTuple):
    """What the best test says, before the change is dated."""

    test: Int[Array, ""]
    memory: Int[Array, ""]  # of its best window
    roots: Float[Array, " channels"]  # the z-scores there
    channels: Bool[Array, " channels"]


@jax.numpy_rank_promotion("allow")
def diagnosed(state: State, scores: Float[Array, "sides 4"]) -> Change:
    side = jnp.where(scores[0].max() > 0, 0, scores.max(axis=1).argmax())
    suspects = _suspects(state, scores[side].argmax(), sign=1 - 2 * side)
    order = jnp.argsort(-state.grid.rows)  # so that of equal windows the shortest is taken
    rows = state.grid.rows[order]
    stored = jnp.where(rows[:, None, None] >= 0, state.grid.sums[order], state.totals.sums)
    earlier, later = (Sums(*jnp.moveaxis(x, 1, 0)) for x in (stored, state.totals.sums - stored))
    gains = gains_of(later, state.windows.level.jump)
    kind, place, may_ramp = _likeliest(state, earlier, later, gains, suspects)

    sums, gains = Sums(*(x[place] for x in later)), gains[kind, place].clip(min=0)
    moves = jnp.where(kind == SCALING, sums.squares - sums.readings, sums.errors)
    gains = jnp.where(kind == SCALING, gains, jnp.maximum(gains, _with_held(state, sums)))
    share = jnp.where(scores[side, ONE] > 0, WHOLLY, MOSTLY)
    share = jnp.where((kind == SCALING) | (suspects.test == SPREAD), jnp.inf, share)
    channels = _changed(state, suspects, jnp.sign(moves) * jnp.sqrt(gains), share)
    first_row = state.grid.first_rows[order[place], jnp.where(channels, gains, -1).argmax()]
    row = jnp.where(first_row >= 0, first_row, rows[place].clip(min=0))
    return Change(kind, row, channels, gains, sums, may_ramp)


def _suspects(state: State, test: Array, sign: Array) -> Suspects:
    baseline = state.baseline
    by_test = windows.sums_by_test(baseline, state.windows, sign)
    window = jnp.stack([sums.argmax() for sums in by_test])[test]
    window += (test == SPREAD) * len(windows.LEVEL_MEMORY)
    memory = jnp.array([*windows.LEVEL_MEMORY, *windows.SPREAD_MEMORY], jnp.int32)[window]
    squares = jnp.concatenate(windows.squares_of(baseline, state.windows, sign))[window]
    sums = jnp.concatenate([state.windows.level.sums, state.windows.spread.sums])[window]
    roots = (jnp.sign(sums) * jnp.sqrt(squares)).astype(baseline.unit.dtype)
    cut = jnp.where(test < ONE, baseline.cuts[jnp.minimum(test, ONE)], jnp.inf)
    is_strongest = jnp.arange(len(roots)) == squares.argmax()
    return Suspects(test, memory, roots, is_strongest | (squares > cut))


def _likeliest(
    state: State, earlier: Sums, later: Sums, gains: Array, suspects: Suspects
) -> tuple[Array, Array, Array]:
    """Return the kind and the place that explain the suspects best, and whether a ramp might."""

    def of_suspects(values: Array) -> Array:
        return jnp.where(suspects.channels, values, 0).sum(axis=-1)

    noise = noise_variance(state.baseline, state.fit)
    readings = of_suspects(later.readings) / suspects.channels.sum()
    is_near = jnp.append(0, lax.cummax(readings)[:-1]) < REACH * suspects.memory
    costs = of_suspects(earlier.squares + costs_of(state.baseline, later, noise))
    costs = jnp.where(is_near, costs, jnp.inf)
    places = jnp.where(is_near, of_suspects(gains), -jnp.inf).argmax(axis=1)
    places = places.at[SCALING].set(costs[SCALING].argmin())
    least, step = costs.min(axis=1), places[STEP]

    # Counts of few events have no slope, and those of rare ones no spread apart from their rate.
    events = later.variances[step] / (state.windows.level.jump**2 * later.readings[step])
    is_count = add_up(state.baseline.variance_function[1:2]) != 0
    are_few, are_rare = (
        of_suspects(is_count & (events < limit)) > suspects.channels.sum() / 2
        for limit in (RARE_EVENTS, 1)
    )
    saving = least[STEP] - least[RAMP] - RAMP_READINGS / readings[step]
    of_mean = jnp.where((saving > 0) & ~are_few, RAMP, STEP)
    is_scaling = least[SCALING] - SPREAD_FAVOUR < least[:SCALING].min()
    kind = jnp.where(is_scaling & ~are_rare, SCALING, of_mean)
    return kind, places[kind], saving > -RAMP_DOUBT


def _with_held(state: State, sums: Sums) -> Array:
    """Return the gains with any outlier that is still held, which a change makes less suspect."""
    agrees = state.last.held * sums.errors > 0
    roots = jnp.sqrt(sums.explained * sums.readings) + abs(state.last.held).clip(max=OUTLYING)
    gains = roots**2 / (sums.readings + 1)
    return jnp.where(agrees, jnp.minimum(gains, 2 * sums.explained), 0)


def _changed(state: State, suspects: Suspects, roots: Array, share: Array) -> Array:
    """Return the channels that stand out; and the others, if they reach this share of a penalty."""
    baseline = state.baseline
    noise = noise_variance(baseline, state.fit)
    stand_out, _ = pursued(baseline.loadings, noise, roots)
    strong, left = pursued(baseline.loadings, noise, suspects.roots)
    # Unless some suspect restarts, the same test would pass again.
    is_strongest = jnp.arange(len(roots)) == abs(suspects.roots).argmax()
    stand_out |= is_strongest & ~(stand_out & suspects.channels).any()

    squares = jnp.where(stand_out, 0, left**2)
    for test in ALL, SOME:
        rest = excess(squares, baseline.cuts[test], baseline.centres[test]).sum()
        is_broad = rest > share * baseline.penalties[test]
        stand_out |= is_broad & (strong | (squares > baseline.cuts[test]))

    # If the others mostly lean the way that those moved, they only show it less.
    is_other = ~stand_out & (roots != 0)
    lean = jnp.sign(jnp.where(stand_out, roots, 0).sum()) * jnp.where(is_other, roots, 0).sum()
    others = is_other.sum()
    are_along = lean > jnp.maximum(LEAN * others, PLAIN_LEAN * jnp.sqrt(others))
    return stand_out | (is_other & are_along)
