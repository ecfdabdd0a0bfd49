"""ESAC straight from its definition, in loops, with no screening and no shared code."""

import numpy as np
from scipy.stats import median_abs_deviation, norm


def scales(X):
    return 1.4826 * median_abs_deviation(np.diff(X, axis=0), axis=0) / np.sqrt(2)


def levels(n, p):
    L = 4 * np.log(n)
    sparse = [2**k for k in range(30) if 2**k <= max(1, min(p, np.sqrt(p * np.log(n))))][::-1]
    cuts = np.array([0] + [2 * np.log(np.e * p * L / t**2) for t in sparse])
    penalties = [1.5 * (np.sqrt(p * L) + L)] + [t * np.log(np.e * p * L / t**2) + L for t in sparse]
    a = np.sqrt(cuts)
    return cuts, 1 + a * norm.pdf(a) / norm.sf(a), np.array(penalties)


def squared_cusum(Z, v):
    return v * (len(Z) - v) / len(Z) * (Z[:v].mean(axis=0) - Z[v:].mean(axis=0)) ** 2


def level_sums(Z, cuts, centres):
    """(split, level) sums for all splits of Z."""
    c = np.array([squared_cusum(Z, v) for v in range(1, len(Z))])[..., None]
    return np.where(c > cuts, c - centres, 0).sum(axis=1)


def seeded_intervals(n):
    half = 1
    while 2 * half <= n:
        yield [(s, s + 2 * half) for s in range(0, n - 2 * half + 1, max(1, half // 5))]
        half = max(half + 1, int(1.5 * half))


def search(X, penalties):
    """The changes and their scores, by recursion on both sides of each."""
    Z, (cuts, centres, _) = X / scales(X), levels(*X.shape)

    def best(s, e):
        scores = (level_sums(Z[s:e], cuts, centres) - penalties).max(axis=1)
        return scores.max(), s + 1 + int(scores.argmax())

    def between(first, last):
        for layer in seeded_intervals(len(X)):
            inside = [best(s, e) for s, e in layer if first <= s and e <= last]
            score, v = max(inside, key=lambda pair: pair[0], default=(0, None))
            if score > 0:
                return [*between(first, v), (v, score), *between(v, last)]
        return []

    return between(0, len(X))
