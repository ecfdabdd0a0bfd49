"""Changes in the mean of transformed rows, which assume no law for the noise."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxcpd.arrays import AnyArray, root_mean_square
from jaxcpd.features.whitening import WIDTH
from jaxcpd.inference.assumptions import WHITE
from jaxcpd.inputs import options
from jaxcpd.models.contract import Model, Placement, Problem, Remarks, Series, TracedProblem
from jaxcpd.models.mean import mean_problem
from jaxcpd.noise.covariance import ROWS_PER_COLUMN, Noise
from jaxcpd.result.subjects import Subject
from jaxcpd.stats.along_time import namespace
from jaxcpd.stats.moments import LeastSquares

MIN_SIZE = 5
SAMPLED_PAIRS = 2000
FAINT = 1e-4  # of the largest variance


@dataclass(frozen=True)
class Rank(Model):
    """The mean of each column's ranks, whitened by their covariance. Outliers cannot move it.

    From Lung-Yut-Fong, Lévy-Leduc and Cappé, "Homogeneity and change-point detection tests for
    multivariate data using rank statistics".

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.mean(n=200, changes=[80], size=4)
    >>> cpd.pelt(X, model=Rank()).change_points
    array([80])
    """

    assumes = WHITE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        from scipy.stats import rankdata  # slow to import

        values = series.X.values.astype(np.float64)
        spread = root_mean_square(values - values.mean(axis=0))
        problem = mean_problem(values, *_whitened_ranks(rankdata(values, axis=0)), spread)
        return replace(problem, min_size=MIN_SIZE)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        from jax.scipy.stats import rankdata  # slow to import

        rows, rank = _whitened_ranks(rankdata(X, axis=0).astype(X.dtype))
        return TracedProblem(LeastSquares(0), rows, jnp.maximum(rank, 1), MIN_SIZE)


def _whitened_ranks(ranks: AnyArray) -> tuple[AnyArray, Any]:
    xp, (n, p) = namespace(ranks), ranks.shape
    ranks = ranks - (n + 1) / 2
    is_long = n >= ROWS_PER_COLUMN * p
    noise = Noise.of_covariance(ranks.T @ ranks / n, xp) if is_long else Noise(ranks.std(axis=0))
    return noise.whitened(ranks, xp)


@dataclass(frozen=True)
class Kernel(Model):
    """Any change in distribution, as one in the mean of random Fourier features.

    They stand for the Gaussian kernel exp(-|x - x'|^2 / (2 bandwidth^2)) on standardised columns,
    with memory that is linear in n.

    Attributes:
        bandwidth: By default the median distance between rows, over sqrt(2).
        features: How many random frequencies there are, each with a sine and a cosine.
        seed: For the frequencies.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.mean(n=200, changes=[80], size=4)
    >>> cpd.pelt(X, model=Kernel()).change_points
    array([80])
    """

    bandwidth: float | None = None
    features: int = 50
    seed: int = 0
    assumes = WHITE
    subject = Subject.DISTRIBUTION

    def __post_init__(self) -> None:
        options.optional_positive("bandwidth", self.bandwidth)
        options.integer("features", self.features, 1)
        options.integer("seed", self.seed, 0)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        n, values = series.X.shape[0], series.X.values.astype(np.float64)
        work = f"Kernel features for {n:,} rows"
        placement.memory.require(64 * n * self.features, work, "Use fewer features")
        rows, scales, bandwidth = self._features(values)
        variances, axes = np.linalg.eigh(rows.T @ rows / n)
        # In these units a gain on noise is a sum of chi-squares with weights up to 1.
        largest = max(variances[-1], 1e-12)
        # Two widths only, so that series of like length share their compiled code.
        is_smooth = (variances >= FAINT * largest).sum() <= WIDTH
        kept = axes[:, -WIDTH:] if is_smooth else axes
        problem = mean_problem(values, rows @ kept / largest**0.5, 1, scales)
        message = f"The kernel is approximated by {2 * self.features} random Fourier features."
        dimension = max(1.0, float(variances.sum() / largest))
        remarks = Remarks(approximations=(message,), settings={"bandwidth": float(bandwidth)})
        return replace(problem, dimension=dimension, min_size=MIN_SIZE, remarks=remarks)

    def prepare_traced(self, X: Array, y: Array | None) -> TracedProblem:
        rows, _, _ = self._features(X)
        variances = jnp.linalg.eigvalsh(rows.T @ rows / len(X))
        largest = jnp.maximum(variances[-1], 1e-12)
        dimension = jnp.maximum(variances.sum() / largest, 1)
        # The components that `prepare` would leave out become zeros.
        _, axes = jnp.linalg.eigh(lax.stop_gradient(rows.T @ rows))
        is_smooth = (variances >= FAINT * largest).sum() <= WIDTH
        is_kept = ~is_smooth | (jnp.arange(len(axes)) >= len(axes) - WIDTH)
        rows = rows @ (axes * is_kept[None]) / largest**0.5
        return TracedProblem(LeastSquares(0), rows, dimension, MIN_SIZE)

    def _features(self, values: AnyArray) -> tuple[AnyArray, AnyArray, Any]:
        """Return the centred features, the columns' scales and the bandwidth."""
        xp = namespace(values)
        n, p = values.shape
        rng = np.random.default_rng(self.seed)
        z = values - values[:1]
        scales = root_mean_square(z - z.mean(axis=0, keepdims=True))
        z /= scales[None]
        frequencies = rng.standard_normal((p, self.features)).astype(z.dtype)
        one, other = z[rng.integers(n, size=(2, SAMPLED_PAIRS))]
        squares = ((one - other) ** 2).sum(axis=1)
        squares = xp.where(squares.any(), squares, 2)
        distances = xp.where(squares > 0, xp.sqrt(squares + (squares == 0)), xp.nan)
        bandwidth = self.bandwidth or xp.nanmedian(distances) / 2**0.5
        phases = z @ frequencies / bandwidth
        rows = xp.hstack([xp.cos(phases), xp.sin(phases)])
        return rows - rows.mean(axis=0, keepdims=True), scales, bandwidth
