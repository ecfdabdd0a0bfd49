"""Warn when residuals plainly are not the noise that a method takes them for."""

import inspect
import warnings
from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Floats, Ints, segment_means
from jaxcpd.inputs.stack import Stack
from jaxcpd.inputs.table import ISO_DATE, Series
from jaxcpd.messages import worded
from jaxcpd.result.findings import Findings, Remarks
from jaxcpd.result.frozen import Stacked
from jaxcpd.result.json_format import Found
from jaxcpd.runtime.kernels import kernel

SAMPLED_ROWS = 1000
SAMPLED_COLUMNS = 8
SAMPLES_AT_ONCE = 32
FEWEST_ROWS = 30
SLACK = 15  # rows
# Set so that Gaussian noise of 40 to 500 rows gives no warning, and the noises of
# benchmarks/detect.py give one. Each bound is a plain departure, plus a margin for sampling error.
PLAIN_AUTOCORRELATION, AUTOCORRELATION_MARGIN = 0.2, 3
PLAIN_KURTOSIS, KURTOSIS_MARGIN = 3.4, 16
PLAIN_SKEW, SKEW_MARGIN = 0.4, 10
PLAIN_AGREEMENT, AGREEMENT_MARGIN = -0.23, 2.6  # of the signs of steps; white noise has -1/3
PLAIN_CORRELATION, CHANCE_CORRELATION, CORRELATION_MARGIN = (
    0.012,
    1.2,
    10,
)  # the mean square, of the steps' signs


class AssumptionWarning(UserWarning):
    """The residuals are dependent or heavy-tailed, so some of the changes found may be false.

    It also tells of dates that are out of order, and of an option that plays no part.

    The same words are in the result's `notes`. To silence it, or to make it an error:

    >>> import warnings
    >>> import jaxcpd as cpd
    >>> walk = np.random.default_rng(0).normal(size=200).cumsum()
    >>> with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
    ...     "residuals" in cpd.pelt(walk).notes[0]
    True
    """


class Assumptions(NamedTuple):
    independent_rows: bool = False
    gaussian: bool = False
    independent_columns: bool = False
    own_spread: bool = False  # whether each segment has its own


WHITE = Assumptions(independent_rows=True)
WHITE_GAUSSIAN = WHITE._replace(gaussian=True)
GAUSSIAN_SEGMENTS = WHITE_GAUSSIAN._replace(own_spread=True)


def checked(
    results: list[Found],
    batch: Sequence[Series] = (),
    assumed: Assumptions = WHITE_GAUSSIAN,
    warnings_due: Sequence[str | None] = (),
    fits_means: bool = False,
) -> list[Found]:
    """Add a note to each result that needs one, and warn once. With no change, none is false.

    If the method `fits_means`, the residuals are taken from the `batch`, on a stack's own device,
    and no deferred result is built.
    `warnings_due` are the warnings that each series' model has ready.
    """
    is_due = [_is_due(result) for result in results]
    if not any(is_due):
        return results
    notes: list[str | None] = [None] * len(results)
    if any(assumed):
        due = np.flatnonzero(is_due).tolist()
        own = [results[k] for k in due]
        if isinstance(batch, Stack):
            statistics = _of_stack(batch, results)[due]
        elif fits_means:
            samples = (_about_means(batch[k].X.values, results[k].change_points) for k in due)
            statistics = _on_host(samples)
        else:
            statistics = _on_host(_sample(result, assumed.own_spread) for result in own)
        for k, note in zip(due, _notes(own, statistics, assumed), strict=True):
            notes[k] = note
    for k, warning in enumerate(warnings_due):
        notes[k] = notes[k] or (warning if is_due[k] else None)
    if any(notes):
        warn(next(filter(None, notes)))
    pairs = zip(results, notes, strict=True)
    return [r._with(Remarks(notes=(note,))) if note else r for r, note in pairs]


def warn(text: str) -> None:
    warnings.warn(text, AssumptionWarning, stacklevel=_depth_in_library())


def check_order(series: Series) -> None:
    """Warn of dates that are out of order. The rows stay as given, since positions index them."""
    index = series.X.index
    if index is None or len(index) < 2:
        return
    is_dated = index.dtype.kind == "M" or hasattr(index, "to_timestamp")
    # Other labels may be mere names, unless they are numbers or ISO dates that only fall.
    may_be_time = index.dtype.kind in "iufm" or ISO_DATE.match(str(index[0]))
    if (is_dated or may_be_time) and index.is_monotonic_decreasing and index.is_unique:
        fault = "fall"
    elif is_dated and not (index.is_monotonic_increasing and index.is_unique):
        fault = "repeat" if index.is_monotonic_increasing else "jump back"
    else:
        return
    warn(
        f"The {'dates' if is_dated else 'row labels'} of {series.X.name} {fault}, and the rows are "
        "analysed as given. cpd.read(frame) sorts them, and cpd.read(frame, by=...) separates "
        "several series."
    )


