"""What the generators share: their result, their noise and their segments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, Ints
from jaxcpd.inputs import options
from jaxcpd.simulate.draws import Draws, autoregression, draws_from

Changes: TypeAlias = int | Sequence[int]  # a count, evenly spaced, or the change points


class Sample(NamedTuple):
    """A simulated series. With a key, its arrays are JAX's.

    Attributes:
        X: The (n, p) data.
        y: The response of a regression, or None.
        change_points: The true changes.

    >>> import jaxcpd as cpd
    >>> X, y, truth = cpd.simulate.mean(n=100, changes=1)
    >>> X.shape, y, truth
    ((100, 1), None, array([50]))
    """

    X: AnyArray
    y: AnyArray
    change_points: AnyArray


@dataclass(frozen=True)
class Noise:
    """The noise of a generator; by default independent and standard normal.

    Attributes:
        scale: Multiplies the noise.
        ar: The correlation of consecutive rows, in an AR(1) process of unchanged variance.
        df: The degrees of freedom of Student t innovations, in place of normal ones.
        correlation: The correlation of any two columns, through a common factor.

    >>> import jaxcpd as cpd
    >>> cpd.simulate.mean(noise=Noise(ar=0.7, df=3)).X.shape
    (500, 1)
    """

    scale: float = 1.0
    ar: float = 0.0
    df: float | None = None
    correlation: float = 0.0

    def __post_init__(self) -> None:
        options.number("scale", self.scale, 0)
        options.number("ar", self.ar, -0.9999, 0.9999)
        options.number("correlation", self.correlation, 0, 1)
        if self.df is not None:
            options.positive("df", self.df)

    def draw(self, rng: Draws, n: int, p: int) -> AnyArray:
        """Draw the noise alone.

        Args:
            rng: NumPy's generator.
            n, p: The rows and columns.

        Returns:
            An (n, p) array.
        """

        def innovations(columns: int) -> AnyArray:
            shape = n, columns
            return rng.standard_normal(shape) if self.df is None else rng.standard_t(self.df, shape)

        noise = innovations(options.integer("p", p, 1))
        if self.correlation:
            noise *= math.sqrt(1 - self.correlation)
            noise += math.sqrt(self.correlation) * innovations(1)
        if self.ar:
            shares = np.where(np.arange(n) > 0, math.sqrt(1 - self.ar**2), 1)
            noise = autoregression(noise * shares[:, None], self.ar)
        noise *= self.scale
        return noise


GAUSSIAN = Noise()


def begin(
    n: int, changes: Changes, seed: int, key: Array | None = None
) -> tuple[Draws, Ints, Ints]:
    """Return the random generator, the change points, and each row's segment."""
    n = options.integer("n", n, 1)
    points: Ints
    if np.ndim(changes) == 0:
        count = options.integer("changes", changes, 0)
        if count >= n:
            raise ValueError(f"changes must be below n={n}; got {count}.")
        points = np.arange(1, count + 1) * n // (count + 1)
    else:
        points = options.change_points("changes", changes, n)
    segment = np.repeat(np.arange(len(points) + 1), np.diff(points, prepend=0, append=n))
    return draws_from(seed, key), points, segment
