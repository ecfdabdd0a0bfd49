import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcpd as cpd
from jaxcpd.methods.esac.blocks import ColumnBlocks
from jaxcpd.methods.esac.levels import Levels
from jaxcpd.methods.esac.sums import LevelSums
from jaxcpd.runtime.placement import place
from jaxcpd.search.splits import Intervals
from tests import plain_esac
from tests.support import compilations, found, normal, reference_answer, reference_table

CASES = ["esac_mixed", "esac_none", "esac_one_column", "esac_wide"]


@pytest.mark.parametrize("name", CASES)
def test_paper_threshold_gives_hdcd_answer(name):
    X, expected = reference_table(name), reference_answer(name)
    result = cpd.esac(X, threshold="paper", refine=False)
    assert found(result) == expected["change_points"]
    np.testing.assert_allclose(result.scores, expected["scores"], atol=1e-7)
    np.testing.assert_allclose(result.details.noise_scale, expected["noise_scale"], rtol=1e-8)
    np.testing.assert_allclose(result.details.penalties, expected["penalties"], rtol=1e-8)
    assert result.details.intervals[:, 0].tolist() == expected["interval_starts"]
    assert result.details.intervals[:, 1].tolist() == expected["interval_ends"]
    assert result.details.sparsities.tolist() == expected["sparsities"]
    single = cpd.esac(X, threshold="paper", single=True)
    assert single.details.estimate == expected["single_change"]


@given(
    st.integers(8, 45), st.sampled_from([1, 7, 40, 2000]), st.integers(0, 999), st.floats(0.3, 1)
)
def test_screening_gives_the_brute_force_answer(n, p, seed, share):
    X = cpd.simulate.esac_table(n=n, p=p, changes=seed % 4, seed=seed).X
    penalties = share * plain_esac.levels(n, p)[2]
    result = cpd.esac(X, threshold=penalties, refine=False)
    expected = plain_esac.search(X, penalties)
    assert found(result) == [split for split, _ in expected]
    np.testing.assert_allclose(result.scores, [score for _, score in expected], rtol=1e-6)


@given(st.sampled_from([1, 40, 5000]), st.integers(0, 999), st.sampled_from([0, 3, 60, 1e5]))
def test_the_rounded_screen_keeps_a_split_that_only_just_passes(p, seed, jump):
    X = normal(45, p, seed=seed) + jump * (np.arange(45) >= 30)[:, None]
    with place().active():
        blocks = ColumnBlocks(X, np.array([0, 45]), None, place())
        sums = LevelSums(blocks, Levels(blocks, [cpd.stats.sparsity_grid(45, p)]))
        intervals = Intervals(np.arange(20), np.arange(20) + 10)
        start, split, end = intervals.every_split()
        for level, exact in enumerate(sums.exact(start, split, end).T):
            limits = np.where(np.arange(sums.cuts.shape[1]) == level, exact.max() - 1e-9, np.inf)
            kept = sums.candidates(intervals, False, limits[None])
            best = start[exact.argmax()], split[exact.argmax()]
            assert exact.max() <= 0 or best in zip(kept.start, kept.split, strict=True)
            # With thousands of columns the sparse levels share one bound, which may keep all.
            assert len(kept) < len(split) or exact.max() <= 0 or (p == 5000 and level > 0)


@pytest.mark.parametrize("options", [{}, {"midpoint": True}, {"noise": 1.0}, {"locate": "paper"}])
def test_names_the_columns_of_sparse_and_dense_changes(options):
    X = normal(200, 300)
    X[60:, [7, 250]] += 3
    X[140:] += 0.4
    result = cpd.esac(X, **options)
    assert found(result) == [60, 140]
    assert result.columns[0].tolist() == [7, 250]
    assert result.details.sparsities[1] == len(result.columns[1]) == 300
    np.testing.assert_allclose(result.params[1]["mean"], X[60:140].mean(axis=0), atol=1e-10)
    standard = result.residuals() / result.details.noise_scale
    np.testing.assert_allclose(result.costs.sum(), (standard**2).sum() / 2)


