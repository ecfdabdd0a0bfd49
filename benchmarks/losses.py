"""`detect` with a loss of many parameters: how often it is right, its time and its memory.

python -m benchmarks.losses [right|alarms|times|memory ...]
"""

import runpy
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxcpd as cpd
from benchmarks import loss_cases, report, timing
from benchmarks.detect_cases import is_right
from benchmarks.loss_cases import AWKWARD, NOISES, SET_ASIDE, USUAL, Noise, states

DESIGNS = USUAL | AWKWARD | SET_ASIDE
SEEDS = range(1000, 1100)  # the constants were set on others
TOLERANCE = 30
TRIAL = timing.SHARED / "trials" / "gradient_table.py"
PLAIN = Noise()
ONE_COEFFICIENT = loss_cases.linear, loss_cases.quantile  # in which w[7] alone moves


def drawn(design, seed, changes, noise=PLAIN, n=None):
    on = states(n or DESIGNS[design], changes)
    return design(np.random.default_rng(seed), on, noise)


def detected(case):
    return cpd.detect(case.X, case.y, model=cpd.models.Custom(case.loss, case.init))


def right(designs=DESIGNS, seeds=SEEDS):
    report.header("Design", "Parameters", "One change", "Three changes", "Named first")
    for design in designs:
        n = DESIGNS[design]
        one, three = [min(1200, 3 * n // 5)], [n // 4, n // 2, 3 * n // 4]
        rates, named = [], ""
        for changes in one, three:
            results = [detected(drawn(design, seed, changes)) for seed in seeds]
            hits = sum(is_right(x.change_points, changes, TOLERANCE) for x in results)
            rates.append(report.rate(hits, len(seeds)))
            if changes is one and design in ONE_COEFFICIENT:
                firsts = [x.column_table()["column"].tolist()[:1] for x in results]
                named = report.rate(firsts.count(["w[7]"]), len(seeds))
        report.row(design.__name__, f"{results[0].details.dimension:,.0f}", *rates, named)


def is_null(design, noise):
    """Real data brings its own noise, and a wider spread moves the best theta of some losses."""
    if design is loss_cases.digits:
        return noise == PLAIN
    return not noise.spreads or design not in loss_cases.MOVED_BY_SPREAD


def alarms(designs=DESIGNS, seeds=SEEDS):
    report.header("Alarms", *NOISES)
    for design in designs:
        rates = []
        for noise in NOISES.values():
            results = (detected(drawn(design, seed, [], noise)) for seed in seeds)
            is_alarm = (len(x.change_points) > 0 for x in results)
            rates.append(f"{sum(is_alarm) / len(seeds):.0%}" if is_null(design, noise) else "")
        report.row(design.__name__, *rates)


def times():
    def warm(case):
        return timing.warm(partial(detected, case), 3)[0]

    report.header("Work", "Time", "Beside", "Ratio")
    trial = runpy.run_path(str(TRIAL)) if TRIAL.exists() else None
    for design in loss_cases.network, loss_cases.logistic:
        X, y, loss, init = case = drawn(design, 1000, [1200])
        own, beside = warm(case), ("", "")
        if trial:
            table = partial(trial["gradients"], loss, jax.tree.map(jnp.float32, init), X, y)
            other, _ = timing.warm(lambda table=table: trial["one_change"](np.asarray(table())), 3)
            beside = "One change by permutations", own / other
        report.row(design.__name__, report.seconds(own), *beside)
    for design, option, sizes in (
        (loss_cases.network, "hidden", (32, 320)),
        (loss_cases.linear, "p", (30, 300)),
        (loss_cases.linear, "p", (150, 1500)),
    ):
        cases = (drawn(partial(design, **{option: size}), 1000, [1200], n=2000) for size in sizes)
        small, large = map(warm, cases)
        name = f"{design.__name__}, {option} = {sizes[1]}"
        report.row(name, report.seconds(large), f"{option} = {sizes[0]}", large / small)


def memory():
    report.header("100,000 rows", "Time", "Peak memory of the process")
    code = (
        "from functools import partial; from benchmarks import loss_cases, losses; "
        "design = partial(loss_cases.network, inputs=98, hidden=100); "
        "result = losses.detected(losses.drawn(design, 1000, [60_000], n=100_000)); "
        "assert losses.is_right(result.change_points, [60_000], losses.TOLERANCE), result"
    )
    seconds, peak = timing.in_new_process(code)
    report.row("A network of 10,001 parameters", report.seconds(seconds), f"{peak / 1e6:,.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (right, alarms, times, memory)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
