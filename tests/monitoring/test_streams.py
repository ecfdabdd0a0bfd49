"""The pure step against plain NumPy, and the promise that a monitor is never blind."""

import pickle
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxcpd as cpd
from benchmarks import streams
from jaxcpd.traced.streams import factors, regression, state, windows
from tests.support import normal

N, ROWS, P = 600, 400, 4
FEW_READINGS = 6


def draw(noise, seed, n=N + ROWS):
    g = np.random.default_rng(seed)
    if noise == "counts":
        return np.column_stack([g.poisson([0.3, 5, 300], (n, 3)), np.zeros(n)])
    if noise == "shared":
        own = lfilter([1], [1, -0.4], g.standard_t(5, (n, P)), axis=0)
        return own + 2 * streams.autoregression(g, (n, 1), 0.8) + 5 * streams.cycle(n, 24)[:, None]
    return g.normal(size=(n, P))


@cache
def stored(noise):
    return cpd.Monitor(draw(noise, 0)[:N], run_length=5000).to_json()


def stepped_through(rows):
    with jax.enable_x64(True):
        first = cpd.traced.init(cpd.Monitor.from_json(stored("white")).baseline)
        step = jax.jit(lambda now, row: state.advanced(now, row, row, jnp.ones(()))[0])
        states = [first]
        for row in rows:
            states.append(step(states[-1], row))
    return jax.tree.map(np.asarray, states)


def test_each_column_sums_its_recursive_residuals_on_its_own_clock():
    X = normal(70, P, seed=5).clip(-1.5, 1.5)
    X[1::3, 1] = X[20:50, 2] = np.nan
    first, *_, last = stepped_through(X)
    baseline = first.baseline
    for j, column in enumerate(((X - baseline.origin) / baseline.unit).T):
        y = column[~np.isnan(column)]
        counts = N + np.arange(len(y))
        errors = y - (y.cumsum() - y) / counts
        squares = np.append(0, errors[:-1] ** 2).cumsum() + N * baseline.noise[j]
        z = errors / np.sqrt(squares / counts)
        weights = (1 - 1 / windows.LEVEL_MEMORY[:, None]) ** np.arange(len(y))[::-1]
        level = last.windows.level
        found = level.sums[:, j] / np.sqrt(level.variances[:, j])
        expected = weights @ z / np.sqrt((weights**2).sum(axis=1))
        np.testing.assert_allclose(found, expected, atol=0.03)
        assert last.fit.coefficients[regression.LEVEL, j] == pytest.approx(
            y.sum() / (N + len(y)), abs=1e-3
        )
    lengths = np.unique(70 - last.grid.rows[last.grid.rows >= 0])
    assert lengths[-1] > 35 and (lengths[1:] + 1 <= 1.5 * (lengths[:-1] + 1)).all()


@pytest.mark.parametrize("seed", range(3))
def test_each_error_is_conditional_on_the_other_columns_that_were_read(seed):
    g = np.random.default_rng(seed)
    loadings, variance = g.normal(size=(2, 6)), g.uniform(0.5, 2, 8)
    covariance = loadings.T * variance[6:] @ loadings + np.diag(variance[:6])
    error, is_read = g.multivariate_normal(np.zeros(6), covariance / 4), np.arange(6) != seed
    baseline = cpd.Monitor.from_json(stored("white")).baseline
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        baseline = baseline._replace(loadings=jnp.array(loadings), autoregression=jnp.zeros((0, 8)))
        found = factors.given_the_others(baseline, *map(jnp.array, (error, variance, is_read)))
    precision = np.linalg.inv(covariance[np.ix_(is_read, is_read)])
    read = np.flatnonzero(is_read)
    np.testing.assert_allclose(np.asarray(found.variance)[read], 1 / np.diag(precision))
    expected = precision @ error[read] / np.diag(precision)
    np.testing.assert_allclose(np.asarray(found.error)[read], expected)


columns, rows = st.integers(0, P - 1), st.integers(0, 199)


