"""A result in words or as a table, for terminals and notebooks."""

import html
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcpd.messages import printable
from jaxcpd.result import sentences
from jaxcpd.result.findings import Findings

MOST_ROWS = 20
MOST_NAMES = 5
MOST_SPREAD = 50


def per_change(result: Findings, extra: dict[str, Any] | None = None) -> dict[str, Any]:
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
    result: Findings,
    most_rows: int | None = MOST_ROWS,
    extra: dict[str, Any] | None = None,
    verbose: bool = False,
    chosen_by: str = "",
) -> str:
    lines = _aligned(_in_words(result, most_rows, extra), str.ljust)
    lines += (
        ["", *table, ""]
        if verbose and (table := _aligned(_cells(result, most_rows, extra), str.rjust))
        else []
    )
    first = headline(result) + chosen_by
    lines = [first, *lines, *_path(result), *footnotes(result, most_rows, verbose)]
    return "\n".join(map(printable, lines))


def as_html(result: Findings) -> str:
    def line(row: list[str]) -> str:
        cells = (f'<td style="text-align: left">{escape(cell)}</td>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>"

    table = "".join(map(line, _in_words(result, MOST_ROWS, None)))
    notes = "<br>".join(map(escape, [*_path(result), *footnotes(result, MOST_ROWS, False)]))
    return f"<p><b>{escape(headline(result))}</b></p><table>{table}</table><p>{notes}</p>"


def escape(text: str) -> str:
    return html.escape(printable(text))


def _aligned(rows: list[list[str]], pad: Callable[[str, int], str]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(pad, row[:-1], widths), row[-1]]) for row in rows]


def _in_words(
    result: Findings, most_rows: int | None, extra: dict[str, Any] | None
) -> list[list[str]]:
    is_labelled = not isinstance(result.times, np.ndarray)
    times = result.times.to_flat_index().astype(str) if is_labelled else None

    def row(change: int, point: int) -> list[str]:
        given = "given" * sentences.is_given(result, change)
        facts = [f"row {point}" * is_labelled, given, sentences.how_sure(result, change)]
        if extra:
            facts.append(
                f"earliest row {extra['earliest'][change]}, latest {extra['latest'][change]}"
            )
        beside = f"  [{', '.join(filter(None, facts))}]" * any(facts)
        when = f"row {point}" if times is None else times[change]
        return [when, sentences.what_changed(result, change) + beside]

    return [row(*pair) for pair in enumerate(result.change_points[:most_rows].tolist())]


def _path(result: Findings) -> list[str]:
    """The partitions of a range of penalties."""

    def row(step: Any) -> list[str]:
        points, (low, high) = step["change_points"], step["penalty"]
        chosen = " (shown)" * np.array_equal(points, result.change_points)
        return [f"{low:.3g} to {high:.3g}", str(len(points)), _cell(points.tolist(), 0) + chosen]

    steps = list(map(row, getattr(result.details, "path", ())))
    return _aligned([["penalty", "changes", "at rows"], *steps], str.ljust) if steps else []


def headline(result: Findings, with_names: bool = True) -> str:
    """Say what was found, in which columns and over which times."""
    count, (n, p) = len(result.change_points), result.shape
    if n == 1:
        return f"One row of {_counted(p, 'column')} cannot change. Rows are time."
    seen, named = result._observed, range(min(p, MOST_NAMES)) if result.column_names else ()
    columns = (
        sentences.few([sentences.name_of(result, j) for j in named], p)
        if named and with_names
        else _counted(p, "column")
    )
    if seen and seen.response is not None:
        columns = f"{', '.join(seen.response.names or 'y')} against {columns}"
    rows = f"over {_counted(n, 'row')}"
    if seen and seen.table.index is not None:
        rows = "from {} to {} ({})".format(*_labels(result, [0, n - 1]), _counted(n, "row"))
    method = "" if result.method == "detect" else f", by {result.method}"
    return f"{columns} {rows}: {_counted(count, 'change') if count else 'no change'}{method}"


def _labels(result: Findings, rows: Any) -> list[str]:
    index = result._observed.table.index if result._observed else None
    if index is None:
        return [f"row {row}" for row in rows]
    return list(map(str, index[rows].to_flat_index().astype(str)))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _cells(
    result: Findings, most_rows: int | None, extra: dict[str, Any] | None = None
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


def footnotes(result: Findings, most_rows: int | None, verbose: bool) -> list[str]:
    count = len(result.change_points)
    lines = []
    if most_rows is not None and count > most_rows:
        lines.append(f"... and {count - most_rows:,} more; to_frame() lists them all.")
    if count:
        lines.append("Each change is at the first row of its new segment; rows count from 0.")
    if len(outliers := result.outliers):
        shown = _labels(result, outliers[:MOST_NAMES])
        lines.append(f"Outliers: {sentences.few(shown, len(outliers))}.")
    given = result.settings.items()
    settings = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v!r:.70}" for k, v in given)
    lines += [f"Settings: {', '.join(settings)}"] * verbose
    lines += [f"Approximation: {text}" for text in result.approximations]
    return lines + [f"Note: {text}" for text in result.notes]


def segment_table(result: Findings, index: Any) -> Any:
    """A parameter with a value for each of a few columns is spread over as many."""
    import pandas as pd

    start, end = np.array(result.segments).T
    table: dict[str, Any] = {"start": start, "end": end, "rows": end - start}
    if index is not None:
        table |= {"first": index[start], "last": index[end - 1]}
    names = result.column_names or range(result.shape[1])
    for key, first in result.params[0].items():
        values = [params[key] for params in result.params]
        is_numbers = isinstance(first, np.ndarray | float | np.number)
        if is_numbers and np.size(first) == 1:
            table[key] = np.ravel(values)
        elif is_numbers and np.shape(first) == (len(names),) and len(names) <= MOST_SPREAD:
            table |= {
                f"{key} {name}": column_values
                for name, column_values in zip(names, np.transpose(values), strict=True)
            }
        else:
            table[key] = values
    return pd.DataFrame(table)
