"""The power of a season that may change once, which tells its period despite a leap of phase."""

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace

SPLITS = 32  # the rows are padded to a multiple of this
RIDGE = 1e-6  # so that a side without rows explains nothing


def split_power(
    values: AnyArray, position: AnyArray, observed: AnyArray, frequencies: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Return the sum of squares that each row of (choices, harmonics) `frequencies` explains.

    First with one wave throughout, and then with another from the best of some even splits on.
    """
    xp = namespace(values)
    angles = position.reshape(1, SPLITS, 1, -1) * frequencies[:, None, :, None]
    waves = xp.concatenate([xp.cos(angles), xp.sin(angles)], axis=2)
    waves = waves * observed.reshape(1, SPLITS, 1, -1)
    gram = (waves @ waves.mT).cumsum(axis=1)
    products = (waves @ values.T.reshape(1, SPLITS, -1, len(values))).cumsum(axis=1)

    def explained(gram: AnyArray, products: AnyArray) -> AnyArray:
        ridge = RIDGE * xp.eye(gram.shape[2])[None, None]
        return (products * xp.linalg.solve(gram + ridge, products)).sum(axis=(2, 3))

    before = explained(gram, products)
    after = explained(gram[:, -1:] - gram, products[:, -1:] - products)
    return before[:, -1], (before + after).max(axis=1)
