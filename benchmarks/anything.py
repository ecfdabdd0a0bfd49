"""`detect(model="any")` on simulated changes, and on labelled real data beside its peers."""

import sys
from functools import partial
from importlib.util import find_spec

import numpy as np

import jaxcpd as cpd
from benchmarks import peers, report
from benchmarks.any_cases import CHANGING, SEASONAL, STEADY, end_to_end, motion, small_table
from benchmarks.detect_cases import is_right, single_classes, tables_of_classes
from benchmarks.timing import SHARED, timed

anything = partial(cpd.detect, model="any")
LENGTHS = 400, 1000, 2000


def false_alarms(runs=100):
    report.header("No change", "Alarms")
    classes = {name: lambda rng, n, draw=draw: draw(rng) for name, draw in single_classes().items()}
    for name, draw in (STEADY | classes).items():
        Xs = (draw(np.random.default_rng(seed), LENGTHS[seed % 3]) for seed in range(runs))
        report.row(name, report.rate(sum(len(anything(X).change_points) > 0 for X in Xs), runs))


def kinds(runs=100):
    report.header("Change", "Kind", "Right")
    for name, (draw, kind) in CHANGING.items():
        right = 0
        for seed in range(runs):
            result = anything(draw(np.random.default_rng(seed), n := LENGTHS[seed % 3]))
            right += is_right(result.change_points, [n // 2], 20) and result.details.kinds == (
                kind,
            )
        report.row(name, kind, report.rate(right, runs))


def seasons(runs=100):
    report.header("Change", "Kind", "Margin in rows", "Right")
    for name, (draw, row, margin, kind, options) in SEASONAL.items():
        results = (anything(draw(np.random.default_rng(seed)), **options) for seed in range(runs))
        right = [
            is_right(result.change_points, [row], margin) and result.details.kinds == (kind,)
            for result in results
        ]
        report.row(name, kind, margin, report.rate(sum(right), runs))


def small_tables(runs=40, first_seed=100):
    from sklearn import datasets

    tables = tables_of_classes()
    for name in "wine", "breast_cancer", "digits":
        X, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
        tables[name] = [X[labels == label] for label in np.unique(labels)]
    report.header("Table", "Columns", "Adjusted Rand")
    for name, classes in tables.items():
        seeds = range(first_seed, first_seed + runs)
        series = [small_table(np.random.default_rng(seed), classes) for seed in seeds]
        score, _ = measured(anything, series, cpd.metrics.adjusted_rand)
        report.row(name, classes[0].shape[1], score)


def recordings(runs=20, first_seed=100):
    series = [motion(np.random.default_rng(first_seed + seed)) for seed in range(runs)]
    score, _ = measured(anything, series, cpd.metrics.covering)
    print(f"\nMean covering of {runs} simulated recordings of motion: {score:.3f}")


def market():
    if (path := SHARED / "data" / "market_returns.csv").exists():
        print(f"\n{anything(cpd.read(path))}")


def plant():
    if not (path := SHARED / "data" / "plant.npz").exists():
        return
    report.header("Run", "Changes", "The first")
    for name, X in np.load(path).items():
        points = anything(X).change_points
        report.row(name[:-2], len(points), points[0] if len(points) else "")


def collections(orders=2):
    """Each collection's series with their changes, its measure, and its peer."""
    if not (path := SHARED / "data" / "shapes.npz").exists():
        return {}
    stored, tables = np.load(path), tables_of_classes().values()
    names = [key[:-2] for key in stored if key.endswith(".X")]
    shapes = [(stored[f"{name}.X"].astype(float), stored[f"{name}.changes"]) for name in names]

    def classes(is_wide):
        own = [table for table in tables if (table[0].shape[1] > 100) == is_wide]
        return [end_to_end(np.random.default_rng(seed), x) for x in own for seed in range(orders)]

    return {
        "Shapes, covering": (shapes, cpd.metrics.covering, peers.claspy),
        "Narrow tables, adjusted Rand": (
            classes(False),
            cpd.metrics.adjusted_rand,
            peers.changeforest,
        ),
        "Wide tables, adjusted Rand": (
            classes(True),
            cpd.metrics.adjusted_rand,
            peers.changeforest,
        ),
    }


def measured(method, series, metric):
    runs = [timed(partial(method, X)) for X, _ in series]
    scores = [
        metric(true, found, len(X)) for (X, true), (_, found) in zip(series, runs, strict=True)
    ]
    return float(np.mean(scores)), sum(seconds for seconds, _ in runs)


def real(with_peers=True):
    report.header("Data", "Series", "jaxcpd", "Time", "Peer", "Its score", "Its time", "Speed-up")
    for name, (series, metric, peer) in collections().items():
        score, seconds = [measured(anything, series, metric) for _ in range(2)][1]
        beside = [""] * 4
        if with_peers and find_spec(peer.__name__):  # claspy needs Python 3.12 or earlier
            peer(series[0][0])  # it may compile too
            its_score, its_seconds = measured(peer, series, metric)
            beside = peer.__name__, its_score, report.seconds(its_seconds), its_seconds / seconds
        report.row(name, len(series), score, report.seconds(seconds), *beside)


if __name__ == "__main__":
    for part in sys.argv[1:] or [
        "false_alarms",
        "kinds",
        "seasons",
        "small_tables",
        "recordings",
        "market",
        "plant",
    ]:
        globals()[part]()
