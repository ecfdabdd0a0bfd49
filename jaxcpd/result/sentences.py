"""Each change in words: when, which columns, from what to what, and how sure."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcpd.arrays import Floats, Ints

if TYPE_CHECKING:
    from jaxcpd.result.findings import Findings

MOST_NAMED = 3
Params = Mapping[str, Any]
NOTHING = "nothing changed"


def what_changed(result: "Findings", change: int) -> str:
    before, after = result.params[change], result.params[change + 1]
    columns, kinds = result.columns[change], getattr(result.details, "kinds", None)
    kind = kinds[change] if kinds else _kind_of(result, before, after, columns)
    if is_given(result, change) and np.isfinite(result.details.sizes[change]).all():
        return _by_size(result, change)
    if is_given(result, change) and len(columns) == 0:
        return NOTHING
    if np.size(getattr(result.details, "before", ())):
        return _by_terms(result, change)
    shared = [j for j in columns.tolist() if j in before.get("shares", ())]
    if shared:
        shares = (params["shares"][shared[0]] for params in (before, after))
        return f"the distribution changed: {_share(_name(result, shared[0]), *shares)}"
    if kind not in QUANTITIES or len(columns) == 0:
        return _in_general(result, kind, before, after, columns)
    wording, of = QUANTITIES[kind]
    old, new = of(before)[columns], of(after)[columns]
    shown = range(len(columns)) if len(columns) <= MOST_NAMED else [int(abs(new - old).argmax())]
    per = f" per {result.settings.get('slope_per', 'row')}" * (kind == "slope")
    moves = [f"{wording}{_name(result, columns[i])} {_move(old[i], new[i], per)}" for i in shown]
    if kind == "slope" and (jump := _jump(result, change, int(columns[shown[0]]))):
        moves.insert(0, jump)
    if (
        kind == "coefficient"
        and abs(after.get("intercept", 0) - before.get("intercept", 0)) > abs(new - old).max()
    ):
        moves.append(f"the intercept {_move(before['intercept'], after['intercept'])}")
    if len(columns) > len(shown):
        return f"{len(columns):,} columns changed; most of all, {'; '.join(moves)}"
    return "; ".join(moves)


def is_given(result: "Findings", change: int) -> bool:
    given = getattr(result.details, "given", ())
    return bool(given) and given[change]


def _by_size(result: "Findings", change: int) -> str:
    """A given change may be none at all, so its interval is what matters."""
    details, count = result.details, len(result.columns[change])
    size, low, high = details.sizes[change].tolist()
    name, per = _name(result, int(details.size_columns[change])), ""
    if getattr(details, "terms", None) and details.terms[change] == "bend":
        name, per = f"the slope of {name}", f" per {result.settings.get('slope_per', 'row')}"
    lead = f"{count:,} columns changed; most clearly, " * (count > 1)
    interval = f"95% interval {number(low, high)} to {number(high, low)}"
    return f"{lead}{name} moved by {'+' * (size > 0)}{number(size)}{per} ({interval})"


def _by_terms(result: "Findings", change: int) -> str:
    """Say what the terms of `detect`'s fit did: the level first, if it moved at all."""
    details, columns = result.details, result.columns[change]
    term, (start, end) = details.terms[change], details.spans[change]
    levels = details.before[change], details.after[change]
    slopes = result.params[change]["slope"], result.params[change + 1]["slope"]
    if len(columns) == 0:
        return NOTHING
    old, new = slopes if term == "bend" else levels
    sizes = abs(new - old)[columns] / details.noise_scale[columns]
    shown = columns if len(columns) <= MOST_NAMED else columns[[sizes.argmax()]]
    per, moves = f" per {result.settings['slope_per']}", []
    if term != "bend":
        slowly = f" over {end - start + 1:,} rows" * bool(end > start)
        moves += [f"{_name(result, j)} {_move(levels[0][j], levels[1][j])}{slowly}" for j in shown]
    if "bend" in term:
        moves += [
            f"the slope of {_name(result, j)} {_move(slopes[0][j], slopes[1][j], per)}"
            for j in shown
        ]
    return f"{len(columns):,} columns changed; most of all, " * (
        len(columns) > len(shown)
    ) + "; ".join(moves)


def how_sure(result: "Findings", change: int) -> str:
    if result.p_values is None:
        return ""
    if math.isnan(chance := result.p_values[change]):
        return "not tested"
    return "p < 0.001" if chance < 0.001 else f"p = {chance:.2g}"


