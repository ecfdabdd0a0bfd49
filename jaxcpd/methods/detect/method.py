"""`detect`: one call that picks the method and its settings, and says why."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from numpy.typing import ArrayLike

from jaxcpd import models
from jaxcpd.arrays import Data
from jaxcpd.decomposition.regression import FALSE_ALARM
from jaxcpd.hints import KnownNoise, Label, Missing, ModelName
from jaxcpd.inference.assumptions import is_broken
from jaxcpd.inputs.table import Series
from jaxcpd.messages import worded
from jaxcpd.methods.binseg import method as binseg
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.decomposed import in_float64, require_memory, schedule_for
from jaxcpd.methods.detect.anything import detect_anything
from jaxcpd.methods.detect.choice import choose
from jaxcpd.methods.detect.least_squares import fitted_between, least_squares_parts
from jaxcpd.methods.detect.loss import detect_loss
from jaxcpd.methods.detect.mean import detect_means
from jaxcpd.methods.detect.misfit import WATCHED, resampled, robust_mxpbf
from jaxcpd.methods.detect.other_tests import (
    at_level,
    by_likelihood,
    penalty_for_level,
    with_idle_options,
    with_settings,
)
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.detect.wide import detect_wide
from jaxcpd.methods.entry import in_groups, run_one
from jaxcpd.methods.esac import method as esac
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.pelt import method as pelt
from jaxcpd.methods.pelt.method import PeltSettings
from jaxcpd.methods.problems import as_model, require_response
from jaxcpd.methods.regression import method as regression
from jaxcpd.methods.regression.method import RegressionSettings
from jaxcpd.methods.result import Result
from jaxcpd.models.contract import Model
from jaxcpd.models.glm import GLM
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import Advance, part_of, progress_bar


def detect(
    X: Data,
    y: Data | None = None,
    *,
    model: ModelName | Literal["any"] | Model = "mean",
    noise: Literal["auto", "mad"] | KnownNoise = "auto",
    false_alarm: float = 0.01,
    period: Literal["auto"] | float | Sequence[float] | None = "auto",
    n_changes: int | None = None,
    min_size: int | None = None,
    min_change: float | Sequence[float] | Mapping[str, float] | str | None = None,
    known: Label | Iterable[Label] | None = None,
    tested_only: bool = False,
    seed: int = 0,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    missing: Missing = "error",
    progress: bool | None = None,
) -> Result:
    """Find the changes in a series, with no tuning. `settings["why"]` explains the method used.

    For the mean, each column is fitted as

        trend + season + steps + ramps + bends + spikes + autoregressive noise,

    and a change is reported if it passes a test against the same model without it. The search is
    closest to that of Chen and Liu for outliers, and several columns are combined as in `esac`.
    From eight columns on, one pass of window contrasts stands in for that fit, and
    `Result.column_table` says which columns moved.

    A `Custom` loss of more than 20 parameters is fitted once, and the mean of its rows' gradients
    is tested for steps. `Result.column_table` then says which parameters moved.

    Args:
        X: Rows are time.
        y: The response of a regression model.
        model: What changes: a name, or an object of `jaxcpd.models`. "any" looks for changes of
            level, slope, season, spread, correlation, distribution, serial dependence and shape,
            and names the kind of each.
        noise: For the mean, "auto" takes the data as it comes: with trends, seasons, outliers,
            dependence, heavy tails or a changing spread. For a linear model or a trend it allows
            for the last four. "mad" takes the noise to be independent and Gaussian. Or the known
            standard deviations.
        false_alarm: The probability of finding any change in a series that has none.
        period: The seasons to take off: "auto" finds them. Or one or more numbers of rows, or None.
        n_changes: Find exactly so many changes, the known ones included.
        min_size: The fewest rows in a segment. A departure that lasts so long is no outlier.
        min_change: The smallest change of level to report: a number in the data's units, one for
            each column, or a share of the level before it such as "5%". Other kinds stay.
        known: Rows or row labels at which something is known to have happened. Each is reported,
            with a p-value for that one place and an interval for its size.
        tested_only: Leave out the cuts of a series that wanders, which have no p-value.
        seed: For the resampling. A warning says where there was none.
        weights: For each row, a binomial's trials, or in general how many rows it stands for.
        offset: For each row, a known part of the level or of a GLM's linear predictor, such as the
            logarithm of an exposure.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
            From eight columns on, either leaves each gap out of its own column.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Result` with a p-value for each change and one for no change at all, the `outliers`,
        and `notes` on what was allowed for.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(100, 5, 200)
    >>> x[120:] += 20
    >>> detect(x).change_points
    array([120])
    """
    settings = DetectSettings(
        model=as_model(model),
        noise=noise,
        false_alarm=false_alarm,
        period=period,
        tested_only=tested_only,
        seed=seed,
        n_changes=n_changes,
        min_size=min_size,
        min_change=min_change,
        known=known,
        missing=missing,
        progress=progress,
    )
    return run_one(run, X, y, settings, place(X).on_one_device(), weights, offset)


def run(batch: Sequence[Series], settings: DetectSettings, placement: Placement) -> list[Result]:
    model = settings.model
    if settings.is_of_any_kind:
        # Its stages differ in shape from series to series, so NumPy serves them on a CPU.
        schedule = schedule_for([X.values.size for X, _ in batch], placement, may_compile=False)
        with progress_bar("detect", settings.progress) as advance:
            results = [detect_anything(series, settings, placement, schedule) for series in batch]
            return in_float64(results, placement, schedule, advance)
    is_mean = isinstance(model, models.Mean) and settings.is_decomposed
    if not is_mean and settings.period not in ("auto", ()):
        raise ValueError(
            worded("Seasons are taken off only for the mean with {noise=auto}. Leave {period} out.")
        )
    if isinstance(model, models.Custom) and settings.tests_gradients:
        _with_noise(model, settings.noise, False)  # refuses a known noise
        with progress_bar("detect", settings.progress) as advance:
            of_one = part_of(advance, 1 / len(batch))
            return [detect_loss(series, model, settings, placement, of_one) for series in batch]
    if not settings.is_decomposed:
        return _by_a_method(batch, settings, placement)

    require_response(batch, model)
    with progress_bar("detect", settings.progress) as advance:

        def by_one_engine(group: list[Series]) -> list[Result]:
            if is_mean and settings.is_wide(group[0].X):
                of_one = part_of(advance, 1 / len(batch))
                return [detect_wide(series, settings, placement, of_one) for series in group]
            of_group = part_of(advance, len(group) / len(batch))
            return _decomposed(group, settings, placement, of_group)

        return in_groups(batch, [settings.is_wide(X) for X, _ in batch], by_one_engine)


def _decomposed(
    batch: list[Series], settings: DetectSettings, placement: Placement, advance: Advance
) -> list[Result]:
    batch = [series.on_host() for series in batch]
    for (n, p), regressors in {((y or X).shape, X.shape[1] if y else 0) for X, y in batch}:
        require_memory(n, p, placement, regressors)
    schedule = schedule_for([X.values.size for X, _ in batch], placement)
    if isinstance(settings.model, models.Mean):
        return detect_means(batch, settings, placement, schedule, advance)
    procedures = [least_squares_parts(series, settings, placement, schedule) for series in batch]
    each = zip(batch, in_float64(procedures, placement, schedule, advance), strict=True)
    return [fitted_between(series, parts, settings, placement) for series, parts in each]


def _by_a_method(
    batch: Sequence[Series], settings: DetectSettings, placement: Placement
) -> list[Result]:
    """Hand each series to the method that suits it. Those that go the same way share its calls."""
    choices = [_choice(series, settings) for series in batch]

    def of_group(group: list[tuple[Series, Choice]]) -> list[Result]:
        _, (method, model, _) = group[0]
        results = _run_method(method, model, [series for series, _ in group], settings, placement)
        return with_idle_options(results, settings)

    each = list(zip(batch, choices, strict=True))
    is_usual = settings.false_alarm == FALSE_ALARM  # another level's penalty depends on the shape
    ways = [(x.method, X.weights is None, is_usual or X.shape) for (X, _), x in each]
    return [
        with_settings(result, why=choice.why)
        for result, choice in zip(in_groups(each, ways, of_group), choices, strict=True)
    ]


class Choice(NamedTuple):
    method: str
    model: Model
    why: str


def _choice(series: Series, settings: DetectSettings) -> Choice:
    model = settings.model
    is_default = type(model) in models.NAMED.values() and model == type(model)()
    is_weighted = series.X.weights is not None
    model = _with_noise(model, settings.noise, is_weighted)
    method, why = choose(model, series, is_default and not is_weighted, settings)
    return Choice(method, model, why)


def _run_method(
    method: str, model: Model, batch: list[Series], settings: DetectSettings, placement: Placement
) -> list[Result]:
    level, progress = settings.false_alarm, settings.progress
    if method == "esac":
        given = EsacSettings(noise=settings.noise, false_alarm=level, progress=progress)
        return [at_level(result, level) for result in esac.run(batch, given, placement)]
    if method == "mxpbf":
        return [robust_mxpbf(series, settings, placement) for series in batch]
    if method == "regression_dp":
        sparse = RegressionSettings(min_size=settings.min_size, progress=progress)
        return regression.run(batch, sparse, placement)
    return _searched(method, model, batch, settings, placement)


def _with_noise(model: Model, noise: Any, is_weighted: bool) -> Model:
    """Put `detect`'s own `noise` option into the model."""
    if isinstance(model, GLM) and model.dispersion == 1 and noise == "auto":
        return replace(model, dispersion="estimate")
    if isinstance(model, models.GARCH) and noise == "auto":
        return replace(model, innovations="t")
    is_plain_mean = isinstance(model, models.Mean) and not is_weighted
    if isinstance(noise, str) and (noise == "auto" or not is_plain_mean):
        return model
    if not hasattr(model, "noise"):
        raise ValueError(
            worded("The model {} takes no known noise. Leave {noise} out.", type(model).__name__)
        )
    return replace(model, noise=noise)  # type: ignore[type-var]


def _searched(
    method: str, model: Model, batch: list[Series], settings: DetectSettings, placement: Placement
) -> list[Result]:
    """Run `pelt` or `binseg`, and mend what the residuals show to be wrong with the model."""
    may_mend = settings.noise == "auto" and settings.n_changes is None and type(model) in WATCHED
    given = {name: getattr(settings, name) for name in ("n_changes", "min_size", "progress")}
    given |= {"model": model, "check_assumptions": not may_mend}
    as_searched = replace(settings, model=model, noise="auto")
    penalty = penalty_for_level(batch[0], as_searched, placement)
    given |= {} if penalty is None else {"penalty": penalty}
    if method == "pelt":
        results = pelt.run(batch, PeltSettings(**given), placement)
    else:
        results = binseg.run(batch, BinsegSettings(**given), placement)

    def tested(result: Result, series: Series) -> Result:
        if may_mend and is_broken(result, model.assumes):
            return resampled(result, series, settings, placement)
        result = by_likelihood(result, series, as_searched, placement)
        return (
            result if penalty is None else with_settings(result, false_alarm=settings.false_alarm)
        )

    return list(map(tested, results, batch))
