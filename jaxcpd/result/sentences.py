"""Each change in words: when, which columns, from what to what, and how sure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.inputs.trees import indexed
from jaxcpd.result import quantities
from jaxcpd.result.details import GradientDetails
from jaxcpd.result.findings import Findings
from jaxcpd.result.quantities import Params

MOST_NAMED = 3
FEWEST_DENSE = 8  # columns; among fewer, only those that stand out are named
PLAIN_GAIN = 7.8  # a squared z-score below which no column is named by itself
AT_LEAST, NEARLY_ALL = "at least ", "nearly all of "
NOTHING = "nothing changed"
LEVELS = "level", "mean", "quantile"


def what_changed(result: Findings, change: int) -> str:
    if isinstance(result.details, GradientDetails):
        return _by_leaves(result.details, change)
    spreads = quantities.spread_columns(result, change)
    sentence = _of_its_kind(result, change, np.setdiff1d(result.columns[change], spreads))
    if len(spreads) == 0:
        return sentence
    old, new = (quantities.spread_of(params) for params in result.params[change : change + 2])
    moves = [_of_column(result, change, "spread", j, old[j], new[j]) for j in spreads[:MOST_NAMED]]
    others = [f"the spread moved in {len(spreads) - MOST_NAMED:,} more"] * (
        len(spreads) > MOST_NAMED
    )
    return "; ".join([sentence, *moves, *others])


def _of_its_kind(result: Findings, change: int, columns: Ints) -> str:
    before, after = result.params[change : change + 2]
    kind = quantities.kind_of(result, change)
    if is_given(result, change) and np.isfinite(result.details.sizes[change]).all():
        return _by_size(result, change)
    if len(columns) == 0 and (is_given(result, change) or quantities.has_levels(result)):
        return NOTHING
    if quantities.has_levels(result):
        return _by_terms(result, change)
    if shared := [j for j in columns.tolist() if j in before.get("shares", ())]:
        shares = (params["shares"][shared[0]] for params in (before, after))
        return f"the distribution changed: {_share(name_of(result, shared[0]), *shares)}"
    sides = quantities.sides_of(result, change, columns)
    if sides is not None and kind in ("rate", "probability"):
        return f"the rate {move(sides[0][0], sides[1][0], with_share=True)}"
    if sides is None or len(columns) == 0:
        return _in_general(result, kind, before, after, columns)
    old, new = sides
    shown = most_moved(_clarity(result, change, columns, abs(new - old)))
    moves = [_of_column(result, change, kind, columns[i], old[i], new[i]) for i in shown]
    if kind == "slope" and (jump := _jump(result, change, int(columns[shown[0]]))):
        moves.insert(0, jump)
    intercepts = before.get("intercept", 0), after.get("intercept", 0)
    if kind == "coefficient" and abs(intercepts[1] - intercepts[0]) > abs(new - old).max():
        moves.append(f"the intercept {move(*intercepts)}")
    return joined(moves, len(columns), _hedge(result, change))


def most_moved(sizes: Floats) -> Ints:
    return np.arange(len(sizes)) if len(sizes) <= MOST_NAMED else np.array([sizes.argmax()])


def joined(moves: list[str], count: int, hedge: str = "") -> str:
    if count <= MOST_NAMED:
        return "; ".join(moves + ["other columns moved a little"] * (hedge == AT_LEAST))
    return f"{hedge}{count:,} columns changed; most of all, " + "; ".join(moves)


def _clarity(result: Findings, change: int, columns: Ints, sizes: Floats) -> Floats:
    """Rank the columns that changed by their evidence, which has no units; or else by `sizes`."""
    if result.column_gains is None or np.isnan(result.column_gains[change]).any():
        return sizes
    return result.column_gains[change, columns]


def _hedge(result: Findings, change: int) -> str:
    """Return the words that a count of columns needs, if many moved too little to be told apart."""
    if result.column_gains is None:
        return ""
    gains, columns = result.column_gains[change], result.columns[change]
    if _others_moved(gains, columns):
        return AT_LEAST
    return NEARLY_ALL * bool(len(columns) > FEWEST_DENSE and gains[columns].min() < PLAIN_GAIN)


def sum_beyond_noise(gains: Floats) -> bool:
    """Tell whether many squared z-scores together lie far beyond a chi-square's mean."""
    null_bound = 1.2 * len(gains) + 5 * math.sqrt(2 * len(gains))
    return len(gains) > FEWEST_DENSE and bool(gains.sum() > null_bound)


