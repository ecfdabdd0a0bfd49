"""`traced.esac`: the kernels of the accelerator path, for one series."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcpd.costs.rounding import cusum_magnitude
from jaxcpd.inputs import options
from jaxcpd.methods.esac.calibration import Calibration
from jaxcpd.methods.esac.lockstep import Rules, best_of_each, scanned, selected
from jaxcpd.methods.esac.seeded import SeededLayers
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.esac.stacked import standardised
from jaxcpd.search.at_once import Best, neighbours, placed, positions
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.traced.inputs import as_data, loses_precision, made_finite, static_count
from jaxcpd.traced.outputs import Changes, listed

CELLS_PER_TILE = 1 << 22  # splits times columns


class Marks(NamedTuple):
    """For each of the rows 0 to n: whether it is a change, and then its interval and score."""

    is_change: Array
    start: Array
    end: Array
    score: Array


def esac(
    X: ArrayLike,
    *,
    max_changes: int,
    false_alarm: float = 0.01,
    threshold: str | Calibration | Sequence[float] = "auto",
    noise: Any = "mad",
    refine: bool = True,
    single: bool = False,
    midpoint: bool = False,
    locate: str | Sequence[float] | None = None,
) -> Changes:
    """Find changes in the mean of many columns, as `jaxcpd.esac` does.

    The options are those of `jaxcpd.esac`. All are static, but for a known `noise`.

    >>> X = jnp.asarray(np.random.default_rng(0).normal(size=(60, 5))).at[20:, 0].add(5)
    >>> jax.jit(partial(esac, max_changes=2))(X).points
    Array([20, 60], dtype=int32)
    """
    X, _ = as_data(X)
    (n, p), is_named = X.shape, isinstance(noise, str)
    if is_named:
        options.choice("noise", noise, ["mad"], "the known scales")
    elif not isinstance(noise, jax.core.Tracer):
        noise = options.known_scales(noise, p)
    if isinstance(threshold, str) and threshold == "simulate":
        raise ValueError('threshold="simulate" cannot be traced. Pass jaxcpd.calibrate(n, p).')
    settings = EsacSettings(
        false_alarm=false_alarm,
        threshold=threshold,
        noise=noise,
        refine=refine,
        single=single,
        midpoint=midpoint,
        locate=locate,
    )
    grid = settings.grid(n, p, p)
    locating = None if locate is None else settings.locating(grid)
    tables = grid.cuts, grid.centres, np.array(p), settings.testing(n, grid, None), locating
    rules = jax.tree.map(lambda table: np.asarray(table, X.dtype)[None], Rules(*tables))  # type: ignore[arg-type]
    scales = None if is_named else jnp.broadcast_to(jnp.asarray(noise, X.dtype), p)
    static = settings.scan, settings.refine, static_count("max_changes", max_changes)
    return _searched(*static, *lax.stop_gradient((X, scales)), rules)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _searched(
    scan: Scan, refine: bool, max_changes: int, X: Array, known: Array | None, rules: Rules
) -> Changes:
    n, (X, invalid) = len(X), made_finite(X)
    shifted = jnp.pad(X - X[:1], [(0, 1), (0, 0)], mode="edge")
    prefix, _, scales, _, peak = standardised(shifted, jnp.int32(n), known)
    rules = rules._replace(varying=(scales > 0).sum(keepdims=True).astype(X.dtype))
    if scan is Scan.SINGLE:
        best = _best_between(prefix, rules, jnp.zeros(n + 1, bool))
        is_change = (positions(prefix) == best.split[0]) & (best.score[0] > 0)
        scores = best.score
    else:
        marks = _narrowest_first(scan, prefix, rules)
        is_change, _, _, scores = _refined(prefix, rules, marks) if refine else marks
    # The host leaves constant columns out of its penalties.
    inexact = (scales <= 0).any() | loses_precision(cusum_magnitude(peak), X.dtype)
    return listed(is_change, scores, max_changes, invalid, inexact)


def _narrowest_first(scan: Scan, prefix: Array, rules: Rules) -> Marks:
    rows, p = prefix.shape
    layers, midpoint = SeededLayers.of(scan, rows - 1), scan is Scan.MIDPOINT
    table, size = jnp.asarray(layers.table), min(layers.splits, max(CELLS_PER_TILE // p, 1))
    data = prefix[None], jnp.array([rows - 1]), rules, table

    def with_tile(tile: Any, best: list[Best] | None) -> list[Best]:
        return scanned.function(
            size, layers.intervals, midpoint, *data, jnp.int32(tile * size), best
        )

    best = with_tile(0, None)
    if size < layers.splits:
        best = lax.fori_loop(1, -(-layers.splits // size), with_tile, best)
    is_change, _, start, split, end, score = selected.function(rows, midpoint, table, best)
    at_split = partial(placed, rows, is_change[0], split[0])
    return Marks(*map(at_split, (is_change[0], start, end, score[0])))


def _best_between(prefix: Array, rules: Rules, is_bound: Array) -> Best:
    """Return, at each row, the best split between the bounds around it."""
    (start, end), row = neighbours(is_bound), positions(is_bound)
    best = best_of_each(prefix, rules, len(row), start, start, row, jnp.where(is_bound, row, end))
    return Best(best.score[start], best.split[start])


def _refined(prefix: Array, rules: Rules, marks: Marks) -> Marks:
    """Do what `refine_changes` does on the host."""
    row = positions(prefix)

    def turn(parity: Array, state: tuple[Marks, Array]) -> tuple[Marks, Array]:
        marks, supported = state
        is_mover = marks.is_change & ((marks.is_change.cumsum() - 1) % 2 == parity)
        is_fixed = marks.is_change & ~is_mover
        best = _best_between(prefix, rules, is_fixed)
        moves = is_mover & (best.score > 0)
        found = Marks(marks.is_change, *neighbours(is_fixed), best.score)
        moved = jax.tree.map(partial(jnp.where, moves), found, marks)
        at_new_row = partial(placed, len(row), marks.is_change, jnp.where(moves, best.split, row))
        return jax.tree.map(at_new_row, (moved, supported | moves))

    def one_round(state: tuple[Marks, Array]) -> tuple[Marks, Array]:
        marks, supported = lax.fori_loop(0, 2, turn, (state[0], jnp.zeros_like(state[0].is_change)))
        so_far = supported.cumsum()
        holds_another = so_far[marks.end - 1] > so_far[marks.start]
        redundant = marks.is_change & ~supported & holds_another
        return marks._replace(is_change=marks.is_change & ~redundant), redundant.any()

    return lax.while_loop(lambda state: state[1], one_round, (marks, marks.is_change.any()))[0]
