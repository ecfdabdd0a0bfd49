"""A result as a table, for terminals and notebooks."""

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from jaxcpd.result.findings import Findings

MOST_ROWS = 20
MOST_NAMES = 5


def per_change(result: "Findings", extra: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return a column for each fact about the changes."""
    facts: dict[str, Any] = {"change_point": result.change_points}
    if not isinstance(result.times, np.ndarray):
        facts["time"] = result.times
    facts |= extra or {}
    names = result.column_names
    changed = [c.tolist() if names is None else [names[i] for i in c] for c in result.columns]
    facts |= {"score": result.scores, **result.details.per_change(), "columns": changed}
    return facts if result.p_values is None else facts | {"p_value": result.p_values}


def as_text(
    result: "Findings", most_rows: int | None = MOST_ROWS, extra: dict[str, Any] | None = None
) -> str:
    rows = _cells(result, most_rows, extra)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
    return "\n".join([headline(result), *lines, *footnotes(result, most_rows)])


def as_html(result: "Findings") -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    rows = _cells(result, MOST_ROWS)
    table = "".join(line(row, "td" if index else "th") for index, row in enumerate(rows))
    notes = "<br>".join(map(escape, footnotes(result, MOST_ROWS)))
    return f"<p><b>{escape(headline(result))}</b></p><table>{table}</table><p>{notes}</p>"


def headline(result: "Findings") -> str:
    count, (n, p) = len(result.change_points), result.shape
    found = _counted(count, "change") if count else "no change"
    return f"{result.method}: {found} in {_counted(n, 'row')} x {_counted(p, 'column')}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _cells(
    result: "Findings", most_rows: int | None, extra: dict[str, Any] | None = None
) -> list[list[str]]:
    if len(result.change_points) == 0:
        return []
    facts = per_change(result, extra)
    facts["columns"] = facts.pop("columns")  # last, since its width varies
    if "time" in facts:
        facts["time"] = facts["time"].to_flat_index().astype(str)
    shown = zip(*(values[:most_rows] for values in facts.values()), strict=True)
    return [list(facts), *([_cell(value, result.shape[1]) for value in row] for row in shown)]


def _cell(value: Any, p: int) -> str:
    if isinstance(value, list):
        if len(value) == p > MOST_NAMES:
            return f"all {p:,}"
        more = f" and {len(value) - MOST_NAMES:,} more" if len(value) > MOST_NAMES else ""
        return ", ".join(map(str, value[:MOST_NAMES])) + more
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def footnotes(result: "Findings", most_rows: int | None) -> list[str]:
    count = len(result.change_points)
    lines = []
    if most_rows is not None and count > most_rows:
        lines.append(f"... and {count - most_rows:,} more; to_frame() lists them all.")
    if count:
        lines.append("A change point is the first row of the new segment, counted from 0.")
    given = result.settings.items()
    settings = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v!r:.70}" for k, v in given)
    lines.append(f"Settings: {', '.join(settings)}")
    lines += [f"Approximation: {text}" for text in result.approximations]
    return lines + [f"Note: {text}" for text in result.notes]
