"""From the flags to a call, and from its result to the output."""

import csv
import io
import json
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from jaxcpd.cli import arguments
from jaxcpd.files import Reading, read_series
from jaxcpd.inference.assumptions import AssumptionWarning
from jaxcpd.methods.catalogue import METHODS, options_of
from jaxcpd.methods.problems import as_model
from jaxcpd.methods.result import Result
from jaxcpd.result.display import as_text, footnotes, per_change
from jaxcpd.runtime.compilation import compilation_cache

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def main(words: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    given = vars(arguments.parser().parse_args(words))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with compilation_cache(given["cache"]) if "cache" in given else nullcontext():
            _detect(given)
    except BrokenPipeError:
        return 0
    except (ValueError, OSError, MemoryError) as error:
        print(f"jaxcpd: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _detect(given: dict[str, Any]) -> None:
    output = {name: given.pop(name, None) for name in arguments.OUTPUT}
    if output["json"] and output["csv"]:
        raise ValueError("Give --json or --csv, not both.")
    if output["plot"] is not None:
        _require_free(output["plot"], output["force"])
    reading = Reading(**{name: given.pop(name) for name in arguments.READING if name in given})
    file = given.pop("file")
    given |= {"weights": None} if reading.weights else {}
    given |= {"offset": None} if reading.offset or reading.exposure else {}
    name, options = _call(given, has_y=bool(reading.response))
    labels = getattr(options.get("model"), "reads_labels", False)
    series = read_series(file, replace(reading, labels=labels))
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        result = METHODS[name](
            series.X, *[series.y] * bool(reading.response), **options | series.per_row
        )
    result = replace(result, notes=series.notes + result.notes)
    extra = {}
    if output["confidence"] is not None:
        intervals = result.confidence_intervals(output["confidence"])
        extra["earliest"], extra["latest"] = intervals.T.tolist()
    if output["plot"] is not None:
        result.plot().savefig(output["plot"], dpi=150)
    if output["json"]:
        print(json.dumps(json.loads(result.to_json()) | extra) if extra else result.to_json())
    elif output["csv"]:
        _print_csv(result, extra)
    else:
        print(as_text(result, None, extra))


def _call(given: dict[str, Any], has_y: bool) -> tuple[str, dict[str, Any]]:
    """Return the first method that takes all the options, and those options."""
    asked = given.pop("method", None)
    model = as_model(given.get("model", "linear" if has_y else "mean"))
    settings = {field.name for field in fields(model)}  # type: ignore[arg-type]
    if model.needs_y and not has_y:
        raise ValueError(f"The model {given['model']} needs a response. Name it with --response.")
    names = [asked] if asked else list(METHODS)
    if given.get("period") == "none":
        given["period"] = None
    if not asked and "period" not in given and given.keys() & {"false_alarm", "seed"}:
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


def _print_csv(result: Result, extra: dict[str, Any]) -> None:
    def cell(value: Any) -> Any:
        value = "; ".join(map(str, value)) if isinstance(value, list) else value
        # A spreadsheet would run such text as a formula.
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    facts = per_change(replace(result, p_values=None), extra)  # scripts count these columns
    rows = (map(cell, row) for row in zip(*facts.values(), strict=True))
    csv.writer(sys.stdout, lineterminator="\n").writerows([facts, *rows])
    print(*footnotes(result, None), sep="\n", file=sys.stderr)
