import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata

import jaxcpd as cpd
from jaxcpd import simulate
from tests.support import found, normal

NOISES = [simulate.Noise(ar=0.7), simulate.Noise(df=3), simulate.Noise(correlation=0.5)]
STEPS = simulate.mean(n=300, p=2, changes=[100, 220], size=6).X


@pytest.mark.parametrize("noise", NOISES, ids=repr)
@pytest.mark.parametrize("p", [1, 20])
def test_real_noise_hides_no_clear_change(noise, p):
    X, _, true = simulate.mean(p=p, changes=2, size=4, columns=3, noise=noise)
    assert cpd.metrics.hausdorff(true, cpd.detect(X)) <= 5


def test_trends_give_few_changes_and_spikes_none():
    macro = macrodata.load_pandas().data
    for values in (macro.realgdp, macro.cpi, normal(5000).cumsum()):
        assert 1 <= len(found(cpd.detect(values))) <= 8
    spiky = STEPS.copy()
    spiky[[0, 40, 41, 170, 299]] += 50
    assert found(cpd.detect(spiky)) == [100, 220]
    x = simulate.trend(slope=0.2, noise=simulate.Noise(ar=0.7)).X
    assert len(found(cpd.detect(x, model="trend"))) == 2 < len(found(cpd.pelt(x, model="trend")))


def test_input_rules():
    for X in (STEPS * 1e-6, STEPS + 1e9, np.column_stack([STEPS, np.ones(300)])):
        assert found(cpd.detect(X)) == [100, 220]
    assert found(cpd.detect(STEPS + 1e6 * (np.arange(300) >= 50)[:, None])) == [50, 100, 220]
    assert found(cpd.detect(np.repeat([True, False], 30))) == [30]
    assert (
        found(cpd.detect(np.random.default_rng(0).poisson(0.05, 400)))
        == found(cpd.detect(np.ones((50, 20))))
        == []
    )
    assert all(found(cpd.detect(normal(n, p))) == [] for n in (1, 2, 3, 5) for p in (1, 20))


@pytest.mark.parametrize(
    ("shape", "options", "method"),
    [
        ((300, 20), {}, "detect"),
        ((300, 20), {"noise": "mad"}, "esac"),
        ((300, 20), {"noise": "mad", "n_changes": 1}, "pelt"),
        ((12_000, 2), {"noise": "mad"}, "binseg"),
        ((60, 10), {"model": "variance"}, "mxpbf"),
    ],
)
def test_the_choice_is_recorded(shape, options, method):
    result = cpd.detect(normal(*shape), **options)
    assert result.method == method and result.settings["why"]


@pytest.mark.parametrize("method", [cpd.detect, cpd.esac, cpd.pelt, cpd.binseg, cpd.mxpbf])
def test_positions_count_the_rows_with_gaps(method):
    frame = pd.DataFrame(STEPS, pd.date_range("2020-01-01", periods=300), copy=True)
    frame.iloc[[0, 7, 8, 100], 0] = frame.iloc[150] = np.nan
    with pytest.raises(ValueError, match='missing="drop"'):
        method(frame)
    dropped, filled = method(frame, missing="drop"), method(frame, missing="interpolate")
    assert found(dropped) == [101, 220] and list(dropped.times) == list(frame.index[[101, 220]])
    assert np.isnan(dropped.residuals()).any(axis=1).sum() == 5 and dropped.segments[-1] == (
        220,
        300,
    )
    assert dropped.confidence_intervals().tolist() == [[100, 101], [220, 220]]
    assert cpd.Result.from_json(dropped.to_json()) == dropped and dropped.plot().axes
    assert (
        cpd.metrics.recall([100, 220], filled, 1) == 1
        and "interpolated: 4" in filled.approximations[0]
    )
