"""The command line: `jaxcpd detect FILE`."""

import argparse
import io
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

import jaxcpd as cpd
from jaxcpd.files import Reading, read_series
from jaxcpd.result.display import as_text


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    given = vars(_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _detect(given)
    except (ValueError, OSError, MemoryError) as error:
        print(f"jaxcpd: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _detect(given: dict) -> None:
    picture = given.get("plot")
    if picture is not None and picture.exists() and not given.get("force"):
        raise ValueError(f"{picture} exists. Choose another name, or add --force to replace it.")
    reading = Reading(**{f.name: given[f.name] for f in fields(Reading) if f.name in given})
    series = read_series(given["file"], reading)
    names = ("threshold", "false_alarm", "refine", "single", "midpoint")
    result = cpd.esac(series.X, **{name: given[name] for name in names if name in given})
    result = replace(result, notes=series.notes + result.notes)
    print(result.to_json() if given.get("json") else as_text(result, most_rows=None))
    if picture is not None:
        result.plot().savefig(picture, dpi=150)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxcpd", description="Find change points.")
    commands = parser.add_subparsers(required=True)
    detect = commands.add_parser("detect", argument_default=argparse.SUPPRESS)
    detect.add_argument("file")
    detect.add_argument("--json", action="store_true")
    detect.add_argument("--plot", type=Path)
    detect.add_argument("--force", action="store_true")
    detect.add_argument("--threshold", choices=["auto", "paper", "simulate"])
    detect.add_argument("--false-alarm", type=float)
    for flag in ("--refine", "--single", "--midpoint", "--header"):
        detect.add_argument(flag, action=argparse.BooleanOptionalAction)
    for option in ("--time", "--sheet", "--separator", "--decimal", "--encoding"):
        detect.add_argument(option)
    return parser
