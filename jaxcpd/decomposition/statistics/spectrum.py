"""How far each frequency stands out from its neighbours."""

from jaxcpd.arrays import AnyArray
from jaxcpd.stats.along_time import TINY, lags, namespace, padded, weighted_mean

NEIGHBOURS = 8  # on each side, whose mean power is that of the noise


def peaks(
    oversampling: int, levels: AnyArray, observed: AnyArray, span: AnyArray
) -> tuple[AnyArray, ...]:
    """Return each frequency's largest deviance, the column that has it, and its share of power.

    The rows lie on a regular grid of `span` places. They are whitened by an AR(1), which turns a
    step into a spike. This is Fisher's F test, with no neighbour as far away as the next harmonic.
    """
    xp, size = namespace(levels), levels.shape[1]
    present, past = lags(levels, 1)
    correlation = weighted_mean(present * past, observed) / (
        weighted_mean(levels**2, observed) + TINY
    )
    white = (present - xp.clip(correlation, 0, 1) * past) * observed
    transform = xp.fft.rfft(white.astype(xp.float32), oversampling * size, axis=1)
    power = transform.real**2 + transform.imag**2

    bins, spacing = xp.arange(power.shape[1]), oversampling * size / span
    reach = xp.clip(xp.round(bins / spacing) - 1, 1, NEIGHBOURS)
    margin = 2 * oversampling * NEIGHBOURS
    mirrored = xp.concatenate([padded(power, margin, 0), power[:, -2 : -2 - margin : -1]], axis=1)
    around = 1e-9 * power.max(axis=1, keepdims=True) + 1e-6
    for k in range(1, NEIGHBOURS + 1):
        shift = xp.minimum(xp.round(k * spacing), margin).astype(xp.int32)
        pair = mirrored[:, bins + margin - shift] + mirrored[:, bins + margin + shift]
        around = around + xp.where(k <= reach, pair, 0)
    ratio = power / around
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-30)
    return 4 * reach * xp.log1p(ratio.max(axis=0)), ratio.argmax(axis=0), shares.max(axis=0)


def sinusoid_squares(values: AnyArray, angles: AnyArray) -> AnyArray:
    """Return the squares that a line, a sinusoid and the best step leave of one column.

    `angles` are (frequencies, rows). In a few cycles, a step would bias the frequency.
    """
    xp, ones = namespace(values), 0 * angles + 1
    basis, _ = xp.linalg.qr(xp.stack([ones, angles, xp.cos(angles), xp.sin(angles)], axis=2))
    residuals = values[None] - (basis @ (values[None, None] @ basis).mT)[..., 0]
    energies = ones.cumsum(axis=1) - (basis.cumsum(axis=1) ** 2).sum(axis=2)
    steps = residuals.cumsum(axis=1) ** 2 / xp.maximum(energies, 0.1)
    return (residuals**2).sum(axis=1) - steps.max(axis=1)
