"""Kinds of change that are easily missed, and what `detect` says where it cannot see one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcpd as cpd
from benchmarks.any_cases import garch
from benchmarks.detect_cases import ar1, is_right, step
from benchmarks.silent_cases import CASES, is_mostly_right, pushes_run_again
from jaxcpd.decomposition.season_changes import piecewise_season
from jaxcpd.inputs.clock import Clock
from jaxcpd.inputs.table import Table
from tests.support import found, normal


@pytest.mark.parametrize("case", CASES)
def test_the_right_changes(case):
    samples = (case(np.random.default_rng(seed)) for seed in range(8))
    right = [
        is_mostly_right(cpd.detect(X, **options).change_points, true, margin)
        for X, options, true, margin in samples
    ]
    assert sum(right) >= 6


def test_one_event_names_the_columns_of_each_kind():
    X = normal(600, 6, seed=1)
    X[300:, :3] = X[300:, :3] * [1, 4, 2] + [3, 0, 0]
    result = cpd.detect(X, model="any")
    assert found(result) == [300] and result.columns[0].tolist() == [0, 1, 2]
    assert result.details.spread_columns[0].tolist() == [1, 2]
    assert "column 0 rose" in str(result) and "the spread of column 2 rose" in str(result)
    assert str(cpd.Result.from_json(result.to_json())).count("the spread of") == 2


def test_any_says_what_it_cannot_see():
    def notes(x):
        return " ".join(cpd.detect(x, model="any", tested_only=True).notes)

    assert "comes in bursts" in notes(garch(np.random.default_rng(0), 2000, 0.15, 0.83))
    assert "wanders" in notes(normal(500, seed=2).cumsum())
    assert "In 30 rows" in notes(normal(30))
    assert notes(normal(2000)) == notes(np.random.default_rng(0).standard_t(3, 2000)) == ""


def test_the_default_model_says_that_slow_noise_hides_small_steps():
    x = normal(1000, seed=1) + 0.7 * ar1(np.random.default_rng(0), 1000, 0.9)
    result = cpd.detect(x)
    assert found(result) == [] and "cannot be told from that" in result.notes[-1]


def test_pooled_rows_keep_their_positions():
    x, _, true, _ = pushes_run_again(np.random.default_rng(0))
    x.iloc[3] = np.nan
    with warnings.catch_warnings(action="error"):
        result = cpd.detect(x, missing="drop", known=x.index[20])
    assert found(result) == [15, *true] and "means of 99 times" in " ".join(result.notes)
    assert result.confidence_intervals()[1].tolist() == true * 2
    levels = np.repeat(
        [params["mean"].item() for params in result.params], np.diff(result.segments).ravel()
    )
    np.testing.assert_allclose(result.residuals(), x - levels)


def test_rows_under_a_coarse_clock_are_not_pooled():
    seconds = pd.date_range("2025", periods=60, freq="s").repeat(10)
    result = cpd.detect(pd.Series(normal(600) + 6 * step(600, 304), seconds))
    assert found(result) == [304]


def test_a_season_of_few_cycles_is_the_same_in_a_batch():
    rows = np.arange(110)
    series = [9 * np.sin(rows * np.pi / 26) + normal(110, seed=seed) for seed in range(40)]
    results = cpd.batch(cpd.detect, series)
    for result in results[0], cpd.detect(series[0]):
        assert found(result) == [] and result.settings["periods"] == (52,)


def test_a_step_inflates_no_dispersion():
    trials = np.full(20, 5000)
    shares = np.random.default_rng(0).binomial(trials, 0.05 - 0.02 * step(20, 14)) / trials
    assert cpd.detect(shares, model="binomial", weights=trials).settings["dispersion"] == 1


def test_a_few_unlike_columns_are_each_fitted_by_themselves():
    rng = np.random.default_rng(0)
    X = np.column_stack([ar1(rng, 900, a) for a in (0, 0, 0, 0.5, 0.7, 0.9, 0.97, 0.99)])
    X[300:600, 4] += 3
    assert is_right(cpd.detect(X).change_points, [300, 600], 5)


def test_esac_warns_of_correlation_that_its_false_changes_absorb():
    X = normal(62, 2000) + normal(62, 1, seed=1)
    with pytest.warns(cpd.AssumptionWarning, match="correlated across columns"):
        assert len(found(cpd.esac(X))) > 10


def test_sparse_columns_have_no_change_of_spread():
    rng = np.random.default_rng(0)
    tables = [
        rng.poisson(3, (200, 60)) * (rng.random((200, 60)) < rng.random(60) ** 2) for _ in range(8)
    ]
    assert sum(len(found(cpd.detect(X, model="any"))) for X in tables) <= 1


def test_a_period_under_two_rows_has_no_harmonic():
    values, clock = normal(50, 1), Clock.of(Table(normal(50, 1)))
    assert not piecewise_season(values, [1.99], clock, np.array([0, 50])).any()