def _of_column(
    result: Findings, change: int, kind: str, column: int, old: float, new: float
) -> str:
    name = name_of(result, column)
    subject = name if kind in ("level", "mean") else f"the {kind} of {name}"
    if kind == "slope":
        return f"{subject} {move(old, new)} per {result.settings.get('slope_per', 'row')}"
    is_level = kind in LEVELS and quantities.is_clear_of_zero(result, change, column)
    return f"{subject} {move(old, new, with_share=is_level or kind == 'spread')}"


def is_given(result: Findings, change: int) -> bool:
    given = getattr(result.details, "given", ())
    return bool(given) and given[change]


def _by_size(result: Findings, change: int) -> str:
    """A given change may be none at all, so its interval is what matters."""
    details, count = result.details, len(result.columns[change])
    size, low, high = details.sizes[change].tolist()
    name, per = name_of(result, int(details.size_columns[change])), ""
    if getattr(details, "terms", None) and details.terms[change] == "bend":
        name, per = f"the slope of {name}", f" per {result.settings.get('slope_per', 'row')}"
    lead = f"{count:,} columns changed; most clearly, " * (count > 1)
    interval = f"95% interval {number(low, high)} to {number(high, low)}"
    return f"{lead}{name} moved by {'+' * (size > 0)}{number(size)}{per} ({interval})"


def _by_terms(result: Findings, change: int) -> str:
    """Say what the terms of `detect`'s fit did: the level first, if it moved at all."""
    details, columns = result.details, result.columns[change]
    term, (start, end) = details.terms[change], details.spans[change]
    levels = details.before[change], details.after[change]
    slopes = result.params[change]["slope"], result.params[change + 1]["slope"]
    old, new = slopes if term == "bend" else levels
    sizes = abs(new - old)[columns] / (details.noise_scale[columns] + 1e-300)
    shown = columns[most_moved(_clarity(result, change, columns, sizes))]

    def of_columns(kind: str, old: Floats, new: Floats) -> list[str]:
        return [_of_column(result, change, kind, j, old[j], new[j]) for j in shown]

    slowly = f" over {end - start + 1:,} rows" if end > start else ""
    moves = [] if term == "bend" else [message + slowly for message in of_columns("level", *levels)]
    moves += of_columns("slope", *slopes) if "bend" in term else []
    return joined(moves, len(columns), _hedge(result, change))


def _by_leaves(details: GradientDetails, change: int) -> str:
    """Count the parameters that moved in each leaf of theta, and name the clearest."""
    moved, gains = details.moved[change], details.parameter_gains[change]
    if len(moved) == 0:
        return NOTHING
    sizes = np.array([math.prod(shape) for shape in details.shapes])
    leaf_of = np.repeat(np.arange(len(sizes)), sizes)
    clearest = int(gains.argmax())
    leaf = leaf_of[clearest]
    index = np.unravel_index(clearest - sizes[:leaf].sum(), tuple(details.shapes[leaf]))
    name = indexed(details.leaves[leaf], index)
    old, new = details.thetas[change : change + 2, clearest]
    its_move = f"{name} {move(old, new)}" if old != new else f"the gradient of {name} moved"
    if len(moved) == 1:
        return its_move + "; other parameters moved a little" * _others_moved(gains, moved)

    counts = np.bincount(leaf_of[moved], minlength=len(sizes))
    order = np.argsort(-np.bincount(leaf_of[moved], gains[moved]))[: np.count_nonzero(counts)]
    shares = [f"{counts[k]:,} of {sizes[k]:,} in {details.leaves[k]}" for k in order[:MOST_NAMED]]
    count = f"{AT_LEAST * _others_moved(gains, moved)}{len(moved):,}"
    return f"{count} parameters moved ({few(shares, len(order))}); most of all, {its_move}"