@pytest.mark.parametrize("noise", ["white", "shared", "counts"])
@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    every=st.lists(st.integers(1, 20), min_size=P, max_size=P),
    silences=st.lists(st.tuples(columns, rows, st.integers(1, 60)), max_size=3),
    earlier=st.lists(st.tuples(columns, rows, st.sampled_from([3, 20, -20, 1000])), max_size=4),
    cuts=st.lists(st.integers(0, ROWS), max_size=3),
    column=columns,
    size=st.sampled_from([1e5, -1e5, 1e12, 1e200]),
)
def test_a_huge_step_is_named_within_a_few_readings(
    noise, seed, every, silences, earlier, cuts, column, size
):
    X = draw(noise, seed)[N:]
    for j, row, step in earlier:
        X[row:, j] += step
    X[200:, column] += size
    X[np.arange(ROWS)[:, None] % np.array(every) != 0] = np.nan
    for j, row, length in silences:
        X[row : row + length, j] = np.nan
    monitor, alarms = cpd.Monitor.from_json(stored(noise)), []
    for piece in np.split(X, sorted(cuts)):
        alarms += monitor.update(piece)
        monitor = pickle.loads(pickle.dumps(monitor))
    assert alarms == cpd.Monitor.from_json(stored(noise)).update(X)
    readings = 200 + np.flatnonzero(~np.isnan(X[200:, column]))
    in_time = (x for x in alarms if readings[0] <= x.row <= readings[FEW_READINGS - 1])
    assert any(column in alarm.columns for alarm in in_time)


@pytest.mark.parametrize("noise", ["white", "shared", "counts"])
@pytest.mark.parametrize("filler", [-999, 9.97e36, 1.7e308])
def test_a_run_of_a_fill_value_gives_two_alarms_and_leaves_no_blindness(noise, filler):
    X = draw(noise, 0)[N:]
    X[100:130, 1] = filler
    X[170:, 1] += 30
    alarms = cpd.Monitor.from_json(stored(noise)).update(X)
    assert [x.change_point for x in alarms if 1 in x.columns] == [100, 130, 170]
    assert all(np.isfinite([*x.before, *x.after]).all() for x in alarms)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["shared", "counts"])
def test_the_pure_pair_in_float32_gives_the_monitors_alarms_and_exports(noise):
    X, monitor = draw(noise, 0)[N:], cpd.Monitor.from_json(stored(noise))
    X[100:, 1] += 40
    X[200:, 3] += 1000
    X[::7, 1] = np.nan
    given = cpd.traced.init(monitor.baseline), X.astype(np.float32)
    scanned = jax.jit(lambda first, rows: jax.lax.scan(cpd.traced.update, first, rows)[1])
    reports, alarms = scanned(*given), monitor.update(X)
    assert np.flatnonzero(reports.raised).tolist() == [x.row for x in alarms] and len(alarms) >= 2
    assert np.nonzero(reports.changed[reports.raised])[1].tolist()[:2] == [1, 3]
    assert "f64>" not in jax.export.export(scanned, platforms=["cuda", "tpu"])(*given).mlir_module()


ODD_COLUMNS = {
    "a counter": lambda g: np.arange(1500.0),
    "held readings": lambda g: np.repeat(g.normal(size=150), 10),
    "a walk": lambda g: g.normal(size=1500).cumsum(),
    "Cauchy": lambda g: g.standard_cauchy(1500),
    "mostly zero": lambda g: g.normal(size=1500) * (g.random(1500) < 0.02),
    "always one": lambda g: np.ones(1500),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_no_reference_makes_it_blind_or_restless(name):
    x = ODD_COLUMNS[name](np.random.default_rng(0))
    x[1400:] += 1e6
    rows = np.array([alarm.row for alarm in cpd.Monitor(x[:1000]).update(x[1000:])])
    assert (rows < 400).sum() <= 1 and ((rows >= 400) & (rows < 400 + FEW_READINGS)).sum() == 1


@pytest.mark.slow
@pytest.mark.parametrize("case", streams.REPORTED)
def test_the_reported_streams_come_out_right(case):
    drawn = (case(np.random.default_rng(seed)) for seed in range(5))
    assert sum(streams.is_right(x.alarms(), x.changes) for x in drawn) >= 4


@pytest.mark.slow
@pytest.mark.cases
@pytest.mark.parametrize("case", streams.FURTHER)
def test_further_streams_come_out_right(case):
    drawn = (case(np.random.default_rng(seed)) for seed in range(5))
    assert sum(streams.is_right(x.alarms(), x.changes) for x in drawn) >= 3
