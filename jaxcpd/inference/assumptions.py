"""Warn when residuals plainly are not the noise that a method takes them for."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray
from jaxcpd.inputs.stack import Stack
from jaxcpd.inputs.table import Series
from jaxcpd.result.findings import Findings, Remarks
from jaxcpd.result.frozen import Stacked
from jaxcpd.result.json_format import Found
from jaxcpd.runtime.kernels import kernel

SAMPLED_ROWS = 1000
SAMPLED_COLUMNS = 8
FEWEST_ROWS = 30
# Set so that Gaussian noise of 40 to 500 rows gives no warning, and the noises of
# benchmarks/detect.py give one. Each bound is a plain departure, plus a margin for chance.
PLAIN_MEMORY, MEMORY_MARGIN = 0.2, 3
PLAIN_KURTOSIS, KURTOSIS_MARGIN = 4.5, 25
PLAIN_CORRELATION, CORRELATION_MARGIN = 0.03, 10


class AssumptionWarning(UserWarning):
    """The residuals are dependent or heavy-tailed, so some of the changes found may be false."""


def checked(
    results: list[Found],
    batch: Sequence[Series] = (),
    independent_columns: bool = False,
    gaussian: bool = True,
) -> list[Found]:
    """Add a note to each result that needs one, and warn once. With no change, none is false.

    If the `batch` is a stack, its residuals about the segments' means are taken on its device.
    """
    is_due = [len(r.change_points) > 0 and r.shape[0] >= FEWEST_ROWS for r in results]
    if not any(is_due):
        return results
    if isinstance(batch, Stack):
        statistics = _of_stack(batch, results)
    else:
        statistics = [_on_host(r) if due else () for r, due in zip(results, is_due, strict=True)]
    each = zip(results, statistics, is_due, strict=True)
    notes = [_note(r, own, independent_columns, gaussian) if due else None for r, own, due in each]
    if any(notes):
        warnings.warn(next(filter(None, notes)), AssumptionWarning, stacklevel=_depth_in_library())
    pairs = zip(results, notes, strict=True)
    return [r._with(Remarks(notes=(note,))) if note else r for r, note in pairs]


def _depth_in_library() -> int:
    """Return the stack level at which a warning points to the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("jaxcpd."):
        frame, depth = frame.f_back, depth + 1
    return depth


def _note(
    result: Findings, statistics: Sequence[float], independent_columns: bool, gaussian: bool
) -> str | None:
    n, p, lag_one, kurtosis, correlation = statistics
    if p == 0:
        return None
    # Many false changes soak up the dependence: k fitted means take about 3 k / n off it.
    count = len(result.change_points)
    lag_one += (count > 8) * min(0.5, 2 * count / result.shape[0])
    error, is_correlated = (n * p) ** -0.5, correlation > PLAIN_CORRELATION + CORRELATION_MARGIN / n
    is_heavy = kurtosis > PLAIN_KURTOSIS + KURTOSIS_MARGIN * error
    faults = {
        "depend on their past": lag_one > PLAIN_MEMORY + MEMORY_MARGIN * error,
        "have heavy tails or spikes": gaussian and is_heavy,
        "are correlated across columns": independent_columns and is_correlated,
    }
    if not any(faults.values()):
        return None
    found = " and ".join(fault for fault, holds in faults.items() if holds)
    return f"The residuals {found}, so some changes may be false. jaxcpd.detect allows for that."


def _statistics(residuals: AnyArray, values: AnyArray, n: Any, xp: Any) -> tuple[Any, ...]:
    """Of n rows, and zeros: n, the noisy columns, memory, kurtosis and squared correlation."""
    peak = abs(residuals).max(axis=0)
    noisy = peak > 1e-12 * abs(values).max(axis=0)
    z, p = residuals / xp.where(noisy, peak, xp.inf)[None], noisy.sum()
    gram = z.T @ z / n
    inverse = xp.where(noisy, gram.diagonal(), xp.inf) ** -0.5
    z, cells = z * inverse[None], n * xp.maximum(p, 1)
    correlation = (((gram * xp.outer(inverse, inverse)) ** 2).sum() - p) / xp.maximum(p * p - p, 1)
    return n, p, xp.vdot(z[1:], z[:-1]) / cells, xp.vdot(z * z, z * z) / cells, correlation


def _of_stack(stack: Stack, results: Sequence[Findings]) -> list[Any]:
    is_change = np.zeros(stack.values.shape[:2], bool)
    for marks, result in zip(is_change, results, strict=False):
        marks[result.change_points] = True
    found = _stacked_statistics(stack.origins.shape[1], stack.values, stack.lengths, is_change)
    return list(np.asarray(found)[: len(results)].tolist())


@kernel("p")
def _stacked_statistics(p: int, values: Array, lengths: Array, is_change: Array) -> Array:
    def of_one(x: Array, n: Array, is_change: Array) -> Array:
        row = jnp.arange(len(x))
        segment = jnp.cumsum(is_change) + (row >= n)
        sums, sizes = (jax.ops.segment_sum(v, segment, len(x)) for v in (x, jnp.ones_like(x)))
        first = jnp.maximum(0, (n - SAMPLED_ROWS) // 2)
        sampled = ((first <= row) & (row < jnp.minimum(first + SAMPLED_ROWS, n)))[:, None]
        residuals = (x - sums[segment] / sizes[segment]) * sampled
        return jnp.array(_statistics(residuals, x * sampled, sampled.sum(), jnp), x.dtype)

    return jax.vmap(of_one)(values[..., : p : -(-p // SAMPLED_COLUMNS)], lengths, is_change)


def _on_host(result: Findings) -> tuple[Any, ...]:
    observed, (n, p) = result._data(), result.shape
    first = max(0, (n - SAMPLED_ROWS) // 2)
    rows = slice(first, first + SAMPLED_ROWS)
    if observed.residuals is not None:
        values = residuals = np.nan_to_num(observed.residuals[rows, :SAMPLED_COLUMNS])
    else:
        columns = slice(0, p, -(-p // SAMPLED_COLUMNS))
        values = np.asarray(observed.table.values[rows, columns], np.float64)
        segment = result.change_points.searchsorted(np.arange(first, first + len(values)), "right")
        assert isinstance(result.params, Stacked)
        residuals = values - result.params.arrays["mean"][:, columns][segment]
    return _statistics(residuals, values, len(values), np)
