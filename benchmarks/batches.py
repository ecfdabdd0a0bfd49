"""Many short series: the time of a batch, beside a loop and as it grows, and its discoveries."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import jaxcpd as cpd
from benchmarks import report
from benchmarks.timing import in_new_process, timed

NOISES = {
    "Student t6": lambda rng, n: rng.standard_t(6, n) / 1.5**0.5,
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "Counts with a mean of 9": lambda rng, n: (rng.poisson(9, n) - 9) / 3,
    "AR(1) at 0.3": lambda rng, n: (
        np.convolve(rng.normal(size=n + 9), 0.3 ** np.arange(10), "valid") * 0.91**0.5
    ),
}


def fleet(count, seed=0, noise="Student t6", rows=(30, 120)):
    """Return the series, and which step by two deviations: a tenth, away from the ends."""
    rng, series = np.random.default_rng(seed), []
    steps = rng.random(count) < 0.1
    for has_step in steps:
        n = rng.integers(rows[0], rows[1] + 1)
        after = np.arange(n) >= rng.integers(n // 5, 4 * n // 5)
        series.append(NOISES[noise](rng, n) + has_step * rng.choice([-2, 2]) * after)
    return series, steps


def best(call):
    return min(timed(call)[0] for _ in range(3))


def times():
    series, _ = fleet(1000)
    days = pd.date_range("2024-01-01", periods=120)
    parts = (pd.DataFrame({"id": k, "day": days[: len(x)], "x": x}) for k, x in enumerate(series))
    groups, batch = pd.concat(parts).groupby("id"), partial(cpd.batch, cpd.detect)
    calls = {
        "Later calls": partial(batch, series),
        "With `to_frame()`": lambda: batch(series).to_frame(),
        "With every Result read": lambda: [result.params for result in batch(series)],
        "From a groupby with dates": partial(batch, groups),
    }
    report.header("`batch(detect)` on 1000 series", "Time")
    report.row("The first call", report.seconds(timed(partial(batch, series))[0]))
    for name, call in calls.items():
        report.row(name, report.seconds(best(call)))


def discoveries():
    report.header("3000 series at q = 0.05", "False discoveries", "Power", "Quiet, with p <= 0.05")
    for noise in NOISES:
        shares = []
        for seed in 11, 12, 13:
            series, steps = fleet(3000, seed, noise)
            table = cpd.batch(cpd.detect, series).to_frame()
            named, small = (table.q_value <= 0.05).to_numpy(), (table.p_value <= 0.05).to_numpy()
            shares.append([(~steps[named]).mean(), named[steps].mean(), small[~steps].mean()])
        report.row(noise, *(f"{share:.1%}" for share in np.mean(shares, axis=0)))


def beside_loops():
    def tables(p):
        return [cpd.simulate.mean(n=100, p=p, changes=seed % 2, seed=seed).X for seed in range(20)]

    short, long = fleet(20)[0], fleet(20, rows=(2000, 4000))[0]
    work = {
        "`detect`": (cpd.detect, short),
        "`detect`, 1000 series": (cpd.detect, fleet(1000)[0]),
        "`detect`, 2000 to 4000 rows": (cpd.detect, long),
        "`detect`, 4 columns": (cpd.detect, tables(4)),
        "`detect`, 20 columns": (cpd.detect, tables(20)),
        '`detect`, "any"': (partial(cpd.detect, model="any"), short),
        '`detect`, "variance"': (partial(cpd.detect, model="variance"), short),
        "`esac`, 20 columns": (cpd.esac, tables(20)),
        "`pelt`": (cpd.pelt, short),
        "`binseg`": (cpd.binseg, short),
        "`mxpbf`, 4 columns": (cpd.mxpbf, tables(4)),
    }
    report.header("20 series of about 100 rows", "A loop", "`batch`", "Speed-up")
    for name, (method, series) in work.items():
        loop = partial(lambda method, series: list(map(method, series)), method, series)
        batch = partial(cpd.batch, method, series)
        # They take turns, so that a slow spell of the machine falls on both.
        turns = [(timed(loop)[0], timed(batch)[0]) for _ in range(3 if len(series) > 20 else 15)]
        apart, together = np.min(turns, axis=0)
        report.row(name, *map(report.seconds, (apart, together)), f"{apart / together:.1f}")


def growth():
    code = "import jaxcpd; from benchmarks.batches import fleet; "
    code += "jaxcpd.batch(jaxcpd.detect, fleet({})[0]).to_frame()"
    report.header("Series, in a new process", "Time", "Peak memory")
    for count in 10_000, 100_000:
        seconds, peak = in_new_process(code.format(count))
        report.row(f"{count:,}", report.seconds(seconds), f"{peak / 1e9:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpd.AssumptionWarning)
    for part in sys.argv[1:] or ["times", "discoveries", "beside_loops", "growth"]:
        globals()[part]()
