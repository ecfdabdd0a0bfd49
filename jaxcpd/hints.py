"""The types of the public options, so that an editor can offer their values."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Literal, Protocol, TypeAlias

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxcpd.arrays import Ints


class HasChangePoints(Protocol):
    """A `Result`, or a simulated `Sample`."""

    @property
    def change_points(self) -> Ints: ...


ChangePoints: TypeAlias = Collection[int] | Ints | HasChangePoints
Devices: TypeAlias = int | Sequence[jax.Device] | None  # a count, or the devices themselves
Label: TypeAlias = float | str | date | np.datetime64  # of a row, or else its position
KnownNoise: TypeAlias = ArrayLike  # standard deviations, or a covariance matrix

Missing: TypeAlias = Literal["error", "drop", "interpolate"]
PenaltyName: TypeAlias = Literal["mbic", "bic", "mdl"]
Search: TypeAlias = Literal["full", "naive", "advanced", "combined"]
ModelName: TypeAlias = Literal[
    "mean", "variance", "meanvariance", "trend", "quantile", "median", "exponential", "rank",
    "kernel", "distribution", "shape", "linear", "binomial", "poisson", "lasso", "ar", "var",
    "arma", "arima", "garch", "graphical",
]  # fmt: skip
