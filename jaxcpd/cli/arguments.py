"""The flags. Each option of a method has the flag of the same name."""

import argparse
import re
from pathlib import Path
from typing import Any

import jaxcpd
from jaxcpd.inputs.gaps import MISSING
from jaxcpd.methods.catalogue import METHODS
from jaxcpd.search.optimistic import SEARCHES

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


def _value(about: str, kind: Any = words_or_numbers) -> dict[str, Any]:
    return {"help": about, "type": kind, "metavar": "VALUE"}


OUTPUT = {
    "json": {"action": "store_true", "help": "print the whole result as JSON"},
    "csv": {"action": "store_true", "help": "print a row for each change as CSV"},
    "confidence": _value("add confidence intervals at this level, such as 0.95", float),
    "plot": {"type": Path, "metavar": "OUT", "help": "save a picture: .png, .svg or .pdf"},
    "cache": {"metavar": "FOLDER", "help": "keep compiled code there, for later runs"},
    "force": {"action": "store_true", "help": "let --plot replace a file"},
}
READING = {
    "time": _value("the column that labels the rows", str),
    "response": {"nargs": "+", "metavar": "NAME", "help": "the column or columns that are y"},
    "columns": {"nargs": "+", "metavar": "NAME", "help": "analyse only these; commas separate too"},
    "weights": _value("the column of weights, such as a binomial's trials", str),
    "offset": _value("the column with a known part of the level, or of a GLM's predictor", str),
    "exposure": _value("the column of a Poisson model's exposure; its log is the offset", str),
    "header": SWITCH | {"help": "whether the first row holds names"},
    "sheet": _value("the sheet of a workbook", str),
    "separator": _value(
        r"between fields, such as ';' or '\t'", lambda text: text.replace(r"\t", "\t")
    ),
    "decimal": {"choices": [".", ","], "help": "the decimal mark"},
    "encoding": _value("of a text file, such as latin-1", str),
}
MODEL = {
    "model": _value(f"what changes: any, {', '.join(jaxcpd.models.NAMED)}", str),
    "order": _value("of ar, var, arma, arima or garch, such as 3,2"),
    "level": _value("of the quantile model", float),
    "noise": _value("auto, mad, or the known standard deviations"),
    "intercept": SWITCH | {"help": "whether a regression has one"},
    "dispersion": _value("binomial, poisson: a number, or estimate"),
    "innovations": {"choices": ["normal", "t"], "help": "of garch"},
    "lam": _value("the l1 penalty of lasso, graphical or regression_dp", float),
}
METHOD = {
    "method": {
        "choices": list(METHODS),
        "help": "by default the first that has all the options given",
    },
    "missing": {"choices": MISSING, "help": "what to do with gaps"},
    "penalty": _value("mbic, bic, mdl, a number, or a range low,high"),
    "n-changes": _value("find exactly so many", int),
    "min-size": _value("the fewest rows in a segment", int),
    "false-alarm": _value("detect, esac, mxpbf: the chance of any false change", float),
    "period": _value("detect: auto, none, or the seasons in rows, such as 24,168"),
    "refine": SWITCH | {"help": "locate each change again"},
    "seed": _value("for resampling, simulations and wild intervals", int),
    "threshold": {"choices": ["auto", "paper", "simulate"], "help": "esac"},
    "single": SWITCH | {"help": "esac: test for one change"},
    "midpoint": SWITCH | {"help": "esac: test only the middle of each interval"},
    "solver": {"choices": ["auto", "exact", "segd", "grid"], "help": "pelt"},
    "intervals": {"choices": ["binary", "wild", "seeded"], "help": "binseg"},
    "search": {"choices": SEARCHES, "help": "binseg, esac"},
    "select": {"choices": ["greedy", "narrowest"], "help": "binseg"},
    "min-length": _value("binseg: the shortest interval", int),
    "change": {"choices": ["mean", "covariance", "both"], "help": "mxpbf"},
    "windows": _value("mxpbf: such as 25,60,100"),
    "alpha": _value("mxpbf: in place of the calibration"),
    "draws": _value("mxpbf: of the calibration", int),
    "gamma": _value("regression_dp: the price of a segment", float),
    "zeta": _value("regression_dp: the refinement's penalty", float),
    "grid": _value("regression_dp: seek changes first at every so many rows", int),
    "cross-validate": SWITCH | {"help": "regression_dp: choose lam and gamma"},
}


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(prog="jaxcpd", description="Find change points.")
    root.add_argument("--version", action="version", version=jaxcpd.__version__)
    detect = root.add_subparsers(required=True, metavar="detect").add_parser(
        "detect",
        help="find the changes in a file",
        usage="jaxcpd detect FILE [options]",
        description="Rows are time. A change point is the first row of the new segment, from 0.",
        argument_default=argparse.SUPPRESS,
    )
    formats = "CSV, TSV, Excel, Parquet or .npy; - for standard input"
    detect.add_argument("file", metavar="FILE", help=formats)
    groups: dict[str, Any] = dict(output=OUTPUT, reading=READING, model=MODEL, method=METHOD)
    for title, flags in groups.items():
        group = detect.add_argument_group(title)
        for name, how in flags.items():
            group.add_argument(f"--{name}", **how)
    return root
