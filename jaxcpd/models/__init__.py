"""The models. Pass one as `model=`, or its name for the default settings."""

from jaxcpd.models.arma import ARIMA, ARMA
from jaxcpd.models.covariance import MeanVariance, Variance
from jaxcpd.models.custom import Custom
from jaxcpd.models.exponential import Exponential
from jaxcpd.models.garch import GARCH
from jaxcpd.models.glm import Binomial, Poisson
from jaxcpd.models.graphical import Graphical
from jaxcpd.models.lasso import Lasso
from jaxcpd.models.linear import AR, VAR, Linear
from jaxcpd.models.mean import Mean
from jaxcpd.models.nonparametric import Kernel, Rank
from jaxcpd.models.quantile import Quantile
from jaxcpd.models.segment_cost import SegmentCost
from jaxcpd.models.sparse_mean.gains import EsacScore, ThresholdedCusum
from jaxcpd.models.trend import Trend

NAMED = {
    "mean": Mean,
    "variance": Variance,
    "meanvariance": MeanVariance,
    "linear": Linear,
    "binomial": Binomial,
    "poisson": Poisson,
    "lasso": Lasso,
    "ar": AR,
    "var": VAR,
    "arma": ARMA,
    "arima": ARIMA,
    "garch": GARCH,
    "graphical": Graphical,
    "trend": Trend,
    "quantile": Quantile,
    "median": Quantile,
    "exponential": Exponential,
    "rank": Rank,
    "kernel": Kernel,
}

__all__ = [
    "AR", "ARIMA", "ARMA", "GARCH", "VAR", "Binomial", "Custom", "EsacScore", "Exponential",
    "Graphical", "Kernel", "Lasso", "Linear", "Mean", "MeanVariance", "Poisson", "Quantile", "Rank",
    "SegmentCost", "ThresholdedCusum", "Trend", "Variance",
]  # fmt: skip
