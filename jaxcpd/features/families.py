"""The columns that the search is given: a few for each family of features."""

import numpy as np

from jaxcpd.arrays import AnyArray
from jaxcpd.features import rows
from jaxcpd.noise.tails import normal_scores
from jaxcpd.stats.along_time import TINY, namespace

FAMILY_COLUMNS, SHAPE_COLUMNS = 8, 48
# Components would dilute a change in one column, so up to so many of these stay as they are.
BY_COLUMN, MOST_WHOLE = ("level", "beyond", "sizes"), 64
SAMPLED_ROWS = 1000
SIZE_FLOOR = 0.5  # of the usual step, so that exact ties do not decide
MOST_SHORT_BLOCKS = 512
VARIANCE_FLOOR = 0.01  # of a row's: a cycle's blocks can all be alike, up to a slow beat
CHUNK_CELLS = 1 << 20


def family_columns(
    families: tuple[str, ...], quantile: float, blocks: int, values: AnyArray
) -> AnyArray:
    """Return the (rows, columns) features of these families. "beyond" is that of the `quantile`."""
    xp, scores = namespace(values), rows.unit(normal_scores(values))
    new = rows.unit(normal_scores(innovations(values)))
    features = {
        "level": lambda: scores,
        "beyond": lambda: scores > xp.quantile(scores, quantile, axis=0, keepdims=True),
        "sizes": lambda: rows.sizes(new),
        "volatility": lambda: rows.volatility(innovations(values)),
        "waves": lambda: rows.waves(new),
        "pairs": lambda: rows.pairs(new),
        "lags": lambda: rows.lags(new),
    }
    columns = []
    for name in families:
        is_whole = name in BY_COLUMN and values.shape[1] <= MOST_WHOLE
        columns.append(
            condensed(MOST_WHOLE if is_whole else FAMILY_COLUMNS, blocks, features[name]())
        )
    return xp.hstack(columns)


def innovations(values: AnyArray) -> AnyArray:
    """Return what is new in each row, which shows its noise better than what it repeats.

    A column is differenced if that lowers the mean logarithm of its size, in which a quiet stretch
    counts as much as a loud one. Any smaller share of the last row would leave a drift in.
    """
    xp = namespace(values)
    sample = slice(None, None, len(values) // SAMPLED_ROWS + 1)
    steps = values - xp.concatenate([values[1:2], values[:-1]])
    floor = SIZE_FLOOR * xp.median(abs(steps[sample]), axis=0, keepdims=True) + TINY
    plain, differenced = (xp.log(abs(x[sample]) + floor).mean(axis=0) for x in (values, steps))
    return xp.where((differenced < plain)[None], steps, values)


def shape_columns(shapes: AnyArray) -> AnyArray:
    """Return the components of the shape features. Short blocks show more of them clearly."""
    blocks = min(max(len(shapes) // 4, 1), MOST_SHORT_BLOCKS)
    return condensed(min(SHAPE_COLUMNS, blocks), blocks, shapes)


def condensed(count: int, blocks: int, features: AnyArray) -> AnyArray:
    """Return at most `count` columns: of more, the principal components of the means of blocks.

    Those do not depend on the order of the blocks, so choosing them is no search for a change.
    """
    xp, (n, width) = namespace(features), features.shape
    if width <= count:
        return rows.unit(features.astype(xp.float32))
    size = n // blocks
    means = features[: size * blocks].reshape(blocks, size, width).mean(axis=1, dtype=np.float32)
    means = means - means.mean(axis=0, keepdims=True)
    of_rows = features[:: n // SAMPLED_ROWS + 1].astype(xp.float32).var(axis=0)
    spread = xp.sqrt(means.var(axis=0) + VARIANCE_FLOOR * of_rows / size + 1e-8)
    axes = rows.principal_axes(means / spread[None], count) / spread[:, None]
    # Binary features would take four times the memory as numbers.
    chunk = n if xp is not np else max(CHUNK_CELLS // width, 1)
    parts = [
        features[first : first + chunk].astype(xp.float32) @ axes for first in range(0, n, chunk)
    ]
    return rows.unit(xp.concatenate(parts))
