"""What a monitor learns from its reference."""

from typing import NamedTuple

from jaxtyping import Float

from jaxcpd.arrays import AnyArray


class Baseline(NamedTuple):
    """A stream with no change. `Monitor(reference).baseline` has one.

    A part that the stream lacks has an axis of length 0, so no code is compiled for it. Apart from
    `origin`, sizes are in each channel's `unit`.
    """

    origin: Float[AnyArray, " channels"]  # the level, in the user's units
    unit: Float[AnyArray, " channels"]
    readings: Float[AnyArray, " channels"]  # on which the level and the noise rest

    frequencies: Float[AnyArray, " h"]  # of the seasons' harmonics, in radians a row
    phases: Float[AnyArray, " h"]  # at the reference's last row
    season: Float[AnyArray, "2*h channels"]  # the coefficients of the cosines, then of the sines
    cycle: Float[AnyArray, " bins"]  # where each part of the longest season ends, in rows

    # At the mean m, the variance is proportional to c0 + c1 m + c2 m^2.
    variance_function: Float[AnyArray, "3 channels"]
    usual_weight: Float[AnyArray, "1 channels"]

    autoregression: Float[AnyArray, "lags channels"]  # from one reading to the next
    past: Float[AnyArray, "lags channels"]  # the last standardised residuals, the newest first
    spacing: Float[AnyArray, " channels"]  # the usual rows from one reading to the next
    variance_ratio: Float[AnyArray, " channels"]  # of the residuals to their innovations
    loadings: Float[AnyArray, "factors columns"]

    noise: Float[AnyArray, " channels"]  # the variance of the innovations
    least_noise: Float[AnyArray, " channels"]  # which a constant or a copied column is given
    correction: Float[AnyArray, " channels"]  # which gives the standardised errors unit variance
    skewness: Float[AnyArray, " channels"]  # beyond that of the variance function
    square_variance: Float[AnyArray, " channels"]  # of a square over its mean: 2 if it is Gaussian
    reach: Float[AnyArray, " channels"]  # of a confirmed outlier, in multiples of the usual limit
    # How much more a window's sum varies than one of independent terms.
    slow_level: Float[AnyArray, "windows channels"]
    slow_spread: Float[AnyArray, "windows channels"]

    direction: Float[AnyArray, " 1"]  # 1 for rises alone, and -1 for falls
    cuts: Float[AnyArray, " 3"]  # ESAC's, for all the channels, some of them and one
    centres: Float[AnyArray, " 3"]
    penalties: Float[AnyArray, " 4"]  # of those three tests, and of the spread's

    @property
    def columns(self) -> int:
        return self.loadings.shape[1]

    @property
    def level(self) -> AnyArray:
        """Each column's level, without its season."""
        return self.origin[: self.columns]
