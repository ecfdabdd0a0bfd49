"""Log Bayes factors without their prior term, for stacks of series."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int

from jaxcpd.arrays import Floats, Ints
from jaxcpd.costs.rounding import scale_free_magnitude
from jaxcpd.methods.mxpbf.voting import Peak
from jaxcpd.runtime.buckets import bucket
from jaxcpd.runtime.devices import by_columns, on_each_shard
from jaxcpd.runtime.kernels import as_one_loop, as_one_step, kernel
from jaxcpd.runtime.placement import Placement
from jaxcpd.runtime.progress import Advance, part_of
from jaxcpd.runtime.threads import in_parallel, thread_count
from jaxcpd.stats import bayes_factors as bf
from jaxcpd.stats.indexing import at, put

A0 = B0 = 0.01
CELLS_PER_STACK = 1 << 19
TERMS_PER_CALL = 1 << 27  # so that Ctrl-C is heard
JOBS_PER_CALL = 64
WORKING_COPIES = 16
PAIR_COPIES = 8  # of a window's products of all pairs


def curves(
    kind: str,
    series: Sequence[Floats],
    windows: Sequence[Ints],
    advance: Advance,
    placement: Placement,
) -> list[list[Floats]]:
    """Return each series' curve for each of its windows, from the split w to n - w."""
    devices, rows = placement.devices, bucket(max(map(len, series)))
    mesh = devices.mesh if kind == "mean" else None
    p = series[0].shape[1] + (-series[0].shape[1] % mesh.size if mesh else 0)
    if placement.dtype is np.float32:
        placement.require_precision(max(scale_free_magnitude(x).max() for x in series))
    with devices.sharing_errors():
        size = stack_size(kind, bucket(len(series), 1), rows, p, max(map(len, windows)), placement)

    def of_stack(first: int) -> list[list[Floats]]:
        members = series[first : first + size]
        stack = np.zeros((size, rows, p))
        for target, values in zip(stack, members, strict=False):
            target[: len(values), : values.shape[1]] = values
        pairs = list(zip(members, windows[first:], strict=False))
        step = part_of(advance, len(members) / len(series))
        sharded = by_columns(mesh, placement.on_device(stack, size))
        if placement.accelerated:
            most = max(map(len, windows))
            table = placement.padded(np.array([np.resize(w, most) for _, w in pairs]), size)
            lengths = placement.padded(np.array(list(map(len, members))), size)
            every = curves_at_once(kind, sharded, lengths, table, placement, peak_only=False)
            in_order = iter(
                [curve for i, (_, w) in enumerate(pairs) for curve in every[i, : len(w)]]
            )
            step(1)
        else:
            items = [(i, len(x), w) for i, (x, sizes) in enumerate(pairs) for w in sizes]
            in_order = iter(stack_curves(kind, sharded, items, step, placement, mesh))
        return [[next(in_order)[w : len(x) - w + 1] for w in sizes] for x, sizes in pairs]

    with devices.sharing_errors():
        stacks = in_parallel(of_stack, range(0, len(series), size))
    return [[devices.max(curve) for curve in one] for many in stacks for one in many]


