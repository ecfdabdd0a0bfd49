import json
import pickle
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcpd as cpd
from benchmarks.monitor import NOISES, achieved
from jaxcpd.traced import streams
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


def test_the_sums_of_each_window_are_those_of_recursive_residuals():
    X, baseline = normal(70, 3, seed=5).clip(-2, 2), monitor("white").baseline
    z = (X - baseline.level - baseline.intercept) / baseline.scale / baseline.residual_scale
    counts = N + np.arange(70)[:, None]
    residuals = (z - (z.cumsum(axis=0) - z) / counts) * np.sqrt(counts / (counts + 1))
    with jax.enable_x64(True):
        state, reports = jax.lax.scan(cpd.traced.update, cpd.traced.init(baseline), X)
    for row in range(1, 70):
        window = residuals[reports.change_point[row] : row + 1] / baseline.long_run_scale
        np.testing.assert_allclose(reports.squares[row], window.sum(axis=0) ** 2 / len(window))
    lengths = np.unique(
        70 - np.asarray(state.grid.earlier_rows)[np.asarray(state.grid.earlier_steps) > 0]
    )
    assert (
        lengths[-1] > 35
        and (lengths[1:] + 1 <= 1.5 * (lengths[:-1] + 1)).all()
        and len(lengths) <= 2 * streams.TIERS
    )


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
    ],
)
def test_bad_rows_leave_the_state_as_it_was(rows, message):
    watching = monitor()
    with pytest.raises(ValueError, match=message):
        watching.update(rows)
    assert watching.to_json() == stored("seasonal")


def test_columns_are_matched_by_name():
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
        cpd.Monitor.from_json(json.dumps(content | {"version": 2}))
    content["grid"]["sums"]["crc32"] += 1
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


@pytest.mark.parametrize("noise", ["Gaussian", "Student t3", "AR(1) at 0.7"])
@pytest.mark.slow
@pytest.mark.cases
def test_the_run_length_is_near_the_one_asked(noise):
    alarms = sum(achieved(NOISES[noise], 3, seed) for seed in range(4))
    assert 1000 <= 80_000 / alarms <= 10_000