def is_broken(result: Findings, assumed: Assumptions) -> bool:
    """Tell whether `checked` would warn."""
    if not (_is_due(result) and any(assumed)):
        return False
    statistics = _on_host([_sample(result, assumed.own_spread)])
    return _notes([result], statistics, assumed)[0] is not None


def _is_due(result: Findings) -> bool:
    return len(result.change_points) > 0 and result.shape[0] >= FEWEST_ROWS


def _depth_in_library() -> int:
    """Return the stack level at which a warning points to the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("jaxcpd."):
        frame, depth = frame.f_back, depth + 1
    return depth


def _notes(results: Sequence[Findings], statistics: Floats, assumed: Assumptions) -> list[Any]:
    """Return each result's note, or None."""
    n, p, lag_one, agreement, skew, kurtosis, correlation = statistics.T
    # Many false changes soak up the dependence: k fitted means take about 3 k / n off it.
    count, rows = np.array([(len(x.change_points), x.shape[0]) for x in results]).T
    lag_one = lag_one + (count > 8) * np.minimum(0.5, 2 * count / rows)
    error = np.maximum(n * p, 1) ** -0.5
    is_correlated = n * (
        correlation - PLAIN_CORRELATION
    ) > CHANCE_CORRELATION + CORRELATION_MARGIN / p.clip(min=1)
    is_heavy = kurtosis > PLAIN_KURTOSIS + KURTOSIS_MARGIN * error
    is_skewed = abs(skew) > PLAIN_SKEW + SKEW_MARGIN * error
    is_autocorrelated = lag_one > PLAIN_AUTOCORRELATION + AUTOCORRELATION_MARGIN * error
    is_autocorrelated |= agreement > PLAIN_AGREEMENT + AGREEMENT_MARGIN * error
    faults = {
        "depend on their past": assumed.independent_rows & is_autocorrelated,
        "have heavy tails or spikes": assumed.gaussian & is_heavy,
        "are skewed": assumed.gaussian & is_skewed & ~is_heavy,
        "are correlated across columns": assumed.independent_columns & is_correlated,
    }
    message = "The residuals {}, so some changes may be false. {method=detect} allows for that."
    notes: list[Any] = [None] * len(results)
    for k in np.flatnonzero(np.any(list(faults.values()), axis=0) & (p > 0)):
        notes[k] = worded(message, " and ".join(x for x, holds in faults.items() if holds[k]))
    return notes


def _statistics(residuals: AnyArray, values: AnyArray, n: Any, xp: Any) -> AnyArray:
    """Return n, the noisy columns, and the statistics that `_notes` names, along the last axis.

    The samples are (..., column, row), with n rows and then zeros.
    """

    def total(cells: AnyArray) -> AnyArray:
        return cells.sum(axis=(-2, -1))

    peak = abs(residuals).max(axis=-1, keepdims=True)
    noisy = peak > 1e-12 * abs(values).max(axis=-1, keepdims=True)
    z, p = residuals / xp.where(noisy, peak, xp.inf), total(noisy)
    z *= xp.where(noisy, (z * z).sum(axis=-1, keepdims=True) / n, xp.inf) ** -0.5
    cells, squares = n * xp.maximum(p, 1), z * z
    # False changes hide dependence in the residuals, but not in the values' differences.
    signs = xp.sign(values[..., 1:] - values[..., :-1]) * noisy
    units = signs / xp.sqrt(xp.maximum(abs(signs).sum(axis=-1, keepdims=True), 1))
    squared = total((units @ units.mT) ** 2) - total(units**2)
    correlation = squared / xp.maximum(p * p - p, 1)
    pairs = signs[..., 1:] * signs[..., :-1]
    tied = cells - total(abs(pairs))
    lag_one, agreement = total(z[..., 1:] * z[..., :-1]), total(pairs) - tied / 3
    means = (x / cells for x in (lag_one, agreement, total(squares * z), total(squares**2)))
    return xp.stack([n + 0 * p, p, *means, correlation], axis=-1)


