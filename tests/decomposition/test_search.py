"""The search lowers one objective, and the local tests hold their level."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import everyday
from jaxcpd.decomposition import search
from jaxcpd.decomposition.edits import SETTLED
from jaxcpd.decomposition.fit import Change
from jaxcpd.decomposition.local_steps import Features, local_steps
from jaxcpd.decomposition.regression import LEVEL, Regression
from jaxcpd.decomposition.sample import NONE_KNOWN, Sample
from jaxcpd.decomposition.statistics.evidence import ONE, term_penalty
from jaxcpd.decomposition.statistics.spectrum import sinusoid_squares
from jaxcpd.inference.resampling import flipped_gains, random_signs
from jaxcpd.methods.decomposed import plan_for
from jaxcpd.runtime.lockstep import Schedule, on_numpy
from tests.support import normal


def regression_of(x, **options):
    plan = plan_for(len(x), Schedule.ALONE, **options)
    return Regression.of(Sample.of_scores(x[:, None], NONE_KNOWN), plan, len(x))


def test_the_objective_is_the_deviance_plus_the_penalties():
    n, x = 400, normal(400) + 3 * (np.arange(400) >= 150)
    regression = regression_of(x, trend=LEVEL)
    _, fit = on_numpy(search.no_change(regression))
    for _ in range(3):
        fit = on_numpy(regression.fitted(fit, [Change(150, 150, (ONE, ONE))]))
    squares = 150 * x[:150].var() + 250 * x[150:].var()
    expected = n * np.log(squares / n) + term_penalty(n, 0.01)
    assert fit.objective == pytest.approx(expected, abs=0.1)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_search_ends_below_no_change_and_below_its_rivals(seed):
    regression = regression_of(everyday.draw(seed)[0][:600])
    start = on_numpy(search.started(regression))
    fit, rivals = on_numpy(search.best_fit(regression, start))
    assert fit.objective <= start.steady.objective
    assert all(fit.objective <= rival.objective + SETTLED for rival in rivals)


def test_flipped_gains_are_those_of_a_step_in_the_flipped_rows():
    x, edges, signs = normal(30), np.array([0, 4, 11, 19, 30]), random_signs(0, 5, 4)
    gains = flipped_gains(np.add.reduceat(x, edges[:-1])[None], edges[1:-1] / 30, signs)[0]
    for draw, of_draw in zip(signs, gains, strict=True):
        y = x * draw.repeat(np.diff(edges))
        explained = [30 * y.var() - s * y[:s].var() - (30 - s) * y[s:].var() for s in edges[1:-1]]
        np.testing.assert_allclose(of_draw / 30, explained, rtol=1e-4)


def test_a_sinusoid_and_a_step_leave_what_least_squares_leaves():
    rows = np.arange(40.0)
    x, angles = normal(40) + 4 * (rows >= 25), np.outer([0.3, 0.5], rows)
    designs = [[[0 * a + 1, a, np.cos(a), np.sin(a), rows >= s] for s in rows[1:]] for a in angles]
    least = [min(np.linalg.lstsq(np.transpose(d), x)[1].item() for d in own) for own in designs]
    np.testing.assert_allclose(sinusoid_squares(x, angles), least)


def local(X, false_alarm, known=NONE_KNOWN):
    plan = plan_for(len(X), Schedule.ALONE, false_alarm, min_size=5)
    return on_numpy(local_steps(Features(X, X, 1, is_scaled=True), known, plan))


def test_local_tests_hold_their_level_under_heavy_tails():
    rng = np.random.default_rng(0)
    tables = [rng.standard_t(3, (30 + k, 1 + k % 12)) for k in range(200)]
    assert np.mean([bool(local(X, 0.05).changes) for X in tables]) <= 0.07


def test_many_steps_do_not_hide_each_other_and_a_given_row_is_tested():
    X = normal(1200, 8) + 1.5 * (np.arange(1200) // 30 % 2)[:, None]
    changes, _ = local(X, 0.001, np.array([15, 60]))
    assert abs(np.subtract([x.row for x in changes[1:]], np.arange(30, 1200, 30))).max() <= 2
    assert [x.p_value < 0.01 for x in changes if x.is_given] == [False, True]
