"""Changes in the mean of transformed rows, which assume no law for the noise."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import root_mean_square
from jaxcpd.features.whitening import WIDTH
from jaxcpd.inference.assumptions import WHITE
from jaxcpd.inputs import options
from jaxcpd.models.contract import Model, Placement, Problem, Remarks, Series
from jaxcpd.models.mean import mean_problem
from jaxcpd.noise.covariance import ROWS_PER_COLUMN, Noise

SAMPLED_PAIRS = 2000


@dataclass(frozen=True)
class Rank(Model):
    """The mean of each column's ranks, whitened by their covariance. Outliers cannot move it.

    From Lung-Yut-Fong, Lévy-Leduc and Cappé, "Homogeneity and change-point detection tests for
    multivariate data using rank statistics".
    """

    assumes = WHITE

    def prepare(self, series: Series, placement: Placement) -> Problem:
        from scipy.stats import rankdata  # slow to import

        (n, p), values = series.X.shape, series.X.values.astype(np.float64)
        ranks = rankdata(values, axis=0) - (n + 1) / 2
        is_long = n >= ROWS_PER_COLUMN * p
        noise = Noise.of_covariance(ranks.T @ ranks / n) if is_long else Noise(ranks.std(axis=0))
        spread = root_mean_square(values - values.mean(axis=0))
        problem = mean_problem(values, *noise.whitened(ranks), spread)
        return replace(problem, min_size=5)


@dataclass(frozen=True)
class Kernel(Model):
    """Any change in distribution, as one in the mean of random Fourier features.

    They stand for the Gaussian kernel exp(-|x - x'|^2 / (2 bandwidth^2)) on standardised columns,
    with memory that is linear in n.

    Attributes:
        bandwidth: By default the median distance between rows, over sqrt(2).
        features: How many random frequencies there are, each with a sine and a cosine.
        seed: For the frequencies.
    """

    bandwidth: float | None = None
    features: int = 50
    seed: int = 0
    assumes = WHITE

    def __post_init__(self) -> None:
        options.optional_positive("bandwidth", self.bandwidth)
        options.integer("features", self.features, 1)
        options.integer("seed", self.seed, 0)

    def prepare(self, series: Series, placement: Placement) -> Problem:
        (n, p), values = series.X.shape, series.X.values.astype(np.float64)
        work = f"Kernel features for {n:,} rows"
        placement.memory.require(64 * n * self.features, work, "Use fewer features")
        z, rng = values - values[0], np.random.default_rng(self.seed)
        scales = root_mean_square(z - z.mean(axis=0))
        z /= scales
        frequencies = rng.standard_normal((p, self.features))
        one, other = z[rng.integers(n, size=(2, SAMPLED_PAIRS))]
        distances = np.linalg.norm(one - other, axis=1)
        median = float(np.median(distances[distances > 0])) if distances.any() else 2**0.5
        bandwidth = self.bandwidth or median / 2**0.5
        phases = z @ frequencies / bandwidth
        rows = np.hstack([np.cos(phases), np.sin(phases)])
        rows -= rows.mean(axis=0)
        variances, axes = np.linalg.eigh(rows.T @ rows / n)
        # In these units a gain on noise is a sum of chi-squares with weights up to 1.
        largest = max(variances[-1], 1e-12)
        # Two widths only, so that series of like length share their compiled code.
        is_smooth = (variances >= 1e-4 * largest).sum() <= WIDTH
        kept = axes[:, -WIDTH:] if is_smooth else axes
        problem = mean_problem(values, rows @ kept / largest**0.5, 1, scales)
        said = f"The kernel is approximated by {2 * self.features} random Fourier features."
        dimension = max(1.0, float(variances.sum() / largest))
        remarks = Remarks(approximations=(said,), settings={"bandwidth": bandwidth})
        return replace(problem, dimension=dimension, min_size=5, remarks=remarks)