def _of_stack(stack: Stack, results: Sequence[Findings]) -> Floats:
    is_change = np.zeros(stack.values.shape[:2], bool)
    points = [result.change_points for result in results]
    is_change[np.arange(len(points)).repeat(list(map(len, points))), np.concatenate(points)] = True
    statistics = _stacked_statistics(stack.origins.shape[1], stack.values, stack.lengths, is_change)
    return np.asarray(statistics, np.float64)[: len(results)]


@kernel("p")
def _stacked_statistics(p: int, values: Array, lengths: Array, is_change: Array) -> Array:
    def of_one(x: Array, n: Array, is_change: Array) -> Array:
        row = jnp.arange(len(x))
        segment = jnp.cumsum(is_change) + (row >= n)
        sums, sizes = (jax.ops.segment_sum(v, segment, len(x)) for v in (x, jnp.ones_like(x)))
        first = jnp.maximum(0, (n - SAMPLED_ROWS) // 2)
        sampled = ((first <= row) & (row < jnp.minimum(first + SAMPLED_ROWS, n)))[:, None]
        residuals = (x - sums[segment] / sizes[segment]) * sampled
        return _statistics(residuals.T, (x * sampled).T, sampled.sum(), jnp).astype(x.dtype)

    return jax.vmap(of_one)(values[..., : p : -(-p // SAMPLED_COLUMNS)], lengths, is_change)


def _on_host(samples: Iterable[tuple[Floats, Floats]]) -> Floats:
    """Neighbouring samples of one shape share their calls, which cost more than their sums."""
    statistics = []
    for (n, _), alike in groupby(samples, key=lambda sample: sample[0].shape):
        while some := list(islice(alike, SAMPLES_AT_ONCE)):
            residuals, values = np.ascontiguousarray(np.array(some).transpose(1, 0, 3, 2))
            statistics += _statistics(residuals, values, n, np).tolist()
    return np.array(statistics)


def _sampled(n: int, p: int) -> tuple[slice, slice]:
    """Return the rows and the columns to look at."""
    first = max(0, (n - SAMPLED_ROWS) // 2)
    return slice(first, min(first + SAMPLED_ROWS, n)), slice(0, p, -(-p // SAMPLED_COLUMNS))


def _about_means(values: Floats, points: Ints) -> tuple[Floats, Floats]:
    """As `_sample`, from the data and the changes alone."""
    rows, columns = _sampled(*values.shape)
    bounds = np.concatenate([[0], points, [len(values)]])
    segment = points.searchsorted(np.arange(rows.start, rows.stop), "right")
    bounds = bounds[segment[0] : segment[-1] + 2]
    around = np.asarray(values[bounds[0] : bounds[-1], columns], np.float64)
    sample = around[rows.start - bounds[0] : rows.stop - bounds[0]]
    return sample - segment_means(around, bounds - bounds[0])[segment - segment[0]], sample


def _sample(result: Findings, own_spread: bool) -> tuple[Floats, Floats]:
    """Return the residuals and the values of some rows and columns."""
    observed, (rows, columns) = result._data(), _sampled(*result.shape)
    segment = result.change_points.searchsorted(np.arange(rows.start, rows.stop), "right")
    if observed.residuals is not None:
        residuals = np.nan_to_num(observed.residuals[rows, :SAMPLED_COLUMNS])
        if observed.table.weights is not None:
            residuals = residuals * np.sqrt(observed.table.weights[rows, None])
        values = residuals
    else:
        params = result.params
        values = np.asarray(observed.table.values[rows, columns], np.float64)
        means = (
            params.arrays["mean"] if isinstance(params, Stacked) else [x["mean"] for x in params]
        )
        residuals = values - np.asarray(means)[:, columns][segment]
    if own_spread:
        # A change of spread that is a few rows off makes spikes. Many columns can spare those rows.
        padded = np.pad(segment, SLACK, "edge")
        is_far = padded[: -2 * SLACK] == padded[2 * SLACK :]
        if residuals.shape[1] >= SAMPLED_COLUMNS // 2 and is_far.mean() > 0.5:
            residuals, values, segment = residuals[is_far], values[is_far], segment[is_far]
        residuals = values = _in_own_units(residuals, values, segment)
    return residuals, values


def _in_own_units(residuals: Floats, values: Floats, segment: Ints) -> Floats:
    """Divide by each segment's mean absolute residual, which a spike raises less than the sd."""
    bounds = np.append(np.flatnonzero(np.diff(segment, prepend=-1)), len(segment))
    spreads = segment_means(abs(residuals), bounds).repeat(np.diff(bounds), axis=0)
    return residuals / np.where(spreads > 1e-12 * abs(values).max(axis=0), spreads, np.inf)
