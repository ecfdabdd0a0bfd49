import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from unittest.mock import Mock

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxcpd as cpd
from benchmarks import streams
from benchmarks.monitor import NOISES, achieved
from jaxcpd.monitoring import feeding
from jaxcpd.monitoring.dependence import dependence_of
from tests.support import normal

N, NAMES = 600, ["a", "b", "c"]
HOURS = pd.date_range("2024-03-01", periods=N + 300, freq="h", tz="Europe/Oslo")
CYCLE = 5 * np.sin(2 * np.pi * np.arange(len(HOURS)) / 24)[:, None]
FRAME = pd.DataFrame(100 + CYCLE + normal(len(HOURS), 3), HOURS, NAMES)
STREAM = (
    FRAME[N:]
    + np.outer(np.arange(300) >= 100, [0, 30, 0])
    - np.outer(np.arange(300) >= 200, [3, 0, 0])
)


@cache
def stored(name):
    return cpd.Monitor(
        {"seasonal": FRAME[:N], "white": normal(N, 3)}[name], run_length=20_000
    ).to_json()


def monitor(name="seasonal"):
    return cpd.Monitor.from_json(stored(name))


def test_one_step_is_one_alarm_with_its_columns_levels_and_times():
    large, small = monitor().update(STREAM)
    assert (large.change_point, large.names, large.change_time) == (100, ("b",), HOURS[N + 100])
    assert large.row <= 103 and large.time == HOURS[N + large.row]
    assert [*large.before, *large.after] == pytest.approx([100, 130], abs=2)
    assert abs(small.change_point - 200) <= 2 and small.names == ("a",)
    assert "b rose from" in str(large) and "(row 100)" in str(large)


@given(st.lists(st.integers(0, 300), max_size=6))
def test_neither_cuts_nor_storage_alter_the_alarms(cuts):
    watching, alarms = monitor(), []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 300], strict=True):
        alarms += watching.update(STREAM.iloc[start] if end == start + 1 else STREAM[start:end])
        watching = pickle.loads(pickle.dumps(watching))
    assert alarms == monitor().update(STREAM) and watching.rows == 300


@pytest.mark.parametrize("size", [6, 1e3, -1e12])
@pytest.mark.parametrize("columns", [0, slice(None)])
def test_a_lone_outlier_is_no_alarm(size, columns):
    X = normal(300, 3, seed=1)
    X[10::20, columns] += size
    assert monitor("white").update(X) == []


@pytest.mark.parametrize(("origin", "unit"), [(1e9, 1e-3), (0, 1e-200), (0, 1e200)])
def test_units_do_not_matter(origin, unit):
    X = normal(100, 3, seed=1) + np.outer(np.arange(100) >= 50, [0, 3, 0])
    (plain,) = monitor("white").update(X)
    scaled = cpd.Monitor(origin + unit * normal(N, 3), run_length=20_000)
    (alarm,) = scaled.update(origin + unit * X)
    assert (alarm.row, alarm.change_point) == (plain.row, plain.change_point)
    assert "column 1 rose" in str(alarm)


def test_a_large_step_is_dated_to_its_row_whatever_noise_came_before():
    for seed in range(40):
        X = normal(60, 3, seed=seed) + np.outer(np.arange(60) >= 50, [0, 12, 0])
        X[42:50, 0] += 1
        first = monitor("white").update(X)[0]
        assert first.row < 50 or (first.change_point == 50 and 1 in first.columns), seed


def test_gaps_are_skipped():
    X = normal(100, 3, seed=1) + 2 * (np.arange(100) >= 50)[:, None]
    gappy = np.full((300, 3), np.nan)
    gappy[::3] = X
    (alarm,), (late,) = (monitor("white").update(rows) for rows in (X, gappy))
    assert (late.row, late.change_point, late.score) == (
        3 * alarm.row,
        3 * alarm.change_point,
        alarm.score,
    )
    X[::2, 0] = X[:, 1] = np.nan
    assert len(monitor("white").update(X)) == 1
    # The season follows the dates, so rows that are absent do not put it out of step.
    assert monitor().update(FRAME[N:].drop(HOURS[N + 20 : N + 31])) == []


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (np.ones((5, 4)), "4 columns, and the reference had 3"),
        (STREAM.rename(columns={"b": "z"}), "'z'.*reference had 'a', 'b', 'c'"),
        (STREAM.mask(STREAM > 130, np.inf), "infinite value"),
        ([1, "x", 3], "text|real numbers"),
        (STREAM[::-1], "back in time"),
        (FRAME[N - 5 : N + 5], "back in time"),
        ({}, "no columns"),
        ({"a": 1, "b": 2, "c": np.inf}, "infinite value"),
        (np.array([1, 2, -np.inf]), "infinite value"),
    ],
)
def test_bad_rows_leave_the_state_as_it_was(rows, message):
    watching = monitor()
    with pytest.raises(ValueError, match=message):
        watching.update(rows)
    assert watching.to_json() == stored("seasonal")


