"""A batch as a table: its kinds of input, its errors, its p-values, and its deferred results."""

import gc
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import jaxcpd as cpd
from jaxcpd.methods.batch import job
from jaxcpd.runtime.kernels import recorded_calls
from tests.support import found

NOISE = np.random.default_rng(0).normal(size=(3, 60))
SERIES = {"calm": NOISE[0], "up": NOISE[1] + 5 * (np.arange(60) >= 25), "short": NOISE[2, :40]}


def unlike_series(seed):
    """Of many lengths, units and noises, with and without steps."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([5, 17, 40, 64, 65, 90, 150]))
    t, noise = np.arange(n), rng.standard_t(4, n)
    step = rng.choice([0, 0, 1.5, 4]) * (t >= n // 2)
    kinds = [
        1e6 + 1e-2 * (noise + step),
        noise + step + 0.05 * t,
        np.convolve(noise, [1, 0.7, 0.4], "same") + step,
        noise.cumsum(),
        np.exp(noise / 2 + step / 2),
        rng.poisson(2 + 2 * step),
        noise + step + 3 * np.sin(t * np.pi / 6),
        noise * (1 + 5 * (t > n // 3)),
        noise.repeat(3)[:n],
        0 * t,
    ]
    return kinds[seed % len(kinds)]


@pytest.mark.parametrize("options", [{}, {"period": None, "min_size": 6, "false_alarm": 0.1}])
def test_a_batch_of_detect_gives_the_results_of_a_loop(options):
    Xs = list(map(unlike_series, range(50)))
    results = cpd.batch(cpd.detect, Xs, **options)
    for X, result in zip(Xs, results, strict=True):
        alone = cpd.detect(X, **options)
        assert found(result) == found(alone) and result.notes == alone.notes
        assert result.settings == alone.settings
        assert np.log(result.p_value) == pytest.approx(np.log(alone.p_value), rel=1e-3)
        np.testing.assert_allclose(result.fitted(), alone.fitted(), atol=1e-6)
        is_tested = bool((result.p_values <= 1).any())
        assert is_tested == (result.p_value <= options.get("false_alarm", 0.01))


@pytest.mark.parametrize(
    "options", [{"model": "meanvariance"}, {"model": "ar"}, {"noise": "mad", "false_alarm": 0.05}]
)
def test_series_that_detect_hands_on_share_calls_and_keep_their_answers(options):
    Xs = [unlike_series(seed) for seed in (0, 1, 2, 4, 7, 10, 11, 17, 20, 27)]
    Xs = [X for X in Xs if len(X) >= 40]
    with recorded_calls() as apart:
        singles = [cpd.detect(X, **options) for X in Xs]
    with recorded_calls() as together:
        results = cpd.batch(cpd.detect, Xs, **options)
    assert len(together) < len(apart) and any(map(found, singles))
    for result, alone in zip(results, singles, strict=True):
        assert found(result) == found(alone) and result.settings == alone.settings
        assert np.log(result.p_value) == pytest.approx(np.log(alone.p_value), rel=1e-3)


# These have two fits that tie, a season about a flat level, and two changes with one p-value.
@pytest.mark.parametrize("seed", [22, 402, 862, 856, 341])
def test_rounding_does_not_choose_the_p_value(seed):
    options = {"period": None, "min_size": 6, "false_alarm": 0.1} if seed == 341 else {}
    X = unlike_series(seed)
    p_values = [cpd.detect(unit * X, **options).p_value for unit in (1, 3, 7, 11, 13, 0.37, 1.9)]
    np.testing.assert_allclose(p_values, p_values[0], rtol=1e-6)


def test_p_values_are_near_uniform_or_larger_where_nothing_changed():
    rng = np.random.default_rng(1)
    Xs = [rng.standard_t(6, n) for n in rng.integers(30, 121, 600)]
    p_values = cpd.batch(cpd.detect, Xs).to_frame().p_value
    for level in 0.05, 0.25, 0.5:
        assert level / 5 < (p_values <= level).mean() < level + 2 * (level / 600) ** 0.5


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (3, {}),
        (12, {}),
        (1, {"model": "trend"}),
        (1, {"model": "any"}),
        (1, {"model": "meanvariance"}),
        (1, {"noise": "mad"}),
        (12, {"noise": "mad"}),
        (1, {"known": 50}),
        (1, {"n_changes": 1}),
    ],
)
def test_each_engine_of_detect_tells_a_quiet_series_from_a_changed_one(columns, options):
    X = np.random.default_rng(2).normal(size=(120, columns))
    assert 0.01 < cpd.detect(X, **options).p_value <= 1
    X[70:] += 4
    result = cpd.detect(X, **options)
    assert 0 <= result.p_value <= 0.01
    assert cpd.Result.from_json(result.to_json()).p_value == result.p_value


def test_the_frame_has_a_row_for_each_series():
    results = cpd.batch(cpd.detect, SERIES)
    table = results.to_frame()
    assert isinstance(results, list) and table.series.tolist() == list(SERIES)
    assert table.changes.tolist() == [0, 1, 0] and table.error.isna().all()
    np.testing.assert_allclose(table.q_value, false_discovery_control(table.p_value))
    assert table.time[1] == 25 and table.time.isna().tolist() == [True, False, True]
    assert table["size"][1] == pytest.approx(SERIES["up"][25:].mean() - SERIES["up"][:25].mean())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).to_frame(), table)
    assert cpd.batch(cpd.pelt, SERIES).to_frame().q_value.isna().all()
    assert cpd.batch(lambda X: [3, 4], SERIES).to_frame().changes.tolist() == [2, 2, 2]
    assert cpd.batch(cpd.detect, {}).to_frame().columns.equals(table.columns)


def test_a_groupby_gives_the_results_of_its_groups():
    days = pd.date_range("2024-01-01", periods=60)
    frames = [pd.DataFrame({"day": days[: len(x)], "id": k, "v": x}) for k, x in SERIES.items()]
    long = pd.concat(frames).sort_values("day", kind="stable").reset_index(drop=True)
    for groupby in (
        long.groupby("id"),
        long.groupby("id", sort=False)[["day", "v"]],
        long.set_index("day").groupby("id")["v"],
        long.groupby("id")["v"],
    ):
        results = cpd.batch(cpd.detect, groupby)
        assert results.to_frame().series.tolist() == [name for name, _ in groupby]
        for result, (_, group) in zip(results, groupby, strict=True):
            alone = cpd.detect(group.drop(columns="id", errors="ignore"))
            assert list(result.times) == list(alone.times) and str(result) == str(alone)
    table = cpd.batch(cpd.detect, long.groupby("id")).to_frame().set_index("series")
    assert table.time["up"] == days[25] and table.time.dtype.kind == "M"
    assert cpd.batch(lambda X: list(X.columns), long.groupby("id"))[0] == ["day", "v"]


def test_responses_and_weights_are_matched_by_their_keys():
    weights = {name: np.arange(len(x)) != 25 for name, x in reversed(SERIES.items())}
    results = cpd.batch(cpd.detect, SERIES, weights=weights)
    assert list(map(found, results)) == [[], [26], []]
    with pytest.raises(ValueError, match="series 'calm', and ys does not"):
        cpd.batch(cpd.pelt, SERIES, dict(enumerate(SERIES.values())), model="linear")


@pytest.mark.parametrize("method", [cpd.detect, cpd.pelt, lambda X, **how: cpd.pelt(X, **how)])
def test_a_bad_series_is_named_or_collected(method):
    Xs = {"gap": [1.0, np.nan, 2.0], "up": SERIES["up"], "tiny": [1.0, 2.0], "text": ["a", "b"]}
    results = cpd.batch(method, Xs, errors="collect", n_changes=1)
    errors = results.to_frame().error
    assert [result and found(result) for result in results] == [None, [25], None, None]
    assert "missing value" in errors[0] and "impossible" in errors[2] and "text" in errors[3]
    for name in "gap", "tiny":
        with pytest.raises(ValueError, match=rf"Xs\['{name}'\]"):
            cpd.batch(method, {key: Xs[key] for key in ("up", name)}, n_changes=1)


def test_series_that_fail_only_together_are_run_apart_with_a_warning(monkeypatch):
    run_all = job.run_all

    def short_of_memory(run, batch, **settings):
        if len(batch) > 1:
            raise MemoryError("no room")
        return run_all(run, batch, **settings)

    monkeypatch.setattr(job, "run_all", short_of_memory)
    with pytest.warns(RuntimeWarning, match="smaller groups. MemoryError: no room"):
        results = cpd.batch(cpd.pelt, SERIES)
    assert list(map(found, results)) == [[], [25], []]


@pytest.mark.parametrize("method", [cpd.detect, cpd.esac, cpd.pelt, cpd.binseg])
@pytest.mark.parametrize("as_list", [False, True])
def test_a_result_that_is_read_late_does_not_see_later_changes_to_the_data(method, as_list):
    stack = np.stack([SERIES["calm"], SERIES["up"]])
    expected = [method(X).fitted() for X in stack]
    results = cpd.batch(method, list(stack) if as_list else stack)
    stack[:] = 0
    np.testing.assert_allclose([result.fitted() for result in results], expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", [cpd.esac, cpd.pelt, cpd.binseg])
def test_unread_results_hold_nothing_on_the_device(method):
    stack = np.stack([SERIES["calm"], SERIES["up"]])
    gc.collect()
    before = len(jax.live_arrays())
    with cpd.backend("accelerator"):
        results = cpd.batch(method, stack)
    gc.collect()
    assert len(jax.live_arrays()) <= before
    assert results[1].params[1]["mean"] == pytest.approx(stack[1, 25:].mean(), rel=1e-5)