def _others_moved(gains: Floats, named: Ints) -> bool:
    return sum_beyond_noise(np.delete(gains, named))


def how_sure(result: Findings, change: int) -> str:
    if result.p_values is None:
        return ""
    if math.isnan(p_value := result.p_values[change]):
        return "not tested"
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def number(value: float, beside: float = math.inf) -> str:
    """Use enough digits to tell the value from the one `beside` it."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    size, gap = math.floor(math.log10(abs(value))), abs(value - beside)
    digits = max(3, size - math.floor(math.log10(gap)) + 2) if 0 < gap < math.inf else 3
    if not -5 < size < 15:
        return f"{value:.{min(digits, 15)}g}"
    return f"{value:,.{max(min(digits, 15) - 1 - size, 0)}f}"


def _jump(result: Findings, change: int, column: int) -> str:
    """Two lines need not meet. Say so where the gap is large beside the noise."""
    if result._observed is None or (residuals := result._observed.residuals) is None:
        return ""
    row, left = result.change_points[change], residuals[:, column]
    old, new = (result._observed.table.values[at, column] - left[at] for at in (row - 1, row))
    steps = np.diff(result._observed.table.values[:, column] - left)
    if not abs(new - old) > 2 * np.nanstd(left) + 3 * np.nanquantile(abs(steps), 0.9):
        return ""
    return f"{name_of(result, column)} {move(old, new)}"


def _in_general(result: Findings, kind: str, before: Params, after: Params, columns: Ints) -> str:
    listed = few([name_of(result, j) for j in columns[:MOST_NAMED].tolist()], len(columns))
    if kind not in ("dynamics", "volatility", "loss", "coefficient"):
        return f"the {'mean and covariance' if kind == 'both' else kind} of {listed} changed"
    small = [
        key
        for key in before
        if _is_small(before[key]) and not np.array_equal(before[key], after[key])
    ]
    moves = [
        f"{key} went from {_in_brackets(before[key])} to {_in_brackets(after[key])}"
        for key in small
    ]
    return "; ".join(moves) or f"the fit to {listed} changed"


def _is_small(value: Any) -> bool:
    return isinstance(value, float | np.ndarray | np.floating) and 0 < np.size(value) <= 4


def _in_brackets(values: Any) -> str:
    text = ", ".join(map(number, np.ravel(values).tolist()))
    return text if np.size(values) == 1 else f"({text})"


def few(names: list[str], count: int) -> str:
    """Join the first names of so many."""
    return ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")


def move(old: float, new: float, with_share: bool = False) -> str:
    before, after = number(old, new), number(new, old)
    if before == after or abs(new - old) <= 1e-13 * abs(old):
        return f"stayed at {number(old)}"
    moved = f"{'rose' if new > old else 'fell'} from {before} to {after}"
    if not (with_share and 0 <= new < 100 * old):
        return moved
    share = new / old - 1
    return f"{moved} ({share:+,.0%})" if abs(share) >= 0.095 else f"{moved} ({100 * share:+.2g}%)"


def _share(name: str, before: Mapping[str, float], after: Mapping[str, float]) -> str:
    label = max(before, key=lambda label: abs(after[label] - before[label]))
    return f"{label!r} went from {before[label]:.0%} to {after[label]:.0%} of {name}"


def name_of(result: Findings, column: int) -> str:
    if result.column_names is None:
        return "the series" if result.shape[1] == 1 else f"column {column}"
    name = result.column_names[column]
    return f"column {name}" if name.isdecimal() else name
