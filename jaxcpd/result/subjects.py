"""What a change is of. A model names its subject, and a Result keeps it among its settings."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any


class Subject(StrEnum):
    LEVEL = "level"
    QUANTILE = "quantile"
    SLOPE = "slope"
    COVARIANCE = "covariance"  # told as a level, a spread or a correlation, whichever moved most
    CORRELATION = "correlation"
    DISTRIBUTION = "distribution"
    SHAPE = "shape"
    COEFFICIENT = "coefficient"
    RATE = "rate"  # with regressors, this and the next are told by their coefficients
    PROBABILITY = "probability"
    DYNAMICS = "dynamics"
    VOLATILITY = "volatility"
    LOSS = "loss"  # the user's own

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Subject":
        return Subject(settings.get("subject", Subject.LEVEL))

    @property
    def fits_values(self) -> bool:
        return self not in (Subject.VOLATILITY, Subject.LOSS)
