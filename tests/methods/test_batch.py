import chex
import numpy as np
import pytest

import jaxcpd as cpd
from jaxcpd import simulate
from jaxcpd.runtime.kernels import recorded_calls
from tests.support import found

CASES = {
    "esac": (cpd.esac, simulate.esac_table, {"p": 7}, {}),
    "esac single": (cpd.esac, simulate.esac_table, {"p": 7}, {"single": True}),
    "pelt": (cpd.pelt, simulate.mean, {}, {}),
    "pelt count": (cpd.pelt, simulate.mean, {}, {"n_changes": 3}),
    "pelt ar": (cpd.pelt, simulate.ar, {}, {"model": "ar"}),
    "pelt segd": (cpd.pelt, simulate.poisson, {"p": 1}, {"model": "poisson"}),
    "pelt median": (cpd.pelt, simulate.mean, {}, {"model": "median"}),
    "binseg": (cpd.binseg, simulate.mean, {}, {}),
    "binseg wild": (
        cpd.binseg,
        simulate.mean,
        {},
        {"intervals": "wild", "n_intervals": 30, "n_changes": 2},
    ),
    "mxpbf": (cpd.mxpbf, simulate.mean, {"p": 3}, {"alpha": 2.0}),
    "regression_dp": (cpd.regression_dp, simulate.lasso, {"p": 5}, {"grid": 20}),
    "detect": (cpd.detect, simulate.mean, {}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_batch_equals_single_calls_and_shares_device_calls(case):
    method, design, shape, options = CASES[case]
    samples = [
        design(n=n, changes=n % 3, seed=n, **shape) for n in (97, 64, 110, 110, 33, 80, 95, 128)
    ]
    with recorded_calls() as apart:
        singles = [
            method(*[part for part in s[:2] if part is not None], **options) for s in samples
        ]
    with recorded_calls() as together:
        results = cpd.batch(method, [s.X for s in samples], [s.y for s in samples], **options)
    assert list(map(found, results)) == list(map(found, singles)) and any(map(found, results))
    chex.assert_trees_all_close([r.costs for r in results], [r.costs for r in singles], rtol=1e-6)
    chex.assert_trees_all_close([r.scores for r in results], [r.scores for r in singles], atol=1e-3)
    shares_none = "regression_dp", "detect", "pelt median"
    assert case in shares_none or len(together) <= 0.7 * len(apart)  # 0 where NumPy does it all


def test_stacks_mixed_widths_and_errors():
    stack = np.stack([simulate.mean(n=60, changes=[10 * k], size=9).X for k in (1, 2, 3)])
    assert list(map(found, cpd.batch(cpd.esac, stack))) == [[10], [20], [30]]
    assert list(map(found, cpd.batch(cpd.esac, [stack[0], stack[1] * np.eye(7)[0], [1.0]]))) == [
        [10],
        [20],
        [],
    ]
    assert cpd.batch(cpd.esac, []) == []
    stack[2, 5] = np.nan
    with pytest.raises(ValueError, match=r"Xs\[2\] has a missing value \(NaN\) at row 5"):
        cpd.batch(cpd.pelt, stack)
