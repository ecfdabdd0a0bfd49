"""`detect` on noise that breaks the papers' assumptions, on clean changes, and on real series."""

import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from statsmodels import datasets

import jaxcpd as cpd
from benchmarks import report
from benchmarks.detect_cases import CHANGING, STEADY, is_right, single_classes
from benchmarks.timing import SHARED, warm
from jaxcpd import simulate


def false_alarms(runs=100):
    report.header("No change of mean", "Alarms")
    for name, draw in (STEADY | single_classes()).items():
        results = [cpd.detect(draw(np.random.default_rng(seed))) for seed in range(runs)]
        report.row(name, report.rate(sum(len(r.change_points) > 0 for r in results), runs))


def right_changes(runs=100):
    report.header("Series", "Margin", "The right changes and no other")
    for name, (draw, true, margin, options) in CHANGING.items():
        results = [cpd.detect(draw(np.random.default_rng(seed)), **options) for seed in range(runs)]
        right = sum(is_right(r.change_points, true, margin) for r in results)
        report.row(name, margin, report.rate(right, runs))


def near_the_limit(runs=100):
    report.header("Change at row 120 of 300", "Found by detect", "By esac at the same level")
    for p, columns, size in (1, 1, 0.55), (100, 1, 0.7), (100, 5, 0.42), (100, 100, 0.13):
        shift = size * np.outer(np.arange(300) >= 120, np.arange(p) < columns)
        Xs = [np.random.default_rng(seed).normal(size=(300, p)) + shift for seed in range(runs)]
        calibration = cpd.calibrate(300, p, false_alarm=0.01)
        both = map(cpd.detect, Xs), cpd.batch(cpd.esac, Xs, threshold=calibration)
        rates = (report.rate(sum(len(r.change_points) > 0 for r in own), runs) for own in both)
        report.row(f"{size} sd in {columns} of {p} columns", *rates)


def growth():
    report.header("Rows x columns", "Time", "Peak memory")
    for n, p in (10**4, 1), (10**5, 1), (10**6, 1), (200, 10**3), (200, 10**4), (200, 10**5):
        X = simulate.mean(n=n, p=p, changes=2, size=2, columns=min(p, 10)).X
        seconds, _ = warm(partial(cpd.detect, X))
        tracemalloc.start()
        cpd.detect(X)
        report.row(
            f"{n:,} x {p:,}",
            report.seconds(seconds),
            f"{tracemalloc.get_traced_memory()[1] / 1e6:,.0f} MB",
        )
        tracemalloc.stop()


def power():
    report.header("Gaussian noise", "Runs", "F1 (margin 5): detect", "The method that assumes it")
    designs = (
        ("Steps of 1.5 every 100 rows", simulate.mean, cpd.pelt, 300),
        ("ESAC's timing design", simulate.esac_timing, cpd.esac, 15),
    )
    for name, design, method, runs in designs:
        report.row(name, runs, *cpd.study(design, [cpd.detect, method], replications=runs).f1)


def real_series():
    macro = datasets.macrodata.load_pandas().data
    series = {"Nile": datasets.nile.load_pandas().data.astype(int).set_index("year")}
    series |= {f"US {name}": macro[name] for name in ("realgdp", "cpi", "unemp")}
    series["Mauna Loa CO2"] = datasets.co2.load_pandas().data.dropna()
    for file, column in (
        ("well_log", "nuclear_response"),
        ("uk_seatbelts", "front"),
        ("bitcoin", "price"),
        ("cloudwatch", "value"),
    ):
        if (path := SHARED / "data" / f"{file}.csv").exists():
            series[file] = pd.read_csv(path)[column]
    return series


def real():
    report.header("Series", "Rows", "Changes", "At rows")
    for name, values in real_series().items():
        points = cpd.detect(values).change_points
        report.row(name, len(values), len(points), ", ".join(map(str, points)))
    if (path := SHARED / "data" / "pump_rig.npz").exists():
        runs = np.load(path)
        names = [key[:-2] for key in runs if key.endswith(".X")]
        scores = [
            cpd.metrics.f1(runs[f"{x}.changes"], cpd.detect(runs[f"{x}.X"]), 30) for x in names
        ]
        print(
            f"\nMean F1 within 30 rows on {len(names)} runs of the pump rig: {np.mean(scores):.2f}"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or [
        "false_alarms",
        "right_changes",
        "power",
        "near_the_limit",
        "real",
        "growth",
    ]:
        globals()[part]()