def test_an_interrupt_leaves_the_rows_untaken(monkeypatch):
    watching = monitor()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(feeding, "_concluded", Mock(side_effect=KeyboardInterrupt))
        watching.update(STREAM)
    assert watching.rows == 0 and watching.update(STREAM) == monitor().update(STREAM)


def test_threads_take_turns():
    watching, X = monitor("white"), normal(400, 3, seed=1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(watching.update, X))
    assert watching.rows == 400 and json.loads(watching.to_json())["rows"] == 400


@pytest.mark.parametrize("wrong", [slice(30, 31), slice(30, 42), slice(0, 1)])
@pytest.mark.parametrize("cut", [1, 31, 35, 300])
def test_dates_far_in_the_future_cost_no_later_row(wrong, cut):
    dates = STREAM.index.to_series()
    dates.iloc[wrong] += pd.Timedelta(days=24 * 365)
    rows, watching = STREAM.set_axis(pd.DatetimeIndex(dates)), monitor()
    with pytest.warns(cpd.AssumptionWarning, match="2048-.* must be wrong"):
        alarms = watching.update(rows[:cut])
        alarms += cpd.Monitor.from_json(watching.to_json()).update(rows[cut:])
    expected = monitor().update(STREAM)
    assert [(x.time, x.names) for x in alarms] == [(x.time, x.names) for x in expected]


def test_the_kind_and_its_sentence_are_those_of_the_change():
    scales = np.where(np.arange(200)[:, None] >= 100, [2, 1, 1], 1)
    firsts = [monitor("white").update(normal(200, 3, seed=k) * scales)[0] for k in range(1, 21)]
    wider = [x for x in firsts if "the spread of column 0 rose" in str(x)]
    assert len(wider) >= 14 and {x.kind for x in wider} == {"spread"}
    sizes = np.median([[*x.before, *x.after] for x in wider], axis=0)
    assert sizes == pytest.approx([1, 2], rel=0.2)
    # The kind of a gentle change is known only roughly at its alarm, so this has little noise.
    X = normal(400, 3, seed=1)
    X[:, 2] = 0.7 * (-1) ** np.arange(400) - 0.03 * np.maximum(np.arange(400) - 100, 0)
    (ramp,) = monitor("white").update(X)
    assert (ramp.kind, ramp.names) == ("slope", ("column 2",)) and "per row" in str(ramp)
    assert [*ramp.before, *ramp.after] == pytest.approx([0, -0.03], abs=0.01)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_direction_is_told_alone_and_the_other_is_learnt_in_silence(direction, sign):
    watching = cpd.Monitor(normal(N, 3), run_length=20_000, direction=direction)
    X = normal(400, 3, seed=1)
    X[100:, :2] += sign * np.array([-50, 20])
    X[200:, 0] += sign * 8
    restored = cpd.Monitor.from_json(watching.to_json())
    found = [(x.change_point, *x.columns, *np.sign(x.after - x.before)) for x in restored.update(X)]
    assert found == [(100, 1, sign), (200, 0, sign)] and restored.direction == direction
    with pytest.raises(ValueError, match="direction must be one of"):
        cpd.Monitor(normal(N, 3), direction="rise")


def shares_and_totals(seed):
    g = np.random.default_rng(seed)
    totals = g.choice([3, 3000], N + 400)
    return g.binomial(totals, np.where(np.arange(N + 400) < N + 300, 0.05, 0.07)) / totals, totals


def test_a_share_counts_by_its_total():
    right = 0
    for share, totals in map(shares_and_totals, range(8)):
        alarms = cpd.Monitor(share[:N], weights=totals[:N]).update(share[N:], weights=totals[N:])
        sizes = [size for alarm in alarms for size in (*alarm.before, *alarm.after)]
        right += sizes == pytest.approx([0.05, 0.07], abs=0.006) and 300 <= alarms[0].row < 315
    assert right >= 6  # about one stream in twenty has a false alarm


def test_weights_come_with_all_rows_or_none_however_they_are_cut():
    share, totals = shares_and_totals(0)
    watching = cpd.Monitor(share[:N], weights=totals[:N])
    text = watching.to_json()
    for weights, message in (None, "need them"), (totals, "each of 400"), (-1, "at least 0"):
        with pytest.raises(ValueError, match=message):
            watching.update(share[N:], weights=weights)
    alarms = watching.update(share[N:], weights=totals[N:])
    by_row = cpd.Monitor.from_json(text)
    pairs = zip(share[N:], totals[N:], strict=True)
    assert (
        [x for value, total in pairs for x in by_row.update(value, weights=total)] == alarms != []
    )
    assert by_row.update(np.ones(50), weights=0) == []
    with pytest.raises(ValueError, match="had no weights"):
        monitor().update(STREAM, weights=1)


def test_skewed_columns_have_no_factor_unless_they_share_one():
    g = np.random.default_rng(0)
    X = g.binomial(1, 0.05, (1000, 40))
    assert len(dependence_of(X - X.mean(axis=0), X >= 0).loadings) == 0
    X = g.binomial(1, g.beta(0.5, 9.5, (1000, 1)), (1000, 40))
    assert len(dependence_of(X - X.mean(axis=0), X >= 0).loadings) == 1