def test_single_estimates_even_when_it_does_not_reject():
    result = cpd.esac(normal(100, 7), single=True)
    assert found(result) == [] and 0 < result.details.estimate < 100


def test_refinement_moves_changes_closer():
    errors = np.zeros(2)
    for seed in range(30):
        X, _, true = cpd.simulate.esac_table(n=120, p=40, seed=seed)
        errors += [cpd.metrics.hausdorff(true, cpd.esac(X, refine=r), 120) for r in (True, False)]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(("n", "p"), [(30, 1), (30, 40), (45, 2000)])
def test_false_alarms_stay_under_the_level(n, p):
    runs = [cpd.esac(normal(n, p, seed=s), false_alarm=0.1) for s in range(100)]
    assert sum(bool(found(result)) for result in runs) <= 15


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9), (-1e150, 0)])
def test_units_do_not_matter(factor, shift):
    X = cpd.simulate.esac_table(n=120, p=40, changes=3).X
    assert found(cpd.esac(X * factor + shift)) == found(cpd.esac(X)) != []


@pytest.mark.parametrize("p", [1, 40])
def test_a_huge_jump_creates_no_other_change(p):
    X = normal(3000, p)
    X[1234:] += 1e6
    assert found(cpd.esac(X)) == [1234]


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32])
def test_noise_free_steps(dtype):
    assert found(cpd.esac(np.repeat([0, 1, 0], [20, 15, 25]).astype(dtype))) == [20, 35]


def test_constant_columns_are_left_out_and_noted():
    X = np.column_stack([np.full(60, 0.1), normal(60) + 4 * (np.arange(60) >= 25)])
    result = cpd.esac(X)
    assert found(result) == [25] and result.columns[0].tolist() == [1]
    assert "Constant columns" in result.notes[0]
    assert found(cpd.esac(np.ones((60, 7)))) == []


@pytest.mark.parametrize("rate", [0.02, 0.2, 2.0])
def test_mostly_repeated_values_are_noise(rate):
    counts = np.random.default_rng(1).poisson(rate, (200, 7))
    assert found(cpd.esac(counts)) == []
    counts[120:] += 4
    assert found(cpd.esac(counts)) == [120]


@pytest.mark.parametrize("n", range(1, 9))
@pytest.mark.parametrize("options", [{}, {"single": True}, {"midpoint": True}])
def test_every_length_works(n, options):
    result = cpd.esac(normal(n, 7), **options)
    assert result.segments == ((0, n),)


def test_similar_lengths_share_their_compilations():
    with compilations() as compiled:
        for n in range(400, 500, 2):
            cpd.esac(cpd.simulate.mean(n=n, p=23, changes=n % 3, seed=n).X)
    assert len(compiled) <= 2


def test_small_budget_and_mapped_file_give_the_same_result(tmp_path):
    X = cpd.simulate.esac_table(n=60, p=3000).X
    np.save(tmp_path / "x.npy", X)
    with cpd.memory_budget(2.6e6):
        assert cpd.esac(np.load(tmp_path / "x.npy", mmap_mode="r")) == cpd.esac(X)
        tight = cpd.esac(X)
    assert tight == cpd.esac(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"false_alarm": 5}, "false_alarm must be above 0 and below 1"),
        ({"threshold": "papr"}, "Did you mean 'paper'"),
        ({"threshold": [1.0]}, "one for each sparsity level"),
        ({"noise": [1, 0]}, "noise must be above 0; got 0 for column 1"),
        ({"noise": "sd"}, "noise must be one of"),
        ({"refine": "yes"}, "refine must be True or False"),
        ({"single": True, "midpoint": True}, "leave midpoint=False"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        cpd.esac(normal(20, 2), **options)