def stack_size(kind: str, count: int, rows: int, p: int, windows: int, placement: Placement) -> int:
    """Return how many of `count` series are worked on at once."""
    needed = 8 * WORKING_COPIES * rows * p * thread_count()
    work = f"mxPBF on {rows:,} x {p:,} values"
    placement.memory.require(needed, work, "Use fewer rows or columns")
    if placement.accelerated:
        for_pairs = windows * (8 * rows + PAIR_COPIES * p) * (kind == "covariance")
        return placement.tile(count, p * (4 * rows + for_pairs))
    return min(count, max(1, CELLS_PER_STACK // (rows * p)))


def curves_at_once(
    kind: str, stack: Array, lengths: Ints, windows: Ints, placement: Placement, peak_only: bool
) -> Floats:
    """Return the (series, window, split) curves of a stack in lock step, or only their maxima."""
    p = stack.shape[2]
    targets = placement.tile(p, windows.size * PAIR_COPIES * p) if kind == "covariance" else 0
    log_factors = _at_once(
        kind, targets, peak_only, stack, lengths.astype(np.int32), windows.astype(np.int32)
    )
    return np.array(log_factors, np.float64)  # a view of a JAX array would be read-only


def stack_curves(
    kind: str,
    stack: Array,
    items: Sequence[tuple[int, int, int]],
    advance: Advance,
    placement: Placement,
    mesh: Mesh | None = None,
    peak_only: bool = False,
) -> Floats:
    """An item is a position in the stack, its length and a window. Other splits get -inf."""
    _, rows, p = stack.shape
    terms = TERMS_PER_CALL
    targets = p if kind == "mean" else min(p, 8 * max(1, terms // (8 * rows * p)))
    spans = [(i, min(i + targets, p)) for i in range(0, p, targets)]
    jobs = np.array([(*item, *span, peak_only) for item in items for span in spans], np.int32)
    per_job = rows * p * (32 if kind == "mean" else targets + 32)
    capacity = min(JOBS_PER_CALL * 16, max(1, CELLS_PER_STACK // (4 * rows)))
    per_call = max(1, min(capacity, terms // per_job, -(-len(jobs) // thread_count())))

    def answer(first: int) -> Floats:
        chunk = jobs[first : first + per_call]
        log_factors = _by_device(
            kind, mesh, stack, np.int32(len(chunk)), np.resize(chunk, (capacity, 6))
        )
        log_factors = np.asarray(log_factors)[:, : len(chunk)].max(axis=0)
        advance(len(chunk) / len(jobs))
        return log_factors

    pieces = np.concatenate(in_parallel(answer, range(0, len(jobs), per_call)), dtype=np.float64)
    return pieces.reshape(len(items), -1, rows).max(axis=1)


def strongest_columns(kind: str, values: Floats, peak: Peak, placement: Placement) -> Ints:
    """Return the column, or the pair, that gives the Bayes factor at one split."""
    split, w, _ = peak
    if kind == "mean":
        a, b = values[split - w : split], values[split : split + w]
        within = a.var(axis=0) + b.var(axis=0) + 1e-300
        scores = abs(a.mean(axis=0) - b.mean(axis=0)) / np.sqrt(within)
        return np.argmax(placement.devices.join(scores[values.any(axis=0)]), keepdims=True)
    if values.shape[1] == 1:
        return np.zeros(1, np.int64)
    sizes = np.int32(len(values)), np.int32(w)
    centred = _centred(placement.on_device(values), *sizes, placement.accelerated)
    centred = np.asarray(centred, np.float64)
    a, b = centred[split - w : split], centred[split : split + w]
    squares = np.stack([(z**2).sum(axis=0) for z in (a, b, np.vstack([a, b]))])
    inverses = bf.guarded_inverse(squares, len(values), np)[:, None]

    def best_from(first: int, size: int = 128) -> tuple[float, int, int]:
        tile_columns = slice(first, first + size)
        grams = a[:, tile_columns].T @ a, b[:, tile_columns].T @ b
        ratios = bf.pair_ratios(*grams, squares[:, tile_columns, None], inverses, B0, np)
        evidence = bf.pair_evidence(*ratios, w / 2, A0, np)
        np.fill_diagonal(evidence[:, first:], -np.inf)
        i, j = np.unravel_index(evidence.argmax(), evidence.shape)
        return evidence[i, j], first + int(i), int(j)

    return np.sort(max(map(best_from, range(0, values.shape[1], 128)))[1:])


_centred = kernel("wide")(bf.locally_centred)


@kernel("kind", "mesh", reorder_sums=True)
def _by_device(kind: str, mesh: Mesh | None, stack: Array, *request: Array) -> Array:
    return on_each_shard(mesh, partial(_curves, kind), stack, *request)


@kernel("kind", "targets", "peak_only")
def _at_once(
    kind: str, targets: int, peak_only: bool, stack: Array, lengths: Array, windows: Array
) -> Array:
    def of_series(X: Array, n: Array, windows: Array) -> Array:
        return jax.vmap(lambda w: _curve(kind, X, n, w, (0, X.shape[1]), False, targets))(windows)

    log_factors = jax.vmap(of_series)(stack, lengths, windows)
    return log_factors.max(axis=2) if peak_only else log_factors


def _curves(
    kind: str, stack: Float[Array, "series rows p"], count: Array, jobs: Int[Array, "capacity 6"]
) -> Float[Array, "capacity rows"]:
    @as_one_step
    def answer(i: Array, log_factors: Array) -> Array:
        which, n, w, first, last, peak_only = at(jobs, i)
        return put(
            log_factors, i, _curve(kind, at(stack, which), n, w, (first, last), peak_only > 0)
        )

    empty = jnp.zeros((len(jobs), stack.shape[1]), stack.dtype)
    return as_one_loop(partial(lax.fori_loop, count * 0, count, answer, empty))


def _curve(
    kind: str, X: Array, n: Array, w: Array, span: Any, peak_only: Any, at_once: int | None = None
) -> Float[Array, " rows"]:
    splits, wide = jnp.arange(len(X)), at_once is not None
    if kind == "mean":
        curve = (bf.mean_curve_at_once if wide else bf.mean_curve)(X, w)
    else:
        X = bf.locally_centred(X, n, w, wide)
        curve = bf.covariance_curve(X, n, w, (A0, B0), span, peak_only, at_once)
        curve += bf.covariance_constant(w.astype(X.dtype), A0, B0).astype(X.dtype)
    return jnp.where((w <= splits) & (splits <= n - w), curve, -jnp.inf)
