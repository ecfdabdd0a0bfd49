"""Any change in the distribution of independent rows."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcpd.arrays import root_mean_square
from jaxcpd.features import rows
from jaxcpd.features.whitening import largest_gain, principal_rows
from jaxcpd.inference.assumptions import WHITE
from jaxcpd.inputs.categories import with_indicators
from jaxcpd.models.contract import Model, Placement, Problem, Series
from jaxcpd.models.mean import mean_problem
from jaxcpd.noise.tails import normal_scores
from jaxcpd.result.subjects import Subject

COMPONENTS = 16  # for the level; the other features are of the first half of them


@dataclass(frozen=True)
class Distribution(Model):
    """The mean of features of the ranks: their level, size, agreement in pairs, and cosines.

    Columns of a few labels are categories. With `detect` the threshold comes from resampling, and
    allows for dependent rows.

    >>> import jaxcpd as cpd
    >>> X, _, _ = cpd.simulate.variance(n=400, changes=[160], ratio=10)
    >>> cpd.detect(X, model=Distribution()).change_points
    array([160])
    """

    assumes, reads_labels = WHITE, True
    subject = Subject.DISTRIBUTION

    def prepare(self, series: Series, placement: Placement) -> Problem:
        n, values = series.X.shape[0], series.X.values.astype(np.float64)
        scores = rows.unit(normal_scores(with_indicators(values, series.X.categories or {})[0]))
        level = rows.leading(scores, COMPONENTS)
        few = rows.leading(level, COMPONENTS // 2)
        others = rows.unit(np.hstack([rows.sizes(few), rows.pairs(few), rows.waves(few)]))
        features = np.hstack([2 * level, others])  # so that the level is a leading direction
        covariance = features.T @ features / n
        white, variances = principal_rows(features, covariance, covariance, n)
        problem = mean_problem(
            values, white, len(variances), root_mean_square(values - values.mean(axis=0))
        )
        return replace(problem, min_size=10, threshold=largest_gain(variances, n))
