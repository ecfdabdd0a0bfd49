"""`traced.esac`: the kernels of the accelerator path, for one series."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxcpd.costs.rounding import cusum_magnitude
from jaxcpd.inputs import options
from jaxcpd.methods.esac.at_once import Rules, best_between, scanned, selected
from jaxcpd.methods.esac.calibration import Calibration
from jaxcpd.methods.esac.seeded import SeededLayers
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.esac.stacked import standardised
from jaxcpd.search.at_once import Best, positions
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.stats.columns import as_shifted_columns
from jaxcpd.traced.inputs import as_data, loses_precision, made_finite, static_count
from jaxcpd.traced.outputs import Changes, listed

CELLS_PER_TILE = 1 << 22  # splits times columns


def esac(
    X: ArrayLike,
    *,
    max_changes: int,
    false_alarm: float = 0.01,
    threshold: Literal["auto", "paper"] | Calibration | Sequence[float] = "auto",
    noise: Literal["mad"] | ArrayLike = "mad",
    refine: bool = True,
    single: bool = False,
    midpoint: bool = False,
    locate: Literal["paper"] | Sequence[float] | None = None,
) -> Changes:
    """Find changes in the mean of many columns, as `jaxcpd.esac` does.

    The options are those of `jaxcpd.esac`. All are static, but for a known `noise`.

    Args:
        X: Rows are time.
        max_changes: The length of the output.

    Returns:
        `Changes`, of fixed shapes.

    >>> X = jnp.asarray(np.random.default_rng(0).normal(size=(60, 5))).at[20:, 0].add(5)
    >>> jax.jit(partial(esac, max_changes=2))(X).points
    Array([20, 60], dtype=int32)
    """
    X, _ = as_data(as_shifted_columns(X))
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
    settings.warn_of_idle()
    grid = settings.grid(n, p, p)
    locating = None if locate is None else settings.locating(grid)
    tables = grid.cuts, grid.centres, np.array(p), settings.testing(n, grid, None), locating
    rules = jax.tree.map(lambda table: np.asarray(table, X.dtype), Rules(*tables))  # type: ignore[arg-type]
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
    data = prefix, jnp.int32(n), rules._replace(varying=(scales > 0).sum().astype(X.dtype))
    if scan is Scan.SINGLE:
        scores, splits = best_between(*data, jnp.zeros(n + 1, bool))
        is_change = (positions(prefix) == splits[0]) & (scores[0] > 0)
    else:
        layers, midpoint = SeededLayers.of(scan, n), scan is Scan.MIDPOINT
        best = _best_of_intervals(layers, midpoint, *data)
        is_change, _, _, scores = selected(midpoint, refine, jnp.asarray(layers.table), *data, best)
    # The host leaves constant columns out of its penalties.
    inexact = (scales <= 0).any() | loses_precision(cusum_magnitude(peak), X.dtype)
    return listed(is_change, scores, max_changes, invalid, inexact)


def _best_of_intervals(
    layers: SeededLayers, midpoint: bool, prefix: Array, n: Array, rules: Rules
) -> list[Best]:
    size = min(layers.splits, max(CELLS_PER_TILE // prefix.shape[1], 1))
    scan = partial(scanned, size, layers.intervals, midpoint, jnp.asarray(layers.table))

    def with_tile(tile: Array | int, best: list[Best] | None) -> list[Best]:
        return scan(jnp.int32(tile * size), prefix, n, rules, best)

    tiles, best = -(-layers.splits // size), with_tile(0, None)
    return lax.fori_loop(1, tiles, with_tile, best) if tiles > 1 else best
