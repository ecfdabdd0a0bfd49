"""From the flags to a call, and from its result to the output."""

import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcpd.cli import arguments
from jaxcpd.cli.cache import cached
from jaxcpd.cli.output import show, show_each
from jaxcpd.files import Reading, Series, read_series
from jaxcpd.inference.assumptions import AssumptionWarning
from jaxcpd.methods.batch import batch
from jaxcpd.methods.catalogue import METHODS, options_of
from jaxcpd.methods.entry import is_inconclusive
from jaxcpd.methods.problems import as_model
from jaxcpd.methods.result import Result
from jaxcpd.runtime.placement import one_off

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
ONLY_DETECT = {"period", "known", "min_change", "continuous"}


def detect(given: dict[str, Any]) -> None:
    output = {name: given.pop(name.replace("-", "_"), False) for name in arguments.OUTPUT}
    output["confidence"] = None if output["confidence"] is False else output["confidence"]
    if output["json"] and output["csv"]:
        raise ValueError("Give --json or --csv, not both.")
    if output["plot"]:
        _require_free(output["plot"], output["force"])
    reading = Reading(**{name: given.pop(name) for name in arguments.READING if name in given})
    file = given.pop("file")
    given |= {"weights": None} if reading.weights else {}
    given |= {"offset": None} if reading.offset or reading.exposure else {}
    name, options = _call(given, has_y=bool(reading.response))
    if output["each"] and (
        output["plot"] or reading.response or "weights" in given or "offset" in given
    ):
        raise ValueError("--each goes with no plot, response, weights or offset.")
    labels = getattr(options.get("model"), "reads_labels", False)
    series = read_series(file, replace(reading, labels=labels))
    if len(series.X.shape) and series.X.shape[0] == 1:
        raise ValueError(
            "The file has one row, and rows are time. If time runs along it, add --transpose."
        )
    quietly = warnings.catch_warnings(action="ignore", category=AssumptionWarning)
    with quietly, one_off(), cached(output["cache"], output["no-cache"]):
        if output["each"]:
            show_each(*_each(METHODS[name], series, options), output)
            return
        result = METHODS[name](
            series.X, *[series.y] * bool(reading.response), **options | series.per_row
        )
        _require_most_rows(result)
        result = replace(result, notes=series.notes + result.notes)
        if output["plot"]:
            result.plot().savefig(output["plot"], dpi=150)
        show(result, output)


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
    results = batch(method, list(columns.values()), **options)
    return dict(zip(columns, results, strict=True)), notes


def _require_most_rows(result: Result) -> None:
    n, gapless = result.shape[0], result._data().gapless
    if gapless and is_inconclusive(result, len(gapless[1]), n):
        raise ValueError(
            f"--missing drop left {len(gapless[1]):,} of {n:,} rows, too few to say that nothing "
            "changed. Use --each, --missing interpolate, or fewer --columns."
        )


def _call(given: dict[str, Any], has_y: bool) -> tuple[str, dict[str, Any]]:
    """Return the first method that takes all the options, and those options."""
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
            x for own in given["known"] for x in (own if isinstance(own, tuple) else [own])
        ]
    if not asked and not given.keys() & ONLY_DETECT and given.keys() & {"false_alarm", "seed"}:
        names.remove("detect")  # scripts rely on the method that these two flags choose
    for name in names:
        accepted, options = options_of(name), dict(given)
        if "model" in accepted:
            own = {key: options.pop(key) for key in given.keys() & settings - accepted}
            options["model"] = replace(model, **own)  # type: ignore[type-var]
        elif options.get("model") == ("lasso" if name == "regression_dp" else "mean"):
            del options["model"]
        unknown = options.keys() - accepted
        if has_y and "y" not in accepted:
            unknown.add("response")
        if not unknown and (has_y or name != "regression_dp"):
            return name, options
    if asked and not unknown:
        raise ValueError("regression_dp needs a response. Name it with --response.")
    flags = ", ".join(f"--{key.replace('_', '-')}" for key in sorted(unknown if asked else given))
    raise ValueError(
        f"{asked} does not take {flags}."
        if asked
        else f"No method takes {flags} together. See --help."
    )


def _require_free(picture: Path, force: bool) -> None:
    if picture.suffix.lower() not in PICTURES:
        raise ValueError(
            f"--plot needs a name that ends in one of {', '.join(PICTURES)}; got {picture}."
        )
    if not picture.parent.is_dir():
        raise ValueError(f"--plot names the folder {picture.parent}, which does not exist.")
    if picture.exists() and not force:
        raise ValueError(f"{picture} exists. Choose another name, or add --force to replace it.")
