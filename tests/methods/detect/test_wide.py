"""`detect` on many columns. Most tables have one shape, so that the kernels compile once."""

import tracemalloc

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcpd as cpd
from benchmarks import wide_cases
from benchmarks.detect_cases import is_right
from jaxcpd.inputs.table import Resident
from jaxcpd.wide import tiles
from tests.support import found, normal

N, P = 300, 40
T = np.arange(N)[:, None]
NOISE = normal(N, P, seed=4)
X = NOISE + 3 * (T >= 100) * (np.arange(P) < 3) + 1.5 * (T >= 200) * (np.arange(P) // 10 == 1)
SEASON = 5 * np.sin(2 * np.pi * T / 24 + np.arange(P))
BACKGROUNDS = wide_cases.BACKGROUNDS


def columns_of(result):
    return [columns.tolist() for columns in result.columns]


def test_a_change_is_a_row_and_its_columns():
    result = cpd.detect(X)
    assert found(result) == [100, 200] and (result.p_values < 1e-3).all()
    assert columns_of(result) == [[0, 1, 2], list(range(10, 20))]
    assert "row 200  10 columns changed" in str(result) and result.settings["solver"] == "windows"
    assert result.approximations == ("Computed in float32.",)
    assert cpd.Result.from_json(result.to_json()) == result
    for params, (start, end) in zip(result.params, result.segments, strict=True):
        np.testing.assert_allclose(params["mean"], X[start:end].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_every_background_is_quiet_and_hides_no_steps(name):
    right = []
    for seed, kind in enumerate(wide_cases.STEPS):
        g = np.random.default_rng(seed)
        x = BACKGROUNDS[name](g, N, 100)
        table, rows = wide_cases.planted(g, x, kind)
        right += [not found(cpd.detect(x)), is_right(cpd.detect(table).change_points, rows, 4)]
    assert sum(right) >= 6


@settings(max_examples=12)
@given(st.sampled_from(sorted(BACKGROUNDS)), st.integers(0, 999))
def test_units_order_and_tiles_do_not_matter(name, seed):
    g = np.random.default_rng(seed)
    x, _ = wide_cases.planted(g, BACKGROUNDS[name](g, N, 100), "tenth")
    order, units = g.permutation(100), g.choice([-1, 1], 100) * 10 ** g.uniform(-30, 30, 100)
    result = cpd.detect(x)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "NARROW_TILE", 32)
        other = cpd.detect(((x + g.normal(0, 1e4, 100)) * units)[:, order])
    assert found(other) == found(result)
    assert [sorted(order[columns]) for columns in other.columns] == columns_of(result)
    np.testing.assert_allclose(
        np.log(other.p_values + 1e-99), np.log(result.p_values + 1e-99), 0.05
    )


def test_each_column_may_change_at_a_row_of_its_own():
    rows = np.random.default_rng(0).choice(np.arange(20, 280, 2), 25, replace=False)
    result = cpd.detect(normal(N, 100) + 8 * (np.append(rows, np.full(75, N)) <= T))
    table = result.column_table().head(25).sort_values("column")
    assert table.column.tolist() == list(range(25)) and found(result) == sorted(rows)
    assert table.change_point.tolist() == rows.tolist()


def test_a_column_unlike_the_others_is_fitted_by_itself():
    slow = 1.5 * wide_cases.autoregression(np.random.default_rng(1), N, 1, 0.5)
    result = cpd.detect(np.hstack([slow + 4 * (abs(T - 150) < 60), NOISE]))
    assert is_right(result.change_points, [91, 210], 3) and columns_of(result) == [[0], [0]]


def test_a_shared_load_hides_no_step_and_only_its_columns_are_named():
    load = 10 * normal(N, 1, seed=1) * np.linspace(0.5, 1.5, P)
    result = cpd.detect(load + NOISE + 3 * (T >= 100) * (np.arange(P) < 2))
    assert found(result) == [100] and columns_of(result) == [[0, 1]]
    result = cpd.detect(load + NOISE + 50 * (T >= 100) * np.linspace(0.5, 1.5, P))
    assert found(result) == [100] and len(result.columns[0]) == P


@pytest.mark.parametrize("slope", [0.02, 0.1, 1000])
def test_a_trend_is_no_change_and_hides_none(slope):
    assert found(cpd.detect(NOISE + slope * T)) == []
    result = cpd.detect(X + slope * T)
    assert found(result) == [100, 200] and result.residuals().std() < 1.1
    steps = result.details.after[0, :3] - result.details.before[0, :3] - slope
    np.testing.assert_allclose(steps, 3, atol=0.8)


@pytest.mark.parametrize("model", ["mean", "trend", cpd.models.Trend(continuous=True)])
def test_a_bend(model):
    result = cpd.detect(NOISE + 0.2 * (T - 150).clip(0) * (np.arange(P) < 4), model=model)
    assert is_right(result.change_points, [151], 4) and result.details.terms == ("bend",)
    np.testing.assert_allclose(result.params[1]["slope"][:4], 0.2, atol=0.02)


def test_lines_that_must_meet_take_two_bends_for_a_step():
    result = cpd.detect(NOISE + 8 * (T >= 150), model=cpd.models.Trend(continuous=True))
    assert result.details.terms == ("bend", "bend") and found(result)[0] == 150


def test_a_ramp_is_one_change_and_a_burst_none():
    assert is_right(cpd.detect(NOISE + 10 * ((T - 130) / 30).clip(0, 1)).change_points, [145], 5)
    burst = NOISE + 5 * (abs(T - 101) <= 1)
    assert found(cpd.detect(burst)) == [] and found(cpd.detect(burst, min_size=2)) == [100, 103]


def test_seasons_are_found_or_given_or_left():
    for result in cpd.detect(X + SEASON), cpd.detect(X + SEASON, period=24):
        assert found(result) == [100, 200] and result.settings["periods"] == (24,)
        assert 0.9 < result.residuals().std() < 1.05
    assert not cpd.detect(X + SEASON, period=None).settings["periods"]


def test_held_readings_are_searched_at_their_rhythm():
    held = normal(N, P).repeat(5, axis=0)[:N]
    assert found(cpd.detect(held)) == []
    result = cpd.detect(held + 4 * (T >= 152))
    assert found(result) == [152] and "one row in 5" in result.approximations[-1]


@pytest.mark.parametrize("missing", ["drop", "interpolate"])
def test_gaps_belong_to_their_column(missing):
    gappy = np.where(normal(N, P, seed=2) > 1.3, np.nan, X)
    gappy[:150, 30] = np.nan
    gappy[150, 30] = 4  # filled in, it would be a level of its own
    result = cpd.detect(gappy, missing=missing)
    assert is_right(result.change_points, [100, 200], 1) and 30 not in np.hstack(result.columns)
    assert np.isnan(result.params[0]["mean"][30]) and "their own columns" in result.notes[0]
    start, end = result.segments[2]
    np.testing.assert_allclose(result.params[2]["mean"], np.nanmean(gappy[start:end], 0), atol=1e-5)
    assert cpd.Result.from_json(result.to_json()) == result


def test_known_changes_are_tested_and_sized():
    result = cpd.detect(X, known=[100, 250])
    assert found(result) == [100, 200, 250] and result.details.given == (True, False, True)
    assert result.p_values[0] < 1e-6 and result.p_values[2] > 0.01
    size, low, high = result.details.sizes[0]
    assert low < 3 < high and 1 <= (size - low) / (1.96 * np.sqrt(2 / 100)) < 1.5


def test_counts_sizes_weights_and_offsets_are_obeyed():
    assert len(found(cpd.detect(X, n_changes=1))) == 1
    counted = cpd.detect(X, n_changes=4, min_size=30)
    assert {100, 200} < set(found(counted)) and np.diff(counted.segments).min() >= 30
    large = cpd.detect(X, min_change=2.4)
    assert columns_of(large) == [[0, 1, 2]] and large.details.left_out.tolist() == [200]
    assert found(cpd.detect(X + np.sqrt(T) * 9, offset=np.sqrt(T[:, 0]) * 9)) == [100, 200]
    weights = np.where(abs(T - 50) < 10, 0, np.linspace(0.2, 1, N)[:, None])
    noisy = np.where(weights > 0, X - NOISE + NOISE / np.sqrt(weights + 1e-9) / 2, 99)
    result = cpd.detect(noisy, weights=weights[:, 0])
    assert found(result) == [100, 200]
    expected = np.average(noisy[:100], 0, weights[:100, 0])
    np.testing.assert_allclose(result.params[0]["mean"], expected, atol=1e-5)


def test_awkward_values():
    spiky = X.copy()
    spiky[40, 5], spiky[0, 6] = 1e35, -1e12
    result = cpd.detect(spiky)
    assert found(result) == [100, 200] and result.outliers.tolist() == [0, 40]
    assert abs(result.params[0]["mean"]).max() < 0.5
    assert found(cpd.detect((10 * X).astype(int))) == [100, 200]
    assert found(cpd.detect(normal(3, P).repeat(100, axis=0))) == [100, 200]
    assert found(cpd.detect(np.ones((N, P)))) == []
    assert cpd.detect(np.ones((N, P)), n_changes=1).p_values.tolist() == [1]


def test_white_columns_have_the_p_values_of_a_z_test():
    table = cpd.detect(NOISE + 3 * (T >= 100) * (np.arange(P) == 0)).column_table()[1:]
    z = (NOISE[100:].mean(axis=0) - NOISE[:100].mean(axis=0)) / np.sqrt(1 / 100 + 1 / 200)
    np.testing.assert_allclose(stats.norm.isf(table.p_value / 2), abs(z[table.column]), atol=0.35)


def test_the_plot_names_the_columns_that_changed():
    frame = pd.DataFrame(X, columns=[f"host {j}" for j in range(P)])
    heat_map, first_line, *_ = cpd.detect(frame).plot().axes
    names = [label.get_text() for label in heat_map.get_yticklabels()]
    assert names == [f"host {j}" for j in (0, 1, 2, *range(10, 20))]
    assert first_line.get_ylabel() in names


def test_other_callers_take_the_pass():
    result = cpd.esac(X + 3 * normal(N, 1, seed=1), noise="auto")
    assert is_right(result.change_points, [100, 200], 1) and "common factors (1)" in result.notes[0]
    assert found(cpd.detect(X + SEASON, model="any")) == [100, 200]
    assert cpd.batch(cpd.detect, [X, X[:, :2]]) == [cpd.detect(X), cpd.detect(X[:, :2])]


@pytest.mark.slow
def test_a_step_that_float32_cannot_hold():
    result = cpd.detect(X + 1e10 * (T >= 50))
    assert found(result) == [50, 100, 200] and result.approximations == ()
    assert "ran in float64" in result.notes[-1]


@pytest.mark.slow
def test_a_long_table_keeps_a_short_segment_near_its_end():
    x = normal(100_000, 8) + 30 * (np.arange(100_000) >= 20_000)[:, None]
    x[99_000:99_030, 3] += 5
    assert found(cpd.detect(x)) == [20_000, 99_000, 99_030]


@pytest.mark.slow
def test_a_device_array_stays_there_and_gives_the_same_answer(monkeypatch):
    table = (X + SEASON).astype(np.float32)
    expected, broken = cpd.detect(table), jnp.asarray(table).at[7, 3].set(jnp.nan)
    with cpd.backend("accelerator"):
        with pytest.raises(ValueError, match="row 7, column 3"):
            cpd.detect(broken)
        monkeypatch.delattr(Resident, "__array__")
        result = cpd.detect(jnp.asarray(table))
    assert found(result) == found(expected) == [100, 200]
    np.testing.assert_allclose(result.column_gains, expected.column_gains, 1e-2, 1e-2)


@pytest.mark.slow
def test_a_mapped_file_within_a_budget(tmp_path, capsys):
    wide = normal(N, 12_000) + 3 * (T >= 100) * (np.arange(12_000) == 11_111)
    np.save(tmp_path / "wide.npy", wide)
    mapped, expected = np.load(tmp_path / "wide.npy", mmap_mode="r"), cpd.detect(wide)
    with cpd.memory_budget(1e6), pytest.raises(MemoryError, match="300 x 12,000"):
        cpd.detect(mapped)
    with cpd.memory_budget(wide.nbytes):
        cpd.detect(mapped)
        tracemalloc.start()
        result = cpd.detect(mapped, progress=True)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < wide.nbytes and "detect" in capsys.readouterr().err
    assert found(result) == found(expected) == [100] and columns_of(result) == [[11_111]]


def test_one_columns_season_costs_the_others_no_power():
    def is_found(seed):
        X = normal(400, 30, seed=seed)
        X[:, 0] += 5 * np.sin(2 * np.pi * np.arange(400) / 150 + seed)
        X[170:, 29] += 1.2
        return found(cpd.detect(X)) == [pytest.approx(170, abs=10)]

    assert sum(map(is_found, range(100, 120))) >= 14
