import numpy as np
import pytest

from jaxcpd.inference.block_gains import VARIANCE_FLOOR, permuted_gains, signed_gains, similarity
from tests.support import normal

BLOCKS, COUNT = 16, 12


def padded(width):
    sums = normal(COUNT, width)
    return np.pad(sums - sums.mean(axis=0), ((0, BLOCKS - COUNT), (0, 0))).astype(np.float32)


def plain_gains(G):
    contrasts = [(np.arange(COUNT) < k) - k / COUNT for k in range(1, COUNT)]
    return [u @ G @ u / (u @ u) for u in contrasts]


@pytest.mark.parametrize("width", [3, 40])
def test_similarity_and_signed_gains_match_their_formulas(width):
    sums = padded(width)
    h = sums / np.sqrt((sums**2).sum(axis=0) / COUNT + VARIANCE_FLOOR)
    plain = h @ h.T @ np.linalg.inv(h @ h.T + 0.5 * (h**2).sum() / COUNT * np.eye(BLOCKS))
    G = similarity(sums, np.float32(COUNT), 0.5)
    np.testing.assert_allclose(G, plain, atol=1e-5)
    signs = np.sign(normal(1, BLOCKS, seed=1)).astype(np.float32)
    flipped = ((plain + np.trace(plain) / (COUNT * (COUNT - 1))) * (signs.T @ signs))[
        :COUNT, :COUNT
    ]
    np.fill_diagonal(flipped, 0)
    gains = signed_gains(G, np.float32(COUNT), signs, 0)[0, : COUNT - 1]
    np.testing.assert_allclose(gains, plain_gains(flipped), atol=1e-5)


def test_permuted_gains_skip_the_padding():
    W, order = padded(3), np.random.default_rng(0).permutation(BLOCKS)
    gains = permuted_gains(W.copy(), np.float32(COUNT), order[None])[0, : COUNT - 1]
    squares = (W**2).sum(axis=1, keepdims=True)
    rows = (W / np.sqrt(squares + 0.2 * squares.sum() / COUNT))[order[order < COUNT]]
    np.testing.assert_allclose(gains, plain_gains(rows @ rows.T), atol=1e-5)
