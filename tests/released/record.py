"""Record what a release offers and stores, for test_released.py to hold every later one to.

Run it with the released commit first on the path, into a folder named after that commit:

    PYTHONPATH=RELEASED_CHECKOUT python tests/released/record.py tests/released/COMMIT
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sqlite3
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcpd as cpd
from jaxcpd import cli, models, simulate
from jaxcpd.sklearn import ChangePointDetector

STEP = simulate.mean(n=60, p=2, changes=[25], size=5).X
DATED = pd.DataFrame(STEP, pd.date_range("2024-03-01", periods=60, tz="Europe/Oslo"), ["a", "b"])
GAPPED = DATED.mask(DATED.index.day.to_numpy()[:, None] == [7, 7])
SPARSE = simulate.sparse_regression(n=60, p=6, changes=1, kappa=10, d0=2)
CUSTOM = models.Custom(lambda theta, x: (x - theta) ** 2 / 2, init=0.0)
STRONG = {"linear": {"p": 2}, "binomial": {"p": 2}, "poisson": {"p": 2}, "lasso": {"p": 6}}
FINISHED = 3  # of the study's replications
HOURS = np.arange(420)
STREAM = pd.DataFrame(
    simulate.mean(n=420, p=3, changes=[380], size=6).X + 3 * np.sin(HOURS * np.pi / 12)[:, None],
    pd.date_range("2024-03-01", periods=420, freq="h"),
    ["a", "b", "c"],
)
REFERENCE_ROWS, WATCHED_ROWS = (
    300,
    350,
)  # a monitor learns from so many, and is stored after so many


def with_model(name):
    design = name if hasattr(simulate, name) else "mean"
    design, shape = ("chain_network", {"p": 6}) if name == "graphical" else (design, {})
    X, y, _ = getattr(simulate, design)(n=300, changes=1, **STRONG.get(name, shape))
    return cpd.pelt(X, y, model=name)


CALLS = {
    "detect": lambda: cpd.detect(DATED),
    "detect_wide": lambda: cpd.detect(np.tile(STEP, 5) + simulate.mean(n=60, p=10, seed=1).X / 2),
    "detect_known": lambda: cpd.detect(DATED, known=10, min_change=1),
    "detect_any": lambda: cpd.detect(DATED, model="any"),
    "detect_forty": lambda: cpd.detect(simulate.mean(n=60, p=40, changes=[25], size=3).X),
    "esac": lambda: cpd.esac(DATED),
    "esac_gaps": lambda: cpd.esac(GAPPED, missing="drop"),
    "esac_single": lambda: cpd.esac(STEP, single=True, threshold="paper", locate="paper"),
    "pelt_path": lambda: cpd.pelt(STEP[:, 0], penalty=(2, 50)),
    "pelt_count": lambda: cpd.pelt(STEP[:, 0], n_changes=1),
    "pelt_custom": lambda: cpd.pelt(STEP[:, 0], model=CUSTOM),
    "binseg": lambda: cpd.binseg(STEP[:, 0]),
    "binseg_wild": lambda: cpd.binseg(STEP[:, 0], intervals="wild", n_intervals=9, n_changes=1),
    "mxpbf": lambda: cpd.mxpbf(STEP, change="both", windows=10, draws=40),
    "mxpbf_alpha": lambda: cpd.mxpbf(STEP, windows=10, alpha=3),
    "regression_dp": lambda: cpd.regression_dp(SPARSE.X, SPARSE.y),
    "refine_regression": lambda: cpd.refine_regression(SPARSE.X, SPARSE.y, [27]),
} | {f"model_{name}": partial(with_model, name) for name in models.NAMED}


def keys_of(result):
    return {
        "params": sorted(result.params[0]),
        "settings": sorted(result.settings),
        "details": sorted(field.name for field in dataclasses.fields(result.details)),
        "frame": list(result.to_frame()),
    }


def calibration():
    return cpd.calibrate(60, 2, draws=100, seed=3)


def monitor():
    watching = cpd.Monitor(STREAM[:REFERENCE_ROWS], run_length=2000)
    watching.update(STREAM[REFERENCE_ROWS:WATCHED_ROWS])
    return watching


def alarms_of(watching):
    """What a monitor makes of the rest of the stream."""
    return [[alarm.row, alarm.change_point] for alarm in watching.update(STREAM[WATCHED_ROWS:])]


def study(checkpoint):
    designs = {"steps": partial(simulate.mean, n=60, changes=1, noise=simulate.Noise(scale=0.8))}
    methods = {"esac": cpd.esac, "pelt": partial(cpd.pelt, model=models.Mean(noise="mad"))}
    return cpd.study(designs, methods, replications=2 * FINISHED, seed=5, checkpoint=checkpoint)


def samples():
    """Every generator's first, middle and last numbers, at its default size."""
    noisy = partial(simulate.mean, p=3, noise=simulate.Noise(2, ar=0.5, df=4, correlation=0.3))
    designs = {name: getattr(simulate, name) for name in simulate.__all__ if name.islower()}

    def few(values):
        return np.ravel(values)[np.linspace(0, np.size(values) - 1, 7).astype(int)].tolist()

    return {
        name: [few(part) for part in design(seed=11) if part is not None]
        for name, design in (designs | {"noisy": noisy}).items()
    }


def signature_of(value):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
        if not p.name.startswith("_")
    ]


def names():
    """Each public function's arguments, and those of the methods that users call."""
    modules = cpd, cpd.metrics, cpd.models, cpd.simulate, cpd.stats, cpd.traced, cpd.variance
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    public["jaxcpd.sklearn.ChangePointDetector"] = ChangePointDetector
    methods = {
        cpd.Result: "summary to_frame segment_table labels fitted residuals confidence_intervals "
        "plot to_json from_json",
        cpd.Calibration: "to_json from_json",
        cpd.Monitor: "update to_json from_json",
        simulate.Noise: "draw",
        ChangePointDetector: "fit fit_predict fit_transform predict transform",
    }
    for owner, listed in methods.items():
        public |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in listed.split()}
    del public["jaxcpd.AssumptionWarning"]  # a built-in class has no signature
    return {name: signature_of(value) for name, value in public.items() if callable(value)}


def flags(command="detect"):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        cli.main([command, "--help"])
    return sorted(set(re.findall(r"(?m)(?:^  |, )(--[\w-]+)", printed.getvalue())))


def record(folder):
    folder.mkdir()
    results = {name: call() for name, call in CALLS.items()}
    for name, result in results.items():
        if name == "model_lasso" or not name.startswith("model_"):
            (folder / f"result_{name}.json").write_text(result.to_json() + "\n")
    (folder / "calibration.json").write_text(calibration().to_json() + "\n")
    (folder / "monitor.json").write_text(monitor().to_json() + "\n")
    table = study(folder / "study.db").drop(columns="seconds")
    with contextlib.closing(sqlite3.connect(folder / "study.db", isolation_level=None)) as file:
        file.execute("DELETE FROM scores WHERE replication >= ?", (FINISHED,))
        file.execute("VACUUM")
    offered = {
        "names": names(),
        "flags": {"flags": flags(), "watch": flags("watch")},
        "alarms": alarms_of(monitor()),
        "keys": {name: keys_of(result) for name, result in results.items()},
        "samples": samples(),
        "study": table.to_dict("list"),
    }
    for part, entries in offered.items():
        lines = entries.items() if isinstance(entries, dict) else [(part, entries)]
        body = ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in lines)
        (folder / f"{part}.json").write_text(f"{{\n{body}\n}}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
