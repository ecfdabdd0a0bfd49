import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcpd as cpd
from jaxcpd import models
from jaxcpd.costs.means import MeanCosts
from jaxcpd.costs.moments import MomentCosts
from jaxcpd.methods.binseg.intervals import distinct, seeded
from jaxcpd.runtime.placement import place
from jaxcpd.stats.moments import LeastSquares
from tests import plain_esac
from tests.support import found, normal

KNOWN = {"model": models.Mean(noise=1.0), "search": "full", "refine": False, "min_size": 1}


def best_split(x, s, e):
    return max((plain_esac.squared_cusum(x[s:e], v - s)[0] / 2, v) for v in range(s + 1, e))


@given(st.integers(10, 60), st.integers(0, 999), st.floats(1, 6))
def test_selection_equals_plain_loops(n, seed, threshold):
    x = cpd.simulate.mean(n=n, changes=seed % 4, size=2, seed=seed).X

    def binary(s, e):
        gain, v = best_split(x, s, e) if e - s > 1 else (0, None)
        return [*binary(s, v), v, *binary(v, e)] if gain > threshold else []

    assert found(cpd.binseg(x, intervals="binary", penalty=threshold, **KNOWN)) == binary(0, n)
    layers = seeded(np.array([0, n]), np.array([2]), 0.5**0.5)
    spans = {span for layer in layers for span in zip(layer.start, layer.end, strict=True)}
    candidates = [(*best_split(x, s, e), s, e) for s, e in spans]
    for select, key in (("greedy", lambda c: -c[0]), ("narrowest", lambda c: (c[3] - c[2], -c[0]))):
        points = []
        for gain, v, s, e in sorted(candidates, key=key):
            points += [v] * bool(gain > threshold and not any(s < point < e for point in points))
        assert found(cpd.binseg(x, select=select, penalty=threshold, **KNOWN)) == sorted(points)


@pytest.mark.parametrize("intervals", ["binary", "wild", "seeded"])
@pytest.mark.parametrize("select", ["greedy", "narrowest"])
def test_n_changes_and_min_size_are_kept(intervals, select):
    x, _, true = cpd.simulate.mean(size=4)
    for count in (0, 2, 4, 15):
        result = cpd.binseg(x, intervals=intervals, select=select, n_changes=count, min_size=9)
        assert len(found(result)) == count and min(e - s for s, e in result.segments) >= 9
        assert count != 4 or cpd.metrics.hausdorff(true, result) <= 1


def test_evaluations_are_counted():
    x = cpd.simulate.unbalanced(m=5000).X
    one = {"intervals": "binary", "n_changes": 1}
    assert cpd.binseg(x, **one, **KNOWN).details.evaluations == 5099
    result = cpd.binseg(x, **one)
    assert 30 < result.details.evaluations < 68 and "optimistic" in result.approximations[0]


def test_a_huge_jump_in_a_long_series_creates_no_other_change():
    x = normal(100_000)
    x[61_234:] += 1e6
    assert found(cpd.binseg(x)) == [61_234]


def test_gains_for_many_columns():
    X = cpd.simulate.mean(n=150, p=300, changes=[60], columns=2, size=2.5).X
    standard = plain_esac.squared_cusum(X / plain_esac.scales(X), 60)
    result = cpd.binseg(X, model=models.ThresholdedCusum(cut=3))
    assert found(result) == [60] and result.scores[0] == pytest.approx((standard - 9).clip(0).sum())
    assert (
        found(cpd.binseg(X, model=models.EsacScore()))
        == found(cpd.esac(X, search="advanced"))
        == [60]
    )
    for model in (models.EsacScore(), models.ThresholdedCusum()):
        assert found(cpd.binseg(normal(150, 300), model=model)) == []
        with pytest.raises(ValueError, match="Use binseg"):
            cpd.pelt(X, model=model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": "fast"}, "search must be"),
        ({"decay": 0.2}, "at least 0.5"),
        ({"n_changes": 99}, "impossible"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        cpd.binseg(normal(30), **options)


@given(st.integers(0, 999), st.floats(3, 25))
def test_the_bound_that_skips_intervals_is_above_every_gain(seed, threshold):
    x = cpd.simulate.mean(n=250, changes=seed % 9, size=0.8, seed=seed).X
    start, end = np.sort(np.random.default_rng(seed).choice(251, (2, 20), replace=False), axis=0)
    start, end = start[end - start > 1], end[end - start > 1]
    with place().active():
        asked = start, end, 0 * start + threshold
        by_cells, by_scan = (
            kind(LeastSquares(0), x, place()).can_gain(*asked) for kind in (MomentCosts, MeanCosts)
        )
    best = np.array([best_split(x, s, e)[0] for s, e in zip(start, end, strict=True)])
    assert by_cells[best > threshold].all() and by_scan[best > threshold].all()
    assert not by_scan[(best < threshold - 0.2) & (end - start <= 64)].any()
    assert not by_scan[best < threshold / 4 - 1].any()


@given(st.integers(0, 999), st.integers(1, 3))
def test_the_bound_holds_between_the_knots_of_long_intervals(seed, p):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(2, (900, p)) + 50 * rng.normal()
    start = rng.integers(0, 300, 40)
    end = start + rng.integers(60, 601, 40)
    best = np.array([best_split(x, s, e)[0] for s, e in zip(start, end, strict=True)])
    with place().active():
        assert MeanCosts(LeastSquares(0), x, place()).can_gain(start, end, best).all()


@given(st.integers(0, 999), st.lists(st.integers(3, 150), min_size=1, max_size=4))
def test_restless_stretches_keep_every_seeded_interval_that_passes(seed, lengths):
    rng, edges = np.random.default_rng(seed), np.cumsum([0, *lengths])
    x, threshold = rng.standard_t(3, (edges[-1], 1)) / 2, rng.uniform(5, 20)
    restless = MeanCosts(LeastSquares(0), x, place()).restless(threshold)

    def pairs(restless):
        made = distinct(seeded(edges, np.full(len(lengths), 4), 0.5**0.5, restless))
        return set(zip(made.start.tolist(), made.end.tolist(), strict=True))

    every, kept = pairs(None), pairs(restless)
    assert kept <= every
    assert all(best_split(x, start, end)[0] <= threshold for start, end in every - kept)


def test_few_short_intervals_are_made_in_noise():
    x, layout = normal(5000).reshape(-1, 1), (np.array([0, 5000]), np.array([4]), 0.5**0.5)
    restless = MeanCosts(LeastSquares(0), x, place()).restless(13.0)
    assert len(distinct(seeded(*layout, restless))) < len(distinct(seeded(*layout))) / 2
