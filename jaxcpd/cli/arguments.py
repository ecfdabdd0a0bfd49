"""The flags. Each option of a method has the flag of the same name."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxcpd
from jaxcpd.messages import UNSET, Option, in_python, printable, spelled

# Spelt out, so that --help need not import JAX. A test compares them with the library's.
METHODS = ["detect", "esac", "pelt", "binseg", "mxpbf", "regression_dp"]
SEARCHES = ["full", "naive", "advanced", "combined"]
MISSING = ["error", "drop", "interpolate"]
MODELS = (
    "any, mean, variance, meanvariance, linear, binomial, poisson, lasso, ar, var, arma, arima, "
    "garch, graphical, trend, quantile, exponential, rank, kernel, distribution, shape, median"
)
EXAMPLES = """\
examples:
  jaxcpd detect sales.csv                          changes in the mean
  jaxcpd detect sensors.csv --model any            changes of any kind, each one named
  jaxcpd detect sales.csv --plot sales.png         with a picture
  jaxcpd detect hosts.csv --by host --each         a row for each host and time
  jaxcpd detect countries.csv --transpose          years across the columns
  jaxcpd detect trial.csv --response y --json      changes in a regression
  tail -f live.csv | jaxcpd watch normal.csv       alarms on new rows

Rows are time. A change point is the first row of the new segment, counted from 0."""
FALSE_DISCOVERIES = 0.05
SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


def words_or_numbers(text: str) -> Any:
    """Read "mbic", "12.5" or "25,60,100"."""

    def one(part: str) -> Any:
        try:
            return int(part) if re.fullmatch(r"-?\d+", part) else float(part)
        except ValueError:
            return part

    parts = tuple(one(part.strip()) for part in text.split(","))
    return parts[0] if len(parts) == 1 else parts


def size_in_bytes(text: str) -> float:
    """Read "2GB", "500 MB" or "2e9"."""
    match = re.fullmatch(r"([\d.]+(?:e\d+)?) ?([kmgt]?)(?:i?b)?", text.strip().lower())
    if not match or not float(match[1]) > 0:
        raise argparse.ArgumentTypeError(f"give a size such as 2GB or 500MB, not {text!r}")
    return float(match[1]) * 1000 ** " kmgt".index(match[2] or " ")


def _several(about: str, metavar: str = "NAME") -> dict[str, Any]:
    return {"nargs": "+", "action": "extend", "metavar": metavar, "help": about}


def _value(about: str, kind: Any = words_or_numbers) -> dict[str, Any]:
    return {"help": about, "type": kind, "metavar": "VALUE"}


PRINTED = Path("-")
OUTPUT = {
    "json": {"action": "store_true", "help": "print the whole result as JSON"},
    "csv": {"action": "store_true", "help": "print a row for each change as CSV"},
    "column-table": {
        "nargs": "?",
        "const": PRINTED,
        "type": Path,
        "metavar": "OUT",
        "help": "which columns moved, as CSV: printed, or saved as OUT",
    },
    "verbose": {"action": "store_true", "help": "add the scores and the settings"},
    "each": {
        "action": "store_true",
        "help": "find the changes of every column by itself, and rank them",
    },
    "false-discoveries": _value(f"--each: the share of them to allow; {FALSE_DISCOVERIES}", float),
    "confidence": _value("add confidence intervals at this level, such as 0.95", float),
    "plot": {"type": Path, "metavar": "OUT", "help": "save a picture: .png, .svg or .pdf"},
    "cache": {"metavar": "FOLDER", "help": "keep compiled code there, not in your cache folder"},
    "no-cache": {"action": "store_true", "help": "keep no compiled code for later runs"},
    "memory": _value("the most working memory, such as 2GB", size_in_bytes),
    "force": {"action": "store_true", "help": "let --plot or --column-table replace a file"},
}
READING = {
    "time": _value("the column that labels the rows", str),
    "response": _several("the column or columns that are y"),
    "columns": _several("analyse only these; commas separate too"),
    "ignore": _several("leave these columns out"),
    "by": _several("the column of ids, if each has its own rows"),
    "transpose": SWITCH | {"help": "whether time runs across the columns"},
    "na": _several("further marks of a gap, such as '***' or -999", "MARK"),
    "weights": _value("the column of weights, such as a binomial's trials", str),
    "offset": _value("the column with a known part of the level, or of a GLM's predictor", str),
    "exposure": _value("the column of a Poisson model's exposure; its log is the offset", str),
    "header": SWITCH | {"help": "whether the first row holds names"},
    "header-line": _value("the line that holds the names, counted from 1", int),
    "skip": _value("leave out so many lines at the top", int),
    "sheet": _value("the sheet of a workbook", str),
    "separator": _value(
        r"between fields, such as ';' or '\t'", lambda text: text.replace(r"\t", "\t")
    ),
    "decimal": {"choices": [".", ","], "help": "the decimal mark"},
    "encoding": _value("of a text file, such as latin-1", str),
}
MODEL = {
    "model": _value(f"what changes (by default the mean): {MODELS}", str),
    "order": _value("of ar, var, arma, arima or garch, such as 3,2"),
    "level": _value("of the quantile model", float),
    "noise": _value("auto, mad, or the known standard deviations"),
    "intercept": SWITCH | {"help": "whether a regression has one"},
    "continuous": SWITCH | {"help": "trend: whether its lines must meet"},
    "dispersion": _value("binomial, poisson: a number, or estimate"),
    "innovations": {"choices": ["normal", "t"], "help": "garch: their distribution"},
    "lam": _value("the l1 penalty of lasso, graphical or regression_dp", float),
}
METHOD = {
    "method": {
        "choices": list(METHODS),
        "help": "by default detect, unless only another has the options given",
    },
    "missing": {"choices": MISSING, "help": "what to do with gaps"},
    "penalty": _value("the penalty for a change: mbic, bic, mdl, a number, or a range low,high"),
    "n-changes": _value("find exactly so many", int),
    "min-size": _value("the fewest rows in a segment", int),
    "min-change": _value("detect: the least change of level: a size, one per column, or 5%%"),
    "known": {
        "nargs": "+",
        "type": words_or_numbers,
        "metavar": "TIME",
        "help": "detect: test for a change at these rows or times",
    },
    "false-alarm": _value("detect, esac, mxpbf: the probability of any false change", float),
    "period": _value("detect: auto, none, or the seasons in rows, such as 24,168"),
    "tested-only": SWITCH | {"help": "detect: leave out the untested cuts of a wandering series"},
    "refine": SWITCH | {"help": "locate each change again"},
    "seed": _value("for resampling, simulations and wild intervals", int),
    "threshold": {
        "choices": ["auto", "paper", "simulate"],
        "help": "esac: where its penalties come from",
    },
    "single": SWITCH | {"help": "esac: test for one change"},
    "midpoint": SWITCH | {"help": "esac: test only the middle of each interval"},
    "solver": {
        "choices": ["auto", "exact", "segd", "grid"],
        "help": "pelt: exactly, by sequential descent, or from a grid",
    },
    "intervals": {
        "choices": ["binary", "wild", "seeded"],
        "help": "binseg: where to look for one change",
    },
    "search": {"choices": SEARCHES, "help": "binseg, esac: try every split, or few"},
    "select": {"choices": ["greedy", "narrowest"], "help": "binseg: which split is accepted first"},
    "min-length": _value("binseg: the shortest interval", int),
    "change": {"choices": ["mean", "covariance", "both"], "help": "mxpbf: what changes"},
    "windows": _value("mxpbf: the rows on each side of a split, such as 25,60,100"),
    "alpha": _value("mxpbf: the prior's exponent, in place of the calibration"),
    "draws": _value("mxpbf: how many series the calibration simulates", int),
    "gamma": _value("regression_dp: the penalty for a segment", float),
    "zeta": _value("regression_dp: the refinement's penalty", float),
    "grid": _value("regression_dp: seek changes first at every so many rows", int),
    "cross-validate": SWITCH | {"help": "regression_dp: choose lam and gamma"},
}


WATCH = {
    "run-length": _value("the mean number of rows between false alarms (10000)", float),
    "direction": {"choices": ["both", "up", "down"], "help": "tell of rises or of falls alone"},
    "state": {
        "type": Path,
        "metavar": "FILE",
        "help": "keep the monitor there, and resume from it",
    },
    "json": {"action": "store_true", "help": "print each alarm as a line of JSON"},
    "seed": _value("for the draws that set the threshold", int),
    "no-cache": OUTPUT["no-cache"],
}
FLAGS = OUTPUT | READING | MODEL | METHOD | WATCH


def as_flag(option: Option) -> str:
    """Write an option of the library as it would be typed."""
    name, value, is_word = Option("model", "any", True) if option.name == "labels" else option
    if (flag := name.replace("_", "-")) not in FLAGS:
        return in_python(option)
    if value is UNSET or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    if isinstance(value, list):
        return " ".join([f"--{flag}", *map(_quoted, value)])
    text = (
        ",".join(map(str, value))
        if isinstance(value, tuple)
        else str(value).replace("None", "none")
    )
    return f"--{flag} {_quoted(value) if isinstance(value, str) and not is_word else text}"


def with_flags(text: str) -> str:
    return spelled(text, as_flag)


def _quoted(text: str) -> str:
    return "'" + printable(text).replace("'", "'\\''") + "'"


def with_marks_attached(words: Sequence[str]) -> list[str]:
    """argparse would take a mark such as --- for a flag, unless it is written --na=---."""
    attached: list[str] = []
    is_mark = False
    for word in words:
        is_mark = word == "--na" or (is_mark and not re.match(r"--[a-z]|-h$", word))
        if is_mark and word != "--na":
            attached[-1:] = [*attached[-1:] * (attached[-1] != "--na"), f"--na={word}"]
        else:
            attached.append(word)
    return attached


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(
        prog="jaxcpd", description=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    root.add_argument("--version", action="version", version=jaxcpd.__version__)
    commands = root.add_subparsers(required=True, dest="command", metavar="{detect,watch}")
    watch = commands.add_parser(
        "watch",
        help="raise alarms on rows of CSV from standard input",
        description="Learn from REFERENCE, then print an alarm for each change in standard input.",
        argument_default=argparse.SUPPRESS,
    )
    watch.add_argument("reference", metavar="REFERENCE", help="a file of rows with no change")
    for name in *WATCH, "time", "columns", "weights", "ignore", "na", "separator", "decimal":
        watch.add_argument(f"--{name}", **FLAGS[name])  # type: ignore[arg-type]
    detect = commands.add_parser(
        "detect",
        help="find the changes in a file",
        usage="jaxcpd detect FILE [options]",
        description=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    formats = "CSV, TSV, JSON, Excel, Parquet or .npy, also in gzip or zip; - for standard input"
    detect.add_argument("file", metavar="FILE", help=formats)
    groups: dict[str, Any] = {
        "what is printed": OUTPUT,
        "how the file is read": READING,
        "what changes": MODEL,
        "how changes are sought": METHOD,
    }
    for title, flags in groups.items():
        group = detect.add_argument_group(title)
        for name, how in flags.items():
            group.add_argument(f"--{name}", **how)
    return root
