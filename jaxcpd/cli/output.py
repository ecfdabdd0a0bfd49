"""Results as text, JSON or CSV. With --each there is one for every column, under its name."""

import csv
import json
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxcpd.cli.arguments import with_flags
from jaxcpd.methods.result import Result
from jaxcpd.result.display import as_text, footnotes, per_change

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def show(result: Result, output: Mapping[str, Any]) -> None:
    if output["json"]:
        print(json.dumps(_as_json(result, output)))
    elif output["csv"]:
        _print_csv([_facts(result, output)])
        print(*footnotes(_for_people(result), None, True), sep="\n", file=sys.stderr)
    else:
        print(as_text(_for_people(result), None, _intervals(result, output), output["verbose"]))


def show_each(
    results: Mapping[str, Result], notes: tuple[str, ...], output: Mapping[str, Any]
) -> None:
    lines = [f"Note: {note}" for note in notes]
    if output["json"]:
        print(json.dumps({name: _as_json(result, output) for name, result in results.items()}))
    elif output["csv"]:
        named = (({"series": [name] * len(x.change_points)}, x) for name, x in results.items())
        _print_csv([first | _facts(result, output) for first, result in named])
    else:
        quiet = [name for name, result in results.items() if len(result.change_points) == 0]
        for name in (name for name in results if name not in quiet):
            result = _for_people(results[name])
            print(
                f"{name}\n{as_text(result, None, _intervals(result, output), output['verbose'])}\n"
            )
        lines = [f"No change in {', '.join(quiet)}."] * bool(quiet) + lines
    print(*lines, sep="\n", file=sys.stderr if output["json"] or output["csv"] else sys.stdout)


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
    """Scripts count these columns, so they have no p-value."""
    return per_change(replace(result, p_values=None), _intervals(result, output))


def _print_csv(tables: list[dict[str, Any]]) -> None:
    def cell(value: Any) -> Any:
        value = "; ".join(map(str, value)) if isinstance(value, list) else value
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    rows = (map(cell, row) for facts in tables for row in zip(*facts.values(), strict=True))
    csv.writer(sys.stdout, lineterminator="\n").writerows([tables[0], *rows])
