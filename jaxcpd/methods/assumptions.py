"""Warn when residuals plainly are not the noise that a method takes them for."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.result.core import Result
from jaxcpd.result.frozen import Stacked

SAMPLED_ROWS = 1000
SAMPLED_COLUMNS = 8
FEWEST_ROWS = 30


class AssumptionWarning(UserWarning):
    """The residuals are dependent or heavy-tailed, so some of the changes found may be false."""


_paused: ContextVar[bool] = ContextVar("jaxcpd_unchecked", default=False)


@contextmanager
def unchecked() -> Iterator[None]:
    """For a caller that allows for the noise itself."""
    token = _paused.set(True)
    try:
        yield
    finally:
        _paused.reset(token)


def only_noted() -> AbstractContextManager[Any]:
    """For a caller that prints the notes itself."""
    return warnings.catch_warnings(action="ignore", category=AssumptionWarning)


def checked(
    results: list[Result], independent_columns: bool = False, gaussian: bool = True
) -> list[Result]:
    """Add a note to each result that needs one, and warn once. With no change, none is false."""
    if _paused.get():
        return results
    notes = [
        _note(r, independent_columns, gaussian) if len(r.change_points) else None for r in results
    ]
    if any(notes):
        warnings.warn(next(filter(None, notes)), AssumptionWarning, stacklevel=6)
    return [
        replace(r, notes=(*r.notes, note)) if note else r
        for r, note in zip(results, notes, strict=True)
    ]


def _note(result: Result, independent_columns: bool, gaussian: bool) -> str | None:
    residuals = _sampled_residuals(result)
    if residuals is None:
        return None
    n, p = residuals.shape
    z = residuals / np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / n)
    # Many false changes soak up the dependence: k fitted means take about 3 k / n off it.
    count = len(result.change_points)
    lag_one = np.vdot(z[1:], z[:-1]) / z.size + (count > 8) * min(0.5, 2 * count / result.shape[0])
    kurtosis = np.vdot(z * z, z * z) / z.size
    correlation = (((z.T @ z / n) ** 2).sum() - p) / max(p * (p - 1), 1)
    faults = {
        "depend on their past": lag_one > 0.2 + 3 / (n * p) ** 0.5,
        "have heavy tails or spikes": gaussian and kurtosis > 4.5 + 25 / (n * p) ** 0.5,
        "are correlated across columns": independent_columns and correlation > 0.03 + 10 / n,
    }
    if not any(faults.values()):
        return None
    found = " and ".join(fault for fault, holds in faults.items() if holds)
    return f"The residuals {found}, so some changes may be false. jaxcpd.detect allows for that."


def _sampled_residuals(result: Result) -> Floats | None:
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
