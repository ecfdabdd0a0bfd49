"""What each change is of, and that quantity's values on its two sides."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.result.findings import Findings
from jaxcpd.result.subjects import Subject

Params = Mapping[str, Any]
SLIGHT = 0.25  # a step in standard deviations, or the logarithm of a ratio of spreads
STEP_PER_RATIO = 1.4  # at which the two gain the same likelihood


def spread_of(params: Params) -> Floats:
    if "sd" in params:
        return np.asarray(params["sd"])
    return np.sqrt(np.diag(params["covariance"]))


BY_COLUMN: dict[str, Callable[[Params], Floats]] = {
    "level": lambda params: params["mean"],
    "mean": lambda params: params["mean"],
    "quantile": lambda params: params["quantile"],
    "slope": lambda params: params["slope"],
    "spread": spread_of,
    "coefficient": lambda params: params["coefficients"],
}


def kind_of(result: Findings, change: int) -> str:
    """Return the method's own word for the change, or else its model's."""
    details = result.details
    before = result.params[change]
    subject = Subject.of(result.settings)
    if kinds := getattr(details, "kinds", None):
        return kinds[change]
    if has_levels(result):
        return "slope" if details.terms[change] == "bend" else "level"
    if subject is Subject.COVARIANCE:
        return _of_a_covariance(result, change)
    if subject in (Subject.RATE, Subject.PROBABILITY) and np.size(before["coefficients"]):
        return Subject.COEFFICIENT.value
    return "slope" if result.settings.get("shape") == "sloped" else subject.value


def spread_columns(result: Findings, change: int) -> Ints:
    """Return the columns that take part in a change of another kind by their spread alone."""
    each = getattr(result.details, "spread_columns", ())
    return np.asarray(each[change] if each else (), np.int64)


def has_levels(result: Findings) -> bool:
    """Tell whether `detect` recorded the fit just before and just after each change."""
    return bool(np.size(getattr(result.details, "before", ())))


def sides_of(
    result: Findings, change: int, columns: Ints | None = None
) -> tuple[Floats, Floats] | None:
    """Return the values before and after, if one number tells; by default of those that changed."""
    kind, columns = kind_of(result, change), result.columns[change] if columns is None else columns
    sides = result.params[change : change + 2]
    if kind == "level" and has_levels(result):
        return result.details.before[change, columns], result.details.after[change, columns]
    if kind in (Subject.RATE, Subject.PROBABILITY):
        odds = np.exp(np.clip([np.ravel(side["intercept"]) for side in sides], -700, 700))
        before, after = odds if kind == Subject.RATE else odds / (1 + odds)
        return before, after
    if kind not in BY_COLUMN or np.shape(BY_COLUMN[kind](sides[0])) != result.shape[1:]:
        return None
    return BY_COLUMN[kind](sides[0])[columns], BY_COLUMN[kind](sides[1])[columns]


def is_clear_of_zero(result: Findings, change: int, column: int) -> bool:
    """Tell whether nearly all values beside the change are positive, so that a share has sense."""
    if result._observed is None:
        scale = getattr(result.details, "noise_scale", None)
        mean = result.params[change].get("mean")
        return scale is not None and mean is not None and bool(mean[column] > 2 * scale[column])
    values = np.asarray(result._observed.table.values)[:, column]
    before, after = (values[start:end] for start, end in result.segments[change : change + 2])
    return bool((before <= 0).mean() < 0.05 and (after < 0).mean() < 0.05)


def _of_a_covariance(result: Findings, change: int) -> str:
    (before, after), columns = result.params[change : change + 2], result.columns[change]
    spreads = spread_of(before)[columns] + 1e-300, spread_of(after)[columns] + 1e-300
    step = (abs(after["mean"] - before["mean"])[columns] / np.maximum(*spreads)).max(initial=0)
    ratio = abs(np.log(spreads[1] / spreads[0])).max(initial=0)
    if result.shape[1] > 1 and max(step, ratio) < SLIGHT:
        return "correlation"
    return "level" if step > STEP_PER_RATIO * ratio else "spread"
