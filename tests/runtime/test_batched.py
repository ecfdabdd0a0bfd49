"""`Batched` against the same formula on each series' own arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcpd.runtime.batched import Batched
from jaxcpd.stats.along_time import padded, repeat_while, running_sums

PLAIN = np.arange(4.0)
FORMULAS = [
    lambda x, k: (PLAIN - x) ** 2 / (1 + abs(x)) + np.maximum(x, PLAIN),
    lambda x, k: x.sum(axis=-1) + x.max(axis=(0, 2)) + x.min() + (x > 0).any(axis=2),
    lambda x, k: x.argmax(axis=1) + x.argmin(axis=-2),
    lambda x, k: x @ x.mT,
    lambda x, k: x @ PLAIN + (np.ones((3, 3)) @ x[0]).T[0],
    lambda x, k: np.where(x > 0, x, PLAIN).clip(-1, 2).reshape(6, -1).T,
    lambda x, k: np.concatenate([x, np.ones((2, 3, 1))], axis=-1),
    lambda x, k: np.stack([x[0], x[1]], axis=1) + np.diff(x, axis=0)[0, :, None],
    lambda x, k: np.diagonal(x, axis1=1, axis2=2),
    lambda x, k: padded(running_sums(x), 2, 1)[..., None, ::-1],
    lambda x, k: x[:, :, k],
    lambda x, k: x[:, k],
    lambda x, k: x[..., k, :],
    lambda x, k: x[np.arange(2), k, None],
    lambda x, k: x[np.arange(2), :, k],
    lambda x, k: x[:, k[:, None], k[None]],
    lambda x, k: x[0, k[0]][None],
    lambda x, k: np.take_along_axis(x, k[:, None, None], axis=2),
    lambda x, k: repeat_while(lambda y: y.max() < 9, lambda y: y + 1, x, np),
]


@pytest.mark.parametrize("formula", FORMULAS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 99), count=st.sampled_from([1, 2, 3, 4, 400]))
def test_a_formula_gives_each_series_its_own_answer(formula, seed, count):
    rng = np.random.default_rng(seed)
    xs, ks = rng.normal(size=(2, 3, 4, count)), rng.integers(3, size=(2, count))
    expected = np.stack([formula(xs[..., i], ks[..., i]) for i in range(count)], axis=-1)
    actual = formula(Batched(xs), Batched(ks)).values
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, atol=1e-12)


def test_what_has_no_rule_is_refused():
    x = Batched(np.ones((3, 2)))
    for misuse in bool, np.median, np.asarray, np.add.accumulate:
        with pytest.raises(TypeError):
            misuse(x)
