"""Changes of spread, correlation, distribution or shape, as steps in the means of features."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxcpd.arrays import AnyArray, Bools, Floats, Ints
from jaxcpd.decomposition.analysis import PIECE_STEPS, analysed
from jaxcpd.decomposition.findings import Finding, Tested
from jaxcpd.decomposition.local_steps import Features, local_steps
from jaxcpd.decomposition.regression import LEVEL, Plan
from jaxcpd.decomposition.sample import Sample
from jaxcpd.decomposition.statistics.model import Spacing
from jaxcpd.features.families import VARIANCE_FLOOR, family_columns, shape_columns
from jaxcpd.features.shapes import reach
from jaxcpd.inference.location import profile_of_step
from jaxcpd.inference.p_values import of_any
from jaxcpd.runtime.lockstep import Procedure, Statistic, computed

FAMILIES = Statistic(family_columns, stage=6, prefers_numpy=True)
SHAPES = Statistic(shape_columns, stage=6, prefers_numpy=True)
BLOCK_ROWS, FEWEST_BLOCKS, MOST_BLOCKS = 8, 48, 256
FEW_FEATURES, MOST_BLOCKS_OF_FEW = 8, 384  # a fit of so few can afford more blocks
REACH = 2  # rows to a side, of a lag or of a running size
SEGMENT_BLOCKS = 3  # the fewest in a segment, since features reach across a change
IN_BLOCKS = "Features were tested as the means of blocks; changes were then placed on rows."


def block_count(n: int, most: int = MOST_BLOCKS) -> int:
    """Return so few blocks that their means are nearly Gaussian and only weakly autocorrelated."""
    return min(n, max(n // BLOCK_ROWS, FEWEST_BLOCKS), most)


def of_rows(values: Floats, families: Sequence[str], quantile: float = 0.5) -> Procedure[AnyArray]:
    static = tuple(families), quantile, block_count(len(values))
    return computed(FAMILIES, static, values)


def shape_changes(shapes: Bools, known: Ints, plan: Plan) -> Procedure[Tested]:
    """Find the steps of the features of shape, which go round with each repeat of a shape.

    An autoregression would absorb a change in them, so their blocks count as independent.
    """
    n, edge = len(shapes), reach(len(shapes))
    # A window that passes an end has a shape of its own, and those that overlap are alike.
    rows, block = np.arange(edge, n - edge), max(edge // 2, BLOCK_ROWS)
    size = max(plan.spacing.outer, SEGMENT_BLOCKS * block)
    if len(rows) < 2 * size:
        return Tested([], 1.0)
    columns = yield from computed(SHAPES, (), shapes[edge:-edge])
    features = Features(columns, columns, block, is_scaled=False)
    plan = plan._replace(spacing=Spacing(size, size, 0))
    inside = known[(known > edge) & (known < n - edge)] - edge
    changes, p_value = yield from local_steps(features, inside, plan)
    return Tested([change.among(rows) for change in changes], p_value)


def feature_changes(features: Floats, known: Ints, plan: Plan) -> Procedure[Tested]:
    """Find the steps of (rows, features), which may also step at the `known` rows."""
    n, changes, p_values = len(features), [], []
    features = _without_straddling(features, known)
    # The fit grows with the cube of its terms, so a series with many is cut at known changes.
    can_cut = plan.n_changes is None and not plan.tests_known
    cuts = known[2 * PIECE_STEPS :: 2 * PIECE_STEPS].tolist() if can_cut else []
    plan = plan._replace(false_alarm=plan.false_alarm / (len(cuts) + 1))
    for start, end in pairwise([0, *cuts, n]):
        inside = known[(known > start) & (known < end)] - start
        piece = yield from _in_piece(features[start:end], inside, plan)
        p_values.append(piece.p_value)
        for change in piece.changes:
            p_value = change.p_value * (len(cuts) + 1)
            changes.append(change.among(np.arange(start, end))._replace(p_value=p_value))
    return Tested(changes, of_any(p_values))


def _without_straddling(features: Floats, known: Ints) -> Floats:
    """Give the rows whose features reach across a known change their segment's mean."""
    if len(known) == 0:
        return features
    features = np.array(features)
    for start, end in pairwise([0, *known.tolist(), len(features)]):
        if end - start > 2 * REACH:
            mean = features[start + REACH : end - REACH].mean(axis=0)
            features[start : start + REACH] = features[end - REACH : end] = mean
    return features


def _in_piece(features: Floats, known: Ints, plan: Plan) -> Procedure[Tested]:
    n, features = len(features), features[:, np.ptp(features, axis=0) > 0]
    count = block_count(n, MOST_BLOCKS_OF_FEW if features.shape[1] <= FEW_FEATURES else MOST_BLOCKS)
    block = -(-n // count)
    size = plan.spacing.outer + block - 1  # blocks differ in length
    if plan.n_changes is None:
        size = max(size, SEGMENT_BLOCKS * (n // count))
    if features.shape[1] == 0 or n < max(2 * size, 4):
        return Tested([], 1.0)
    plan = plan._replace(spacing=Spacing(size, size, 0), trend=LEVEL, bends=False, blocks=count)
    outcome = yield from analysed(
        Sample.of_scores(features, known, VARIANCE_FLOOR), plan, may_cut=False
    )
    bounds = np.union1d([0, *known, n], [change.row for change in outcome.changes]).astype(np.int64)
    changes = [x if x.is_given else _with_profile(x, features, bounds) for x in outcome.changes]
    return Tested(changes, outcome.p_value)


def _with_profile(change: Finding, features: Floats, bounds: Ints) -> Finding:
    """Give the change a likelihood of its row that allows for correlation among the features."""
    k = bounds.searchsorted(change.row)
    rows = np.arange(bounds[k - 1], bounds[k + 1])
    values = features[np.ix_(rows, change.columns)].astype(np.float64)
    profile = profile_of_step(values, change.row - rows[0]).among(rows)
    return change._replace(profile=profile)
