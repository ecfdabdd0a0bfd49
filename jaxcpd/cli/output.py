"""Results as text, JSON or CSV. With --each there is one for every column, under its name."""

import csv
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.cli.arguments import FALSE_DISCOVERIES, PRINTED, with_flags
from jaxcpd.messages import printable
from jaxcpd.methods.batch.results import p_values_of, q_values_of
from jaxcpd.methods.result import Result
from jaxcpd.result.column_table import by_column
from jaxcpd.result.display import as_text, footnotes, headline, per_change
from jaxcpd.result.quantities import kind_of, sides_of

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def show(result: Result, output: Mapping[str, Any], chosen_by: str) -> None:
    result, table = _for_people(result), output["column-table"]
    if table is not None:
        _write_column_table(by_column(result), table)
    if output["json"]:
        print(json.dumps(_as_json(result, output)))
    elif output["csv"] or table == PRINTED:
        if output["csv"]:
            _write_csv([_facts(result, output)], sys.stdout)
        lines = [headline(result) + chosen_by, *footnotes(result, None, True)]
        print(*map(printable, lines), sep="\n", file=sys.stderr)
    else:
        print(as_text(result, None, _intervals(result, output), bool(output["verbose"]), chosen_by))


def show_each(
    results: Mapping[str, Result], notes: tuple[str, ...], output: Mapping[str, Any], chosen_by: str
) -> None:
    """Show the series from the smallest p-value up, with their q-values among all of them."""
    p_values = p_values_of(list(results.values()))
    q_values = dict(zip(results, q_values_of(p_values).tolist(), strict=True))
    names = [list(results)[k] for k in np.argsort(p_values, kind="stable")]
    level = output["false-discoveries"] or FALSE_DISCOVERIES

    def standing(name: str) -> dict[str, Any]:
        if math.isnan(q_value := q_values[name]):
            return {"q_value": None, "discovery": None}
        return {"q_value": q_value, "discovery": q_value <= level}

    lines = [f"Note: {with_flags(note)}" for note in notes]
    if output["json"]:
        print(json.dumps({x: _as_json(results[x], output) | standing(x) for x in names}))
    elif output["csv"]:
        _write_csv([_rows_of(x, results[x], standing(x), output) for x in names], sys.stdout)
    else:
        changed = [name for name in names if len(results[name].change_points)]
        doubtful = [name for name in changed if _is_by_chance(results[name], q_values[name], level)]
        for name in (name for name in changed if name not in doubtful):
            show(results[name], output, chosen_by)
            is_tested = q_values[name] <= level
            print(f"Among the {len(names):,} series, q = {q_values[name]:.2g}.\n" * is_tested)
        unplaced = [name for name in names if name not in changed and q_values[name] <= level]
        quiet = [name for name in results if name not in changed and name not in unplaced]
        groups = {
            f"Could be chance among so many series (q over {level:g}): {{}}.": doubtful,
            f"Likely changed (q up to {level:g}), though no one change passes: {{}}.": unplaced,
            "No change in {}.": quiet,
        }
        lines = [text.format(", ".join(some)) for text, some in groups.items() if some] + lines
    stream = sys.stderr if output["json"] or output["csv"] else sys.stdout
    print(*map(printable, lines), sep="\n", file=stream)


def _is_by_chance(result: Result, q_value: float, level: float) -> bool:
    """Only changes that were sought by a test can be false discoveries."""
    is_asked = result.settings.keys() & {"n_changes", "known"}
    is_cut = result.p_values is not None and np.isnan(result.p_values).any()
    return q_value > level and not (is_asked or is_cut)


def _rows_of(
    name: str, result: Result, standing: dict[str, Any], output: Mapping[str, Any]
) -> dict[str, Any]:
    count = len(result.change_points)
    last = {column: [value] * count for column, value in standing.items()}
    return {"series": [name] * count} | _facts(result, output) | last


def _for_people(result: Result) -> Result:
    return replace(result, notes=tuple(map(with_flags, result.notes)))


def _intervals(result: Result, output: Mapping[str, Any]) -> dict[str, Any]:
    if output["confidence"] is None:
        return {}
    earliest, latest = result.confidence_intervals(output["confidence"]).T.tolist()
    return {"earliest": earliest, "latest": latest}


def _as_json(result: Result, output: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(result.to_json()) | _intervals(result, output)


def _facts(result: Result, output: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns of the CSV. Scripts count them, so new ones go at the end."""
    changes = range(len(result.change_points))
    sides = [sides_of(result, k) or np.empty((2, 0)) for k in changes]
    p_values = np.full(len(changes), np.nan) if result.p_values is None else result.p_values
    return per_change(replace(result, p_values=None), _intervals(result, output)) | {
        "p_value": ["" if np.isnan(p_value) else p_value for p_value in p_values],
        "kind": [kind_of(result, k) for k in changes],
        "before": [_one_or_all(before) for before, _ in sides],
        "after": [_one_or_all(after) for _, after in sides],
    }


def _one_or_all(values: Floats) -> float | list[float]:
    return values.item() if values.size == 1 else values.tolist()


def _write_column_table(table: dict[str, Any], path: Path) -> None:
    if not isinstance(times := table["time"], np.ndarray):
        table["time"] = times.to_flat_index().astype(str)
    if path == PRINTED:
        _write_csv([table], sys.stdout)
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        _write_csv([table], file)


def _write_csv(tables: list[dict[str, Any]], stream: TextIO) -> None:
    def cell(value: Any) -> Any:
        value = "; ".join(map(str, value)) if isinstance(value, list) else value
        if not isinstance(value, str):
            return value
        # A spreadsheet would run such text as a formula.
        return "'" * value.startswith(FORMULA_STARTS) + printable(value)

    rows = (map(cell, row) for facts in tables for row in zip(*facts.values(), strict=True))
    csv.writer(stream, lineterminator="\n").writerows([tables[0], *rows])
