"""The principal components of the innovations."""

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import namespace, padded

MOST_FACTORS = 8
EDGE_MARGIN = 1.2  # over the largest eigenvalue that independent columns give
CLIPPED_AT = 4.0  # mean absolute values


def principal_components(
    innovations: AnyArray, count: AnyArray, p: AnyArray
) -> tuple[AnyArray, ...]:
    """Return the scales, the leading axes and their variances, and the redundancy of what is left.

    An axis within Marchenko and Pastur's edge is no factor, and gets the variance 0.
    """
    xp, (columns, n) = namespace(innovations), innovations.shape
    scale = abs(innovations).sum(axis=1, keepdims=True) / count
    for _ in range(3):
        sizes = xp.minimum(abs(innovations), CLIPPED_AT * scale)
        scale = sizes.sum(axis=1, keepdims=True) / count + 1e-30
    z = xp.clip(innovations / scale, -CLIPPED_AT, CLIPPED_AT)
    # Clipping moves the mean of a skewed column, and those means would pass for a factor.
    z = xp.where(z != 0, z - z.sum(axis=1, keepdims=True) / count, 0)
    # An outlying row would pass for a factor of its own.
    z = z / xp.sqrt(xp.maximum((z**2).sum(axis=0) / p, 2))
    z = z / xp.sqrt((z**2).sum(axis=1, keepdims=True) + 1e-30)
    variances, axes = xp.linalg.eigh(z.T @ z if columns > n else z @ z.T)
    variances, axes = variances[::-1], axes[:, ::-1][:, :MOST_FACTORS]
    leading = variances[:MOST_FACTORS]
    axes = z @ axes / xp.sqrt(xp.maximum(leading, 1e-12)) if columns > n else axes
    is_factor = leading > EDGE_MARGIN * (1 + xp.sqrt(p / count)) ** 2
    rest = xp.where(padded(is_factor, 0, len(variances) - len(leading)), 0, variances)
    # The mean squared correlation of the remainders, less its mean under independence.
    redundancy = p * (rest**2).sum() / (rest.sum() ** 2 + 1e-30) - p / count
    return scale[:, 0], axes, leading * is_factor, xp.maximum(redundancy, 1)