def number(value: float, beside: float = math.inf) -> str:
    """Use enough digits to tell the value from the one `beside` it."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    size, gap = math.floor(math.log10(abs(value))), abs(value - beside)
    digits = max(3, size - math.floor(math.log10(gap)) + 2) if 0 < gap < math.inf else 3
    if not -5 < size < 15:
        return f"{value:.{min(digits, 15)}g}"
    return f"{value:,.{max(min(digits, 15) - 1 - size, 0)}f}"


def spread_of(params: Params) -> Floats:
    if "sd" in params:
        return np.asarray(params["sd"])
    return np.sqrt(np.diag(params["covariance"]))


QUANTITIES: dict[str, tuple[str, Any]] = {
    "level": ("", lambda params: params["mean"]),
    "mean": ("", lambda params: params["mean"]),
    "quantile": ("the quantile of ", lambda params: params["quantile"]),
    "slope": ("the slope of ", lambda params: params["slope"]),
    "spread": ("the spread of ", spread_of),
    "coefficient": ("the coefficient of ", lambda params: params["coefficients"]),
}


def _kind_of(result: "Findings", before: Params, after: Params, columns: Ints) -> str:
    model, p = str(result.settings.get("model", "Mean")), result.shape[1]
    if model.startswith(("Kernel", "Distribution", "Shape")):
        return "shape" if model.startswith("Shape") else "distribution"
    if model.startswith(("AR", "VAR", "GARCH", "Custom", "Segment")):
        return "model"
    if "coefficients" in before:
        is_rate = model.startswith(("Poisson", "Binomial")) and not len(before["coefficients"])
        return (
            "rate"
            if is_rate
            else "coefficient"
            if np.shape(before["coefficients"]) == (p,)
            else "model"
        )
    if "covariance" in before:
        spreads = spread_of(before)[columns] + 1e-300, spread_of(after)[columns] + 1e-300
        steps = abs(after["mean"] - before["mean"])[columns] / np.maximum(*spreads)
        step, ratio = steps.max(initial=0), abs(np.log(spreads[1] / spreads[0])).max(initial=0)
        return (
            "correlation"
            if p > 1 and max(step, ratio) < 0.25
            else "level"
            if step > 1.4 * ratio
            else "spread"
        )
    if "precision" in before:
        return "correlation"
    if "slope" in before and result.settings.get("shape", "sloped") == "sloped":
        return "slope"
    return "quantile" if "quantile" in before else "level"


def _jump(result: "Findings", change: int, column: int) -> str:
    """Two lines need not meet. Say so where the gap is large beside the noise."""
    if result._observed is None or (residuals := result._observed.residuals) is None:
        return ""
    row, left = result.change_points[change], residuals[:, column]
    old, new = (result._observed.table.values[at, column] - left[at] for at in (row - 1, row))
    steps = np.diff(result._observed.table.values[:, column] - left)
    if not abs(new - old) > 2 * np.nanstd(left) + 3 * np.nanquantile(abs(steps), 0.9):
        return ""
    return f"{_name(result, column)} {_move(old, new)}"


def _in_general(result: "Findings", kind: str, before: Params, after: Params, columns: Ints) -> str:
    names = [_name(result, j) for j in columns[:MOST_NAMED].tolist()]
    listed = ", ".join(names) + f" and {len(columns) - len(names):,} more" * (
        len(columns) > len(names)
    )
    if kind == "rate":
        is_poisson = str(result.settings["model"]).startswith("Poisson")
        odds = np.exp(np.clip([before["intercept"], after["intercept"]], -700, 700))
        return f"the rate {_move(*(odds if is_poisson else odds / (1 + odds)).tolist())}"
    if kind not in ("model", "coefficient"):
        return f"the {'mean and covariance' if kind == 'both' else kind} of {listed} changed"
    small = [
        key
        for key in before
        if _is_small(before[key]) and not np.array_equal(before[key], after[key])
    ]
    moves = [f"{key} went from {_few(before[key])} to {_few(after[key])}" for key in small]
    return "; ".join(moves) or f"the fit to {listed} changed"


def _is_small(value: Any) -> bool:
    return isinstance(value, float | np.ndarray | np.floating) and 0 < np.size(value) <= 4


def _few(values: Any) -> str:
    text = ", ".join(map(number, np.ravel(values).tolist()))
    return text if np.size(values) == 1 else f"({text})"


def _move(old: float, new: float, unit: str = "") -> str:
    is_sizeable = old > 0 and new >= 0 and new < 100 * old and not unit
    change = new / old - 1 if is_sizeable else 0
    share = (
        f" ({change:+,.0%})" if abs(change) >= 0.095 else f" ({100 * change:+.2g}%)" * bool(change)
    )
    verb = "rose" if new > old else "fell"
    return f"{verb} from {number(old, new)} to {number(new, old)}{unit}{share}"


def _share(name: str, before: Mapping[str, float], after: Mapping[str, float]) -> str:
    label = max(before, key=lambda label: abs(after[label] - before[label]))
    return f"{label!r} went from {before[label]:.0%} to {after[label]:.0%} of {name}"


def _name(result: "Findings", column: int) -> str:
    if result.column_names is not None:
        return result.column_names[column]
    return "the series" if result.shape[1] == 1 else f"column {column}"
