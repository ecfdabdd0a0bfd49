"""`detect` on noise that breaks the papers' assumptions, on clean changes, and on real series."""

import runpy
import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from statsmodels import datasets

import jaxcpd as cpd
from benchmarks import everyday, report, silent_cases
from benchmarks.detect_cases import CHANGING, STEADY, is_right, single_classes
from benchmarks.detect_mixtures import mixture
from benchmarks.timing import SHARED, warm
from jaxcpd import simulate

UNUSED_SEED = 10_000  # no setting was chosen on this seed or a later one


def has_tested_change(result):
    return bool(np.isfinite(result.p_values).any())


def from_shared(file):
    """The names that a program beside the repository defines, if it is there."""
    return runpy.run_path(str(SHARED / file)) if (SHARED / file).exists() else {}


def mixtures():
    report.header(
        "Random mixtures", "Exactly right within 3 rows", "Any change where there is none"
    )
    for name, draw, runs in ("One column", everyday.draw, 1000), ("1 to 30 columns", mixture, 100):
        rates = []
        for changes in None, 0:
            samples = (draw(UNUSED_SEED + seed, changes)[:2] for seed in range(runs))
            right = sum(is_right(cpd.detect(X).change_points, true, 3) for X, true in samples)
            rates.append(report.rate(right if changes is None else runs - right, runs))
        report.row(name, *rates)


def silent(runs=50):
    report.header("Case", "Right")
    for case in silent_cases.CASES:
        samples = (case(np.random.default_rng(UNUSED_SEED + seed)) for seed in range(runs))
        right = sum(
            silent_cases.is_mostly_right(cpd.detect(X, **options).change_points, true, margin)
            for X, options, true, margin in samples
        )
        report.row(case.__name__, report.rate(right, runs))


def reported_cases(runs=20):
    report.header("Case", "Right")
    for case in from_shared("cases/series.py").get("CASES", []):
        samples = (case(np.random.default_rng(seed)) for seed in range(runs))
        right = sum(
            is_right(cpd.detect(X, **options).change_points, true, margin)
            for X, options, true, margin in samples
        )
        report.row(case.__name__, report.rate(right, runs))


def false_alarms(runs=100):
    report.header("No change of mean", "A change with a p-value")
    for name, draw in (STEADY | single_classes()).items():
        count = runs if np.ndim(draw(np.random.default_rng(0))) == 1 else runs * 2 // 5
        results = [cpd.detect(draw(np.random.default_rng(seed))) for seed in range(count)]
        report.row(name, report.rate(sum(map(has_tested_change, results)), count))
    rng = np.random.default_rng(0)
    Xs = rng.normal(size=(runs, 400, 2))
    results = cpd.batch(
        cpd.detect, Xs, Xs @ [1, -1] + rng.standard_t(2, (runs, 400)), model="linear"
    )
    report.row(
        "A regression with t2 errors", report.rate(sum(map(has_tested_change, results)), runs)
    )


def promised_steps(runs=100):
    report.header("No change", "With a note on the step", "That step is found when planted")
    for name in "Gaussian", "Student t3", "AR(1) at 0.7", "A line":
        found = []
        for seed in range(runs):
            X = STEADY[name](np.random.default_rng(seed))
            if notes := [x for x in cpd.detect(X).notes if x.startswith("A step of about")]:
                X = STEADY[name](np.random.default_rng(runs + seed))
                X.reshape(len(X), -1)[len(X) // 2 :, 0] += float(notes[0].split()[4])
                found.append(has_tested_change(cpd.detect(X)))
        report.row(name, len(found), report.rate(sum(found), max(len(found), 1)))


def right_changes(runs=100):
    report.header("Series", "Margin", "The right changes and no other")
    for name, (draw, true, margin, options) in CHANGING.items():
        results = [cpd.detect(draw(np.random.default_rng(seed)), **options) for seed in range(runs)]
        right = sum(is_right(r.change_points, true, margin) for r in results)
        report.row(name, margin, report.rate(right, runs))


def near_the_limit(runs=100):
    report.header("Change at row 120 of 300", "Found by detect", "By esac at the same level")
    shift = 0.55 * (np.arange(300) >= 120)
    Xs = [np.random.default_rng(seed).normal(size=300) + shift for seed in range(runs)]
    calibration = cpd.calibrate(300, 1, false_alarm=0.01)
    both = map(cpd.detect, Xs), cpd.batch(cpd.esac, Xs, threshold=calibration)
    rates = (report.rate(sum(len(r.change_points) > 0 for r in own), runs) for own in both)
    report.row("0.55 sd", *rates)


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


def labelled():
    if not (SHARED / "data").exists():
        return
    annotated, plant = (np.load(SHARED / "data" / f"{x}.npz") for x in ("annotated", "plant"))
    coverings = []
    for name in (key[:-2] for key in annotated if key.endswith(".X")):
        result = cpd.detect(annotated[f"{name}.X"])
        coverings += [
            cpd.metrics.covering(annotated[f"{name}.changes{k}"], result, result.shape[0])
            for k in range(5)
        ]
    print(f"\nMean covering of {len(coverings) // 5} annotated series: {np.mean(coverings):.3f}")
    healthy = [X if name == "normal.X" else X[:160] for name, X in plant.items()]
    alarms = sum(len(cpd.detect(X).change_points) > 0 for X in healthy)
    print(f"Healthy stretches of the plant with a change: {alarms} of {len(healthy)}")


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
        "mixtures",
        "silent",
        "reported_cases",
        "false_alarms",
        "promised_steps",
        "right_changes",
        "power",
        "near_the_limit",
        "labelled",
        "real",
        "growth",
    ]:
        globals()[part]()
