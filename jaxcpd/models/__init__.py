"""The models. Pass one as `model=`, or its name for the default settings."""

from jaxcpd.models.arma import ARIMA, ARMA
from jaxcpd.models.covariance import MeanVariance, Variance
from jaxcpd.models.custom import Custom
from jaxcpd.models.cusum import EsacScore, ThresholdedCusum
from jaxcpd.models.distribution import Distribution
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
from jaxcpd.models.shape import Shape
from jaxcpd.models.trend import Trend

_BY_CLASS_NAME = (
    Mean, Variance, MeanVariance, Linear, Binomial, Poisson, Lasso, AR, VAR, ARMA, ARIMA, GARCH,
    Graphical, Trend, Quantile, Exponential, Rank, Kernel, Distribution, Shape,
)  # fmt: skip
NAMED = {model.__name__.lower(): model for model in _BY_CLASS_NAME} | {"median": Quantile}

__all__ = [
    "AR", "ARIMA", "ARMA", "GARCH", "VAR", "Binomial", "Custom", "Distribution", "EsacScore",
    "Exponential", "Graphical", "Kernel", "Lasso", "Linear", "Mean", "MeanVariance", "Poisson",
    "Quantile", "Rank", "SegmentCost", "Shape", "ThresholdedCusum", "Trend", "Variance",
]  # fmt: skip
