"""`detect` on many columns: how often it is right, how long it takes, and how much it holds.

python -m benchmarks.wide [right|weak|real|times|memory|takeover ...]
"""

import sys
from functools import partial

import numpy as np

import jaxcpd as cpd
from benchmarks import report, timing, wide_cases
from benchmarks.detect_cases import is_right
from benchmarks.wide_cases import BACKGROUNDS, MORE_BACKGROUNDS, SET_ASIDE, SHAPES, STEPS
from jaxcpd.wide import analysis

DATA = timing.SHARED / "data"
TIMED = "import jaxcpd as cpd; cpd.detect(cpd.simulate.esac_timing(n=500, p=5000).X)"


def changes(x):
    return cpd.detect(x, tested_only=True).change_points


def marks(name, draw, seed, shape):
    """Whether the background raises an alarm, and whether each kind of steps is exactly right."""
    g = np.random.default_rng([seed, *name.encode()])
    x = draw(g, *shape)
    tables = [wide_cases.planted(g, x, kind) for kind in STEPS]
    return [len(changes(x)) > 0, *(is_right(changes(table), rows, 4) for table, rows in tables)]


def right(seeds=range(1000, 1016)):
    """The constants were set on other seeds."""
    report.header("Backgrounds", "Alarms", "Exactly right", "Most alarms")
    groups = {"Usual": BACKGROUNDS, "Awkward": MORE_BACKGROUNDS, "Set aside": SET_ASIDE}
    for title, group in groups.items():
        board = np.array(
            [[marks(*x, seed, SHAPES[seed % len(SHAPES)]) for seed in seeds] for x in group.items()]
        )
        alarms, steps = board[..., 0], board[..., 1:]
        worst = f"{list(group)[alarms.sum(axis=1).argmax()]}: {alarms.mean(axis=1).max():.0%}"
        rates = (report.rate(x.sum(), x.size) for x in (alarms, steps))
        report.row(f"{title} ({len(group)})", *rates, worst)


def weak(runs=200):
    report.header("At row 120 of 300, in 100 columns", "Found by detect", "By esac")
    for size, count in (0, 100), (0.7, 1), (0.42, 5), (0.13, 100):
        step = size * (np.arange(300) >= 120)[:, None] * (np.arange(100) < count)
        tables = np.random.default_rng(1000).normal(size=(runs, 300, 100)) + step
        hits = (sum(len(f(x).change_points) > 0 for x in tables) for f in (cpd.detect, cpd.esac))
        report.row(f"{size} in {count}", *(report.rate(x, runs) for x in hits))


def real_tables():
    if not DATA.exists():
        print("The real tables are not there.")
        return {}
    data = np.load(DATA / "wide.npz")
    names = [key[:-2] for key in data if key.endswith(".X")]
    return {name: (data[f"{name}.X"].astype(float), data.get(f"{name}.changes")) for name in names}


def real():
    report.header("Table", "Size", "Changes", "Known ones found", "Time", "2, 8 and 12 columns")
    for name, (x, known) in real_tables().items():
        seconds, found = timing.warm(partial(changes, x))
        hits = sum(
            abs(found - row).min(initial=99) <= 5 for row in (() if known is None else known)
        )
        of_known = "" if known is None else f"{hits} of {len(known)}"
        narrow = (timing.warm(partial(changes, x[:, :p]), 0.2)[0] for p in (2, 8, 12))
        size, parts = " x ".join(map(str, x.shape)), ", ".join(map(report.seconds, narrow))
        report.row(name, size, len(found), of_known, report.seconds(seconds), parts)


def times():
    def warm(method, x):
        return timing.warm(partial(method, x), 2)[0]

    def design(n, p):
        return cpd.simulate.esac_timing(n=n, p=p).X

    report.header("Work", "Time", "Beside", "Ratio")
    start_up, first = (
        min(timing.in_new_process(code)[0] for _ in range(3))
        for code in (timing.JAX_START_UP, TIMED)
    )
    report.row(
        "A new process, 500 x 5000", report.seconds(first), "A JAX start-up", first / start_up
    )
    for n, p, beside in (
        (500, 5000, None),
        (500, 50_000, (500, 5000)),
        (5000, 1000, (500, 1000)),
    ):
        own = warm(cpd.detect, design(n, p))
        other = warm(cpd.detect, design(*beside)) if beside else warm(cpd.esac, design(n, p))
        name = "{} x {}".format(*beside) if beside else "`esac`"
        report.row(f"{n} x {p:,}", report.seconds(own), name, own / other)
    fleet = wide_cases.fleet(np.random.default_rng(0), 1000, 1000)
    report.row("1000 x 1000 mixed columns", report.seconds(warm(cpd.detect, fleet)), "", "")


def memory():
    report.header("1000 x 100,000 (0.8 GB)", "Time", "Peak memory beyond the data")
    data = (
        "import numpy as np, jaxcpd as cpd; cpd.detect(np.random.rand(1000, 600)); "
        "x = np.random.default_rng(0).normal(size=(1000, 100_000)); x[400:, :5] += 1"
    )
    call = "assert len(cpd.detect(x).change_points) == 1"
    budgeted = f"\nwith cpd.memory_budget(160e6): {call}"
    before, least = timing.in_new_process(data)
    for name, code in ("No budget", f"; {call}"), ("A budget of 160 MB", budgeted):
        seconds, peak = timing.in_new_process(data + code)
        report.row(name, report.seconds(seconds - before), f"{(peak - least) / 1e6:,.0f} MB")


def takeover(seeds=range(1000, 1003)):
    """The regression beside the pass, on the usual backgrounds in 400 rows."""
    report.header("Columns", "Engine", "Alarms", "Exactly right", "Time")
    usual = analysis.FEWEST_COLUMNS
    for p in 4, 8, 16:
        for engine, analysis.FEWEST_COLUMNS in ("regression", 99), ("pass", 2):
            changes(BACKGROUNDS["factors"](np.random.default_rng(0), 400, p))
            cases = [(*x, seed, (400, p)) for x in BACKGROUNDS.items() for seed in seeds]
            seconds, board = timing.timed(lambda cases=cases: np.array([marks(*x) for x in cases]))
            rates = (report.rate(x.sum(), x.size) for x in (board[:, 0], board[:, 1:]))
            report.row(p, engine, *rates, report.seconds(seconds / board.size))
    analysis.FEWEST_COLUMNS = usual


if __name__ == "__main__":
    parts = {part.__name__: part for part in (right, weak, real, times, memory, takeover)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
