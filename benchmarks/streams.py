"""Simulated streams for `Monitor`, most after what users of other tools have reported.

Each function takes a generator and returns a `Stream`. Run this for the share that come out right.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxcpd as cpd
from benchmarks import report


class Change(NamedTuple):
    row: int  # of the stream
    columns: list
    delay: int  # the longest that counts as right
    kind: str = "level"


class Stream(NamedTuple):
    values: object  # the reference, and then the stream
    start: int
    changes: list
    weights: object = None
    direction: str = "both"

    def alarms(self):
        parts = slice(self.start), slice(self.start, None)
        first, later = (None if self.weights is None else self.weights[part] for part in parts)
        monitor = cpd.Monitor(self.values[parts[0]], direction=self.direction, weights=first)
        return monitor.update(self.values[parts[1]], weights=later)


def autoregression(g, shape, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], g.normal(size=shape), axis=0)


def stepped(n, *pairs, first=0.0):
    """A level that takes each value from its row on."""
    level = np.full(n, first)
    for row, value in pairs:
        level[row:] = value
    return level


def cycle(n, period, delay=0):
    return np.sin(2 * np.pi * (np.arange(n) - delay) / period)


def office(weeks, earlier=0):
    hours = pd.date_range("2025-01-06", periods=168 * weeks, freq="h")
    hour = hours.hour.to_numpy() + earlier
    is_open = (hours.day_of_week < 5) & (hour >= 8) & (hour < 18)
    return hours, np.where(is_open, 200 * (1 + 0.3 * np.sin(np.pi * (hour - 8) / 10)), 3.0)


def reports_every_other_row(g):
    x = g.normal(size=(1400, 2))
    x[1100:, 0] += 1000
    x[1001::2, 0] = np.nan
    return Stream(x, 1000, [Change(100, [0], 8)])


def one_failure_follows_another(g):
    x = g.normal(size=(1400, 2))
    x[1100:, 0] += 20
    x[1103:, 1] += 1000
    return Stream(x, 1000, [Change(100, [0], 4), Change(103, [1], 6)])


def three_move_by_unlike_amounts(g):
    x = g.normal(size=(1400, 300))
    x[1100:, :3] += [6, 3, 2]
    return Stream(x, 1000, [Change(100, [0], 4), Change(100, [1], 20), Change(100, [2], 40)])


def errors_from_zero(g):
    x = np.column_stack([g.poisson(300, 1500), g.normal(80, 4, 1500), np.zeros(1500)])
    x[1300:, 2] = g.poisson(5, 200)
    return Stream(x, 1000, [Change(300, [2], 10)])


def mistakes_of_a_classifier(g):
    x = 1.0 * (g.random(4000) < stepped(4000, (3000, 0.15), first=0.02))
    return Stream(x, 2000, [Change(1000, [0], 200)])


def office_traffic_doubles(g):
    hours, rate = office(8)
    visits = pd.Series(g.poisson(rate * stepped(len(rate), (1066, 2), first=1.0)), hours)
    return Stream(visits, 672, [Change(1066 - 672, [0], 4)])


def five_hosts_under_a_shared_load(g):
    load = 10 * cycle(1700, 96) + 3 * autoregression(g, 1700, 0.95)
    x = 60 + np.outer(load, g.uniform(0.3, 1.5, 40)) + autoregression(g, (1700, 40), 0.4)
    x[1600:, :5] += 4
    return Stream(x, 960, [Change(640, [0, 1, 2, 3, 4], 10)])


def spread_doubles(g):
    x = g.normal(size=2500) * stepped(2500, (2000, 2), first=1.0)
    return Stream(x, 1000, [Change(1000, [0], 50, "spread")])


def memory_leak(g):
    x = g.normal(size=(2500, 3))
    x[1500:, 1] += 0.03 * np.arange(1000)
    return Stream(x, 1000, [Change(500, [1], 100, "slope")])


def small_step(g):
    x = g.normal(size=2000) + stepped(2000, (1200, 1.2))
    return Stream(x, 1000, [Change(200, [0], 60)])


def outage_and_recovery(g):
    x = g.normal(size=2000) + stepped(2000, (1200, -6), (1215, 0))
    return Stream(x, 1000, [Change(200, [0], 4), Change(215, [0], 6)])


def office_is_down_for_a_day(g):
    hours, rate = office(8)
    visits = g.poisson(rate * stepped(len(rate), (1066, 0), (1092, 1), first=1.0))
    return Stream(pd.Series(visits, hours), 672, [Change(394, [0], 4), Change(420, [0], 4)])


def office_opens_earlier(g):
    (hours, rate), (_, earlier) = office(10), office(10, earlier=2)
    visits = pd.Series(g.poisson(np.append(rate[:1008], earlier[1008:])), hours)
    return Stream(visits, 672, [Change(336, [0], 24)])


def daily_load_grows_by_half(g):
    x = (
        (50 + 40 * cycle(2400, 48))
        * g.lognormal(0, 0.08, 2400)
        * stepped(2400, (1300, 1.5), first=1.0)
    )
    return Stream(x, 960, [Change(340, [0], 10)])


def cycle_doubles(g):
    x = 10 * cycle(2000, 24) * stepped(2000, (1200, 2), first=1.0) + g.normal(size=2000)
    return Stream(x, 960, [Change(240, [0], 10)])


def cycle_moves(g):
    x = 10 * cycle(2000, 24, stepped(2000, (1200, 2))) + g.normal(size=2000)
    return Stream(x, 960, [Change(240, [0], 12)])


def step_and_back_under_a_cycle(g):
    x = 10 * cycle(2000, 24) + g.normal(size=2000) + stepped(2000, (1200, 8), (1230, 0))
    return Stream(x, 960, [Change(240, [0], 4), Change(270, [0], 6)])


def conversion_falls(g):
    visitors = np.round(g.lognormal(5, 1, 1500)) + 1
    share = g.binomial(visitors.astype(int), stepped(1500, (800, 0.035), first=0.05)) / visitors
    return Stream(share, 500, [Change(300, [0], 60)], weights=visitors)


def rare_errors_begin(g):
    x = g.poisson(stepped(3000, (1500, 0.1)))
    return Stream(x, 1000, [Change(500, [0], 150)])


def counts_grow_tenfold(g):
    x = g.negative_binomial(5, 5 / (5 + stepped(3000, (1500, 40), first=4.0)))
    return Stream(x, 1000, [Change(500, [0], 8)])


def sensor_sticks(g):
    x = 20 + autoregression(g, (2500, 2), 0.5)
    x[1500:, 0] = 20.1
    return Stream(x, 1000, [Change(500, [0], 80, "spread")])


def idle_pump_starts(g):
    x = np.column_stack([np.full(2000, 12.5), g.normal(size=2000)])
    x[1300:, 0] = g.normal(60, 5, 700)
    return Stream(x, 1000, [Change(300, [0], 4)])


def noise_grows_tenfold(g):
    x = g.standard_t(5, (2000, 5))
    x[1300:, 2] *= 10
    return Stream(x, 1000, [Change(300, [2], 12, "spread")])


def twin_falls_silent(g):
    x = 3 * autoregression(g, (3000, 1), 0.9) + 0.5 * g.normal(size=(3000, 2))
    x[1200:, 1] = np.nan
    x[2500:, 0] += 40
    return Stream(x, 1000, [Change(1500, [0], 8)])


def one_of_three_twins_moves(g):
    x = 3 * autoregression(g, (2000, 1), 0.9) + 0.5 * g.normal(size=(2000, 3))
    x[1500:, 1] += 1.5
    return Stream(x, 1000, [Change(500, [1], 20)])


def shared_load_moves(g):
    load = autoregression(g, 2000, 0.5) + stepped(2000, (1400, 3))
    x = np.outer(load, g.uniform(1, 2, 20)) + g.normal(size=(2000, 20))
    return Stream(x, 1000, [Change(400, list(range(20)), 30)])


def all_move_a_little(g):
    x = g.normal(size=(2000, 50))
    x[1400:] += 0.5 * g.choice([-1, 1], 50)
    return Stream(x, 1000, [Change(400, list(range(50)), 30)])


def all_make_more_mistakes(g):
    x = g.binomial(1, stepped(2000, (1200, 0.12), first=0.05)[:, None], (2000, 50))
    return Stream(x, 1000, [Change(200, list(range(50)), 100)])


def rise_after_an_unwatched_fall(g):
    x = g.normal(size=2000) + stepped(2000, (1200, -30), (1500, -26))
    return Stream(x, 1000, [Change(500, [0], 6)], direction="up")


def slow_noise_with_gaps(g):
    x = autoregression(g, (3000, 3), 0.9)
    x[2500:, 0] += 8
    x[1000:][g.random((2000, 3)) < 0.5] = np.nan
    return Stream(x, 1000, [Change(1500, [0], 60)])


def fast_leak(g):
    x = g.normal(size=2000) + 0.3 * np.maximum(np.arange(2000) - 1300, 0)
    return Stream(x, 1000, [Change(300, [0], 25, "slope")])


REPORTED = [
    reports_every_other_row,
    one_failure_follows_another,
    three_move_by_unlike_amounts,
    errors_from_zero,
    mistakes_of_a_classifier,
    office_traffic_doubles,
    five_hosts_under_a_shared_load,
    spread_doubles,
    memory_leak,
]
FURTHER = [
    small_step,
    outage_and_recovery,
    office_is_down_for_a_day,
    office_opens_earlier,
    daily_load_grows_by_half,
    cycle_doubles,
    cycle_moves,
    step_and_back_under_a_cycle,
    conversion_falls,
    rare_errors_begin,
    counts_grow_tenfold,
    sensor_sticks,
    idle_pump_starts,
    noise_grows_tenfold,
    twin_falls_silent,
    one_of_three_twins_moves,
    shared_load_moves,
    all_move_a_little,
    all_make_more_mistakes,
    rise_after_an_unwatched_fall,
    slow_noise_with_gaps,
    fast_leak,
]


def in_time(alarms, change):
    return [alarm for alarm in alarms if 0 <= alarm.row - change.row <= change.delay]


def is_right(alarms, changes, spare=1):
    """Each column that changed is named in time, with at most `spare` alarms too many."""
    return len(alarms) <= len(changes) + spare and all(
        set(change.columns) <= {j for alarm in in_time(alarms, change) for j in alarm.columns}
        for change in changes
    )


def has_kinds(alarms, changes):
    return all([alarm.kind for alarm in in_time(alarms, x)][:1] == [x.kind] for x in changes)


def shares(cases, seeds=range(100, 120)):
    report.header("Stream", "Right", "With no spare alarm", "Kind")
    for case in cases:
        streams = (case(np.random.default_rng(seed)) for seed in seeds)
        runs = [(stream.alarms(), stream.changes) for stream in streams]
        marks = [[is_right(*run), is_right(*run, spare=0), has_kinds(*run)] for run in runs]
        report.row(case.__name__.replace("_", " "), *(f"{x:.0%}" for x in np.mean(marks, axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpd.AssumptionWarning)
    shares([globals()[name] for name in sys.argv[1:]] or REPORTED + FURTHER)
