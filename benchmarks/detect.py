"""`detect` on noise that breaks the papers' assumptions, on clean changes, and on real series."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from statsmodels import datasets

import jaxcpd as cpd
from benchmarks import report
from benchmarks.timing import SHARED
from jaxcpd import simulate

NOISES = {
    "Gaussian": simulate.Noise(),
    "AR(1) at 0.7": simulate.Noise(ar=0.7),
    "Student t, 3 degrees of freedom": simulate.Noise(df=3),
    "Common factor, correlation 0.5": simulate.Noise(correlation=0.5),
}


def false_alarms(runs=200):
    report.header("No change, n = 500", "Alarms: p = 1", "p = 50")
    for name, noise in NOISES.items():
        rates = []
        for p, count in ((1, runs), (50, runs // 2)):
            Xs = [simulate.mean(p=p, changes=0, noise=noise, seed=seed).X for seed in range(count)]
            rates.append(report.rate(sum(len(cpd.detect(X).change_points) > 0 for X in Xs), count))
        report.row(name, *rates)


def power():
    report.header("Gaussian noise", "Runs", "F1 (margin 5): detect", "The method that assumes it")
    designs = (
        ("Steps of 1.5 every 100 rows", simulate.mean, cpd.pelt, 300),
        ("ESAC's timing design", simulate.esac_timing, cpd.esac, 15),
    )
    for name, design, method, runs in designs:
        report.row(name, runs, *cpd.study(design, [cpd.detect, method], replications=runs).f1)


def coverage(runs=300):
    report.header("Design", "95% intervals that cover", "Median width")
    designs = {
        "mean, a step of 1": (partial(simulate.mean, n=400, changes=1, size=1.0), "mean"),
        "linear, p = 3, noise 2": (
            partial(simulate.linear, n=400, p=3, changes=1, noise=simulate.Noise(2)),
            "linear",
        ),
    }
    for name, (design, model) in designs.items():
        samples = [design(seed=seed) for seed in range(runs)]
        results = cpd.batch(cpd.pelt, [s.X for s in samples], [s.y for s in samples], model=model)
        low, high = np.array(
            [r.confidence_intervals()[0] for r in results if len(r.change_points) == 1]
        ).T
        report.row(
            name,
            report.rate(((low <= 200) & (high >= 200)).sum(), len(low)),
            float(np.median(high - low + 1)),
        )


def real_series():
    macro = datasets.macrodata.load_pandas().data
    series = {"Nile": datasets.nile.load_pandas().data.astype(int).set_index("year")}
    series |= {f"US {name}": macro[name] for name in ("realgdp", "cpi", "unemp")}
    series["Mauna Loa CO2"] = datasets.co2.load_pandas().data.dropna()
    for file, column in (
        ("well_log", "nuclear_response"),
        ("uk_seatbelts", "front"),
        ("bitcoin", "price"),
    ):
        if (path := SHARED / "data" / f"{file}.csv").exists():
            series[file] = pd.read_csv(path)[column]
    return series


def real():
    report.header("Series", "Rows", "Changes", "At rows")
    for name, values in real_series().items():
        points = cpd.detect(values).change_points
        report.row(name, len(values), len(points), ", ".join(map(str, points)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["false_alarms", "power", "coverage", "real"]:
        globals()[part]()
