"""`mxpbf`: Bayes factors for changes in the mean or the covariance of many columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np

from jaxcpd.arrays import Data
from jaxcpd.hints import Devices, Missing
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN, checked
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series
from jaxcpd.messages import worded
from jaxcpd.methods.entry import Settings, run_one
from jaxcpd.methods.mxpbf.calibration import calibrated_alphas, null_maxima
from jaxcpd.methods.mxpbf.curves import curves
from jaxcpd.methods.mxpbf.evidence import Evidence, blank_evidence, result_of, without_steps
from jaxcpd.methods.result import Result
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import Advance, part_of, progress_bar, unreported


def mxpbf(
    X: Data,
    *,
    change: Literal["mean", "covariance", "both"] = "mean",
    windows: int | Sequence[int] | None = None,
    false_alarm: float = 0.05,
    alpha: float | Sequence[float] | None = None,
    draws: int = 300,
    seed: int = 0,
    missing: Missing = "error",
    devices: Devices = None,
    progress: bool | None = None,
) -> Result:
    """Find changes by the largest Bayes factor of any one column, or any pair of columns.

    Each window compares the w rows A before a split with the w rows B after it. For the mean,

        log BF = prior + w * max over columns of log(SS(A and B) / (SS(A) + SS(B)))

    and `stats.covariance_log_bf` has that of the covariance. A Bayes factor above 10 is a vote,
    and a change needs the votes of at least half the windows. From Kim, Lee and Lin,
    "Bayesian optimal change point detection in high dimension".

    Args:
        X: Rows are time. The noise is taken to be Gaussian; columns may be correlated.
        change: "mean", "covariance", or "both", which labels each change with its kind.
        windows: By default 25, 60 and 100 rows, and in proportion for under 500 rows.
        false_alarm: The probability of finding any change in a series that has none.
        alpha: The prior's exponent, or one for each window, in place of the calibration.
        draws, seed: How many series the calibration simulates, and with what seed.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        devices: A count or a list of JAX devices. The mean statistic splits its columns among
            them, across processes as in `esac`, and the calibration its draws.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Result`. Its `details` have each change's kind, and each window's curve.

    >>> import jaxcpd as cpd
    >>> X = cpd.simulate.correlated_pairs(n=300, p=10, changes=1, pairs=1, correlation=0.99).X
    >>> mxpbf(X, change="covariance").columns
    (array([0, 1]),)
    """
    placement = place(X, devices)
    with placement.devices.sharing_errors():
        settings = MxpbfSettings(
            change=change,
            windows=windows,
            false_alarm=false_alarm,
            alpha=alpha,
            draws=draws,
            seed=seed,
            missing=missing,
            progress=progress,
        )
    return run_one(run, X, None, settings, placement)


@dataclass(frozen=True, kw_only=True)
class MxpbfSettings(Settings):
    change: str = "mean"
    windows: int | Sequence[int] | None = None
    false_alarm: float = 0.05
    alpha: float | Sequence[float] | None = None
    draws: int = 300
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        options.choice("change", self.change, ["mean", "covariance", "both"])
        vars(self).update(
            false_alarm=options.probability("false_alarm", self.false_alarm),
            draws=options.integer("draws", self.draws, 1),
            seed=options.integer("seed", self.seed, 0),
        )
        if self.alpha is None:
            options.enough_draws(self.draws, self.false_alarm / len(self.kinds))

    @property
    def kinds(self) -> list[str]:
        return ["mean", "covariance"] if self.change == "both" else [self.change]

    def idle(self) -> dict[str, str]:
        calibrating = [] if self.alpha is None else ["false_alarm", "draws", "seed"]
        return dict.fromkeys(calibrating, "beside {alpha}, which needs no calibration")

    def recorded(self) -> dict[str, Any]:
        if self.alpha is not None:
            return {"change": self.change, "alpha": np.asarray(self.alpha).tolist()}
        return {name: getattr(self, name) for name in ("change", "false_alarm", "draws", "seed")}


def run(batch: Sequence[Series], settings: MxpbfSettings, placement: Placement) -> list[Result]:
    kinds, draws, devices = settings.kinds, settings.draws, placement.devices
    if "covariance" in kinds and devices.distributed:
        raise ValueError(
            worded("Pairs of columns cannot be split across processes. Use {change=mean}.")
        )
    evidence = [blank_evidence(X, settings.windows, settings.alpha, devices) for X, _ in batch]
    testable = [series for series in evidence if len(series.windows)]
    with progress_bar("mxpbf", settings.progress) as advance:
        share = 1 if settings.alpha is not None else 1 / (draws + 1)
        _add_curves("mean", testable, unreported, placement)
        if "covariance" in kinds:
            for series in testable:
                series.values["covariance"] = without_steps(series)
            _add_curves("covariance", testable, part_of(advance, share), placement)
        for series, kind in product(testable, kinds):
            if settings.alpha is None:
                step = part_of(advance, (kind == kinds[-1]) * (1 - share) / len(testable))
                values = series.values[kind]
                windows = series.windows
                p = len(series.used)
                maxima = null_maxima(kind, values, windows, draws, settings.seed, step, placement)
                level = settings.false_alarm / len(kinds)
                series.alphas[kind] = calibrated_alphas(maxima, windows, p, level)
            series.add_priors(kind)
    results = [result_of(series, kinds, settings.recorded(), placement) for series in evidence]
    if devices.distributed or not settings.check_assumptions:
        return results
    return checked(results, (), WHITE_GAUSSIAN._replace(own_spread="covariance" in kinds))


def _add_curves(kind: str, batch: list[Evidence], advance: Advance, placement: Placement) -> None:
    for p in {len(series.used) for series in batch}:
        alike = [series for series in batch if len(series.used) == p]
        values, windows = [s.values[kind] for s in alike], [s.windows for s in alike]
        all_curves = curves(kind, values, windows, advance, placement)
        for series, series_curves in zip(alike, all_curves, strict=True):
            series.curves[kind] = series_curves