def test_mistakes_are_told_at_about_their_rate():
    rates = []
    for seed in range(5):
        stream = streams.mistakes_of_a_classifier(np.random.default_rng(seed))
        (alarm, *_) = streams.in_time(stream.alarms(), stream.changes[0])
        assert alarm.kind == "level" and alarm.before == pytest.approx(0.02, abs=0.01)
        rates += [*alarm.after]
    assert 0.12 < np.median(rates) < 0.35  # an alarm comes when the mistakes happen to be many


@pytest.mark.parametrize("usual", [0.5, np.nan])
@pytest.mark.parametrize("rows", [slice(20), slice(None, None, 50)])
def test_a_column_that_the_reference_hardly_shows_is_named_and_soon_learnt(usual, rows):
    reference = np.column_stack([normal(1000, 2), np.full(1000, usual)])
    reference[rows, 2] = np.random.default_rng(2).normal(size=20)
    with pytest.warns(cpd.AssumptionWarning, match="nearly all rows of 'column 2'"):
        watching = cpd.Monitor(reference)
    assert len(watching.update(normal(3000, 3, seed=1))) <= 2


def test_a_monitor_of_version_1_goes_on_with_its_fit_and_its_evidence():
    """The text is what ecb7e16 stored 6 rows after column 1 had begun to move."""
    g = np.random.default_rng(7)
    X = 50 + lfilter(
        [1], [1, -0.5], g.normal(size=(3100, 4)) + 2 * g.normal(size=(3100, 1)), axis=0
    )
    X[1094:, 1] += 3
    X[2500:, 3] -= 40
    watching = cpd.Monitor.from_json((Path(__file__).parent / "version_1.json").read_text())
    assert watching.rows == 100 and "earlier release" in watching.notes[-1]
    moved, fell = cpd.Monitor.from_json(watching.to_json()).update(X[1100:])
    assert moved.row < 110 and abs(moved.change_point - 94) <= 3 and moved.columns == [1]
    assert (fell.change_point, *fell.columns) == (1500, 3)
    assert [*fell.before, *fell.after] == pytest.approx([50, 10], abs=3)


def test_columns_are_matched_by_name():
    one_by_one = monitor()
    rows = STREAM[["c", "a", "b"]].reset_index(drop=True)
    alarms = [x for row in rows.to_dict("records") for x in one_by_one.update(row)]
    assert alarms == monitor().update(rows) != []
    assert monitor().update(STREAM[["c", "a", "b"]]) == monitor().update(STREAM)


def test_a_reference_that_changes_or_is_short_gets_a_warning():
    with pytest.warns(cpd.AssumptionWarning, match="changes at row 300"):
        watching = cpd.Monitor(normal(N, 3) + 5 * (np.arange(N) >= 300)[:, None], run_length=20_000)
    assert watching.update(5 + normal(200, 3, seed=1)) == []
    with pytest.warns(cpd.AssumptionWarning, match="drifts"):
        cpd.Monitor(normal(N, 3) + np.linspace(0, 2, N)[:, None], run_length=1000)
    with pytest.warns(cpd.AssumptionWarning, match="too short"):
        cpd.Monitor(normal(N, 3), run_length=1e7)


def test_damaged_or_later_text_is_refused():
    content = json.loads(stored("white"))
    with pytest.raises(ValueError, match="Upgrade"):
        cpd.Monitor.from_json(json.dumps(content | {"version": 3}))
    content["state"]["grid"]["sums"]["crc32"] += 1
    with pytest.raises(ValueError, match="damaged"):
        cpd.Monitor.from_json(json.dumps(content))


def test_the_pure_pair_under_scan_and_vmap_gives_the_monitors_alarms():
    Xs = np.stack(
        [normal(200, 3, seed=k) + 4 * (np.arange(200) >= 40 + 30 * k)[:, None] for k in range(3)]
    )
    state = cpd.traced.init(monitor("white").baseline)
    reports = jax.jit(jax.vmap(lambda X: jax.lax.scan(cpd.traced.update, state, X)[1]))(Xs)
    for X, raised, points in zip(Xs, reports.raised, reports.change_point, strict=True):
        (alarm,) = monitor("white").update(X)
        assert (
            np.flatnonzero(raised).tolist() == [alarm.row]
            and points[alarm.row] == alarm.change_point
        )
    assert reports.changed[reports.raised].any(axis=1).all() and len(tuple(reports)) == 7


@pytest.mark.parametrize("noise", ["Gaussian", "Student t3", "AR(1) at 0.7"])
@pytest.mark.slow
@pytest.mark.cases
def test_the_run_length_is_near_the_one_asked(noise):
    alarms = sum(achieved(NOISES[noise], 3, seed) for seed in range(4))
    assert 1000 <= 80_000 / alarms <= 10_000
