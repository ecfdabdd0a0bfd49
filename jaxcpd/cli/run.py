"""From the flags to a call, and from its result to the output."""

import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxcpd.cli import arguments, pictures, targets
from jaxcpd.cli.cache import cached
from jaxcpd.cli.output import show, show_each
from jaxcpd.files import Reading, Series, read_series
from jaxcpd.inference.assumptions import AssumptionWarning
from jaxcpd.inputs.options import probability
from jaxcpd.inputs.table import as_table
from jaxcpd.methods.batch.method import batch
from jaxcpd.methods.catalogue import METHODS, options_of
from jaxcpd.methods.entry import is_inconclusive
from jaxcpd.methods.problems import as_model
from jaxcpd.methods.result import Result
from jaxcpd.runtime.memory import memory_budget
from jaxcpd.runtime.placement import one_off


def detect(given: dict[str, Any]) -> None:
    output = {name: given.pop(name.replace("-", "_"), None) for name in arguments.OUTPUT}
    file = given.pop("file")
    reading = Reading(**{x.name: given.pop(x.name) for x in fields(Reading) if x.name in given})
    given |= {"weights": None} if reading.weights else {}
    given |= {"offset": None} if reading.offset or reading.exposure else {}
    _require_consistent(
        output, file, bool(reading.response or given.keys() & {"weights", "offset"})
    )
    name, options, chosen_by = _call(given, has_y=bool(reading.response))
    labels = getattr(options.get("model"), "reads_labels", False)
    allows_gaps = bool(output["each"]) or options.get("missing", "error") != "error"
    budget = memory_budget(output["memory"]) if output["memory"] else nullcontext()
    quietly = warnings.catch_warnings(action="ignore", category=AssumptionWarning)
    with budget, quietly, one_off(), cached(output["cache"], output["no-cache"]):
        series = read_series(file, replace(reading, labels=labels, allows_gaps=allows_gaps))
        if len(series.X.shape) and series.X.shape[0] == 1:
            raise ValueError(
                "The file has one row, and rows are time. If time runs along it, add --transpose."
            )
        if output["each"]:
            results, notes = _each(METHODS[name], series, options)
            if output["false-discoveries"] and all(x.p_value is None for x in results.values()):
                raise ValueError(f"--false-discoveries needs p-values, and {name} gave none.")
            notes += pictures.save(results, output["plot"]) if output["plot"] else ()
            show_each(results, notes, output, chosen_by)
            return
        table = as_table(series.X, "the file", gaps=allows_gaps, labels=labels)
        data = [table] if series.y is None else [table, series.y]
        result = METHODS[name](*data, **options | series.per_row)
        _require_most_rows(result)
        notes = pictures.save({file: result}, output["plot"]) if output["plot"] else ()
        show(replace(result, notes=series.notes + result.notes + notes), output, chosen_by)


def _require_consistent(output: dict[str, Any], file: str, has_roles: bool) -> None:
    if output["json"] and output["csv"]:
        raise ValueError("Give --json or --csv, not both.")
    if output["each"] and has_roles:
        raise ValueError("--each goes with no response, weights or offset.")
    if output["each"] and output["column-table"]:
        raise ValueError("With --each every column has its own changes. Use --csv to list them.")
    if output["false-discoveries"] is not None:
        probability("--false-discoveries", output["false-discoveries"])
        if not output["each"]:
            raise ValueError("--false-discoveries is among the series of --each. Add that.")
    if output["confidence"] is not None:
        probability("confidence", output["confidence"])
    if (table := output["column-table"]) == arguments.PRINTED:
        if output["json"] or output["csv"]:
            raise ValueError("Beside --json or --csv, give --column-table a file to write.")
    elif table is not None:
        targets.require_free("--column-table", table, file, output["force"])
        if output["plot"] and output["plot"].resolve() == table.resolve():
            raise ValueError("--plot and --column-table name the same file.")
    if output["plot"]:
        pictures.require_free(output["plot"], file, output["force"])


def _each(
    method: Any, series: Series, options: dict[str, Any]
) -> tuple[dict[str, Result], tuple[str, ...]]:
    """Run on every column, from its first value to its last."""
    import pandas as pd

    frame = pd.DataFrame(series.X).rename(columns=str)
    spans = {name: np.flatnonzero(frame[name].notna()) for name in frame}
    columns = {name: frame[name].iloc[x[0] : x[-1] + 1] for name, x in spans.items() if len(x) > 1}
    if not columns:
        raise ValueError("No column has two values.")
    short = [name for name in frame if name not in columns]
    notes = series.notes + (f"Left out the columns of under two values: {short}.",) * bool(short)
    options.setdefault("missing", "drop")
    results = batch(method, columns, **options)
    return dict(zip(columns, results, strict=True)), notes


def _require_most_rows(result: Result) -> None:
    n, gapless = result.shape[0], result._data().gapless
    if gapless and not gapless.are_means and is_inconclusive(result, len(gapless.rows), n):
        raise ValueError(
            f"--missing drop left {len(gapless.rows):,} of {n:,} rows, too few to say that nothing "
            "changed. Use --each, --missing interpolate, or fewer --columns."
        )


def _call(given: dict[str, Any], has_y: bool) -> tuple[str, dict[str, Any], str]:
    """Return the first method that takes all the options, those, and words on any that chose it."""
    asked = given.pop("method", None)
    usual = "linear" if has_y else "trend" if "continuous" in given else "mean"
    model = as_model(given.get("model", usual))
    settings = {field.name for field in fields(model)}  # type: ignore[arg-type]
    if model.needs_y and not has_y:
        raise ValueError(f"The model {given['model']} needs a response. Name it with --response.")
    names = [asked] if asked else list(METHODS)
    if given.get("period") == "none":
        given["period"] = None
    if "known" in given:
        given["known"] = [
            x
            for model_options in given["known"]
            for x in (model_options if isinstance(model_options, tuple) else [model_options])
        ]
    deciding: set[str] = set()
    for name in names:
        accepted, options = options_of(name), dict(given)
        if "model" in accepted:
            model_options = {key: options.pop(key) for key in given.keys() & settings - accepted}
            options["model"] = replace(model, **model_options)  # type: ignore[type-var]
        elif options.get("model") == ("lasso" if name == "regression_dp" else "mean"):
            del options["model"]
        unknown = options.keys() - accepted
        if has_y and "y" not in accepted:
            unknown.add("response")
        if not unknown and (has_y or name != "regression_dp"):
            return name, options, f", which {_flags(deciding)} chose" if deciding else ""
        deciding = deciding or unknown
    if asked and not unknown:
        raise ValueError("regression_dp needs a response. Name it with --response.")
    if asked:
        raise ValueError(f"{asked} does not take {_flags(unknown)}.")
    raise ValueError(f"No method takes {_flags(given)} together. See --help.")


def _flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in sorted(names))
