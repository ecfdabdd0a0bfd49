"""Warn when residuals plainly are not the noise that a method takes them for."""

import inspect
import warnings
from dataclasses import replace

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.result.findings import Findings
from jaxcpd.result.frozen import Stacked
from jaxcpd.result.json_format import Found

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
    results: list[Found], independent_columns: bool = False, gaussian: bool = True
) -> list[Found]:
    """Add a note to each result that needs one, and warn once. With no change, none is false."""
    notes = [_note(result, independent_columns, gaussian) for result in results]
    if any(notes):
        warnings.warn(next(filter(None, notes)), AssumptionWarning, stacklevel=_depth_in_library())
    pairs = zip(results, notes, strict=True)
    return [replace(r, notes=(*r.notes, note)) if note else r for r, note in pairs]


def _depth_in_library() -> int:
    """Return the stack level at which a warning points to the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("jaxcpd."):
        frame, depth = frame.f_back, depth + 1
    return depth


def _note(result: Findings, independent_columns: bool, gaussian: bool) -> str | None:
    residuals = _sampled_residuals(result) if len(result.change_points) else None
    if residuals is None:
        return None
    n, p = residuals.shape
    z = residuals / np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / n)
    # Many false changes soak up the dependence: k fitted means take about 3 k / n off it.
    count = len(result.change_points)
    lag_one = np.vdot(z[1:], z[:-1]) / z.size + (count > 8) * min(0.5, 2 * count / result.shape[0])
    kurtosis = np.vdot(z * z, z * z) / z.size
    correlation = (((z.T @ z / n) ** 2).sum() - p) / max(p * (p - 1), 1)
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


def _sampled_residuals(result: Findings) -> Floats | None:
    observed, (n, p) = result._observed, result.shape
    if observed is None or n < FEWEST_ROWS:
        return None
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
    peak = abs(residuals).max(axis=0)
    noisy = peak > 1e-12 * abs(values).max(axis=0)
    return residuals[:, noisy] / peak[noisy] if noisy.any() else None
