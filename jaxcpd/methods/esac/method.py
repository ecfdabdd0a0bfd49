"""`esac`: changes in the mean of many columns, however few of them take part."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from jaxcpd.arrays import Data, Floats, segment_bounds
from jaxcpd.hints import Devices, KnownNoise, Missing, Search
from jaxcpd.inference.assumptions import WHITE_GAUSSIAN, checked
from jaxcpd.inference.columns import discoveries, left_out_note
from jaxcpd.inputs import options
from jaxcpd.inputs.stack import Stack
from jaxcpd.inputs.table import Series
from jaxcpd.methods.auto_noise import with_auto_noise
from jaxcpd.methods.entry import in_groups, run_one
from jaxcpd.methods.esac.blocks import ColumnBlocks
from jaxcpd.methods.esac.calibration import Calibration
from jaxcpd.methods.esac.evidence import column_gains, explain, fit_segments
from jaxcpd.methods.esac.levels import Levels
from jaxcpd.methods.esac.lockstep import StackScorer
from jaxcpd.methods.esac.scorer import Scorer
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.esac.stacked import StackedColumns
from jaxcpd.methods.esac.sums import LevelSums
from jaxcpd.methods.result import Result
from jaxcpd.result.details import EsacDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked, freeze
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.optimistic import MAY_MISS

MAD_EFFICIENCY = 0.3  # the degrees of freedom of its scale, for each row


def esac(
    X: Data,
    *,
    false_alarm: float = 0.01,
    threshold: Literal["auto", "simulate", "paper"] | Calibration | Sequence[float] = "auto",
    noise: Literal["mad", "auto"] | KnownNoise = "mad",
    refine: bool = True,
    single: bool = False,
    midpoint: bool = False,
    search: Search = "full",
    locate: Literal["paper"] | Sequence[float] | None = None,
    seed: int = 0,
    missing: Missing = "error",
    devices: Devices = None,
    progress: bool | None = None,
) -> Result:
    """Find changes in the mean, whether a few columns move a lot or all of them a little.

    The score of a split is the best, over sparsity levels t, of

        sum over columns with CUSUM^2 > a_t^2 of (CUSUM^2 - nu(a_t)), minus penalty_t

    and seeded intervals are searched for a positive score, narrowest first. From Moen, Glad and
    Tveten, "Efficient sparsity adaptive changepoint estimation".

    Args:
        X: Rows are time. The noise is taken to be Gaussian, and independent across both axes.
        false_alarm: The probability of finding any change in a series that has none.
        threshold: "auto" computes penalties that hold `false_alarm`; "simulate" simulates them;
            "paper" takes the authors'. Or a `Calibration`, or a penalty for each level of
            `stats.sparsity_grid`.
        noise: "mad" estimates each column's scale. "auto" also allows for dependence and spikes,
            as `detect` does. Or the known scale, or one for each column.
        refine: Locate each change again between its two neighbours.
        single: Test for one change in the whole series.
        midpoint: Test only the middle of each interval: faster, and a little less powerful.
        search: "full", or an optimistic search of each interval, as in `binseg`.
        locate: Other penalties for placing a detected change: "paper", or one for each level.
        seed: For `threshold="simulate"`.
        missing: "error"; "drop" the rows with gaps; or "interpolate". Positions count all rows.
        devices: A count or a list of JAX devices to split the columns among. If they belong to
            several processes, each passes its own columns and all get the whole result.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Result`. Its `columns` are those that carry each change.

    >>> X = np.random.default_rng(0).normal(size=(200, 500))
    >>> X[80:, :3] += 2
    >>> result = esac(X)
    >>> result.change_points, result.columns
    (array([80]), (array([0, 1, 2]),))
    """
    placement = place(X, devices)
    with placement.devices.sharing_errors():
        settings = EsacSettings(
            false_alarm=false_alarm,
            threshold=threshold,
            noise=noise,
            refine=refine,
            single=single,
            midpoint=midpoint,
            search=search,
            locate=locate,
            seed=seed,
            missing=missing,
            progress=progress,
        )
    return run_one(run, X, None, settings, placement)


def run(batch: Sequence[Series], settings: EsacSettings, placement: Placement) -> list[Result]:
    if settings.noise_name == "auto":
        search = lambda white: _of_one_width(settings, 1.0, placement, [white])[0]  # noqa: E731
        return [with_auto_noise(search, series, placement) for series in batch]
    alike = partial(_of_one_width, settings, settings.noise, placement)
    widths = [X.shape[1] for X, _ in batch]
    results = alike(batch) if isinstance(batch, Stack) else in_groups(batch, widths, alike)
    # A result across processes holds no data to check.
    if settings.single or placement.devices.distributed or not settings.check_assumptions:
        return results
    assumed = WHITE_GAUSSIAN._replace(independent_columns=True)
    return checked(results, batch, assumed, fits_means=True)


def _of_one_width(
    settings: EsacSettings, noise: Any, placement: Placement, batch: Sequence[Series]
) -> list[Result]:
    with placement.devices.sharing_errors():
        is_named = isinstance(noise, str)
        known = None if is_named else options.known_scales(noise, batch[0].X.shape[1])
    data = _in_noise_units(batch, known, placement)
    edges, p = data.edges, data.scales.shape[1]
    lengths, varying = np.diff(edges).tolist(), (data.scales > 0).sum(axis=1).tolist()
    sizes: dict[tuple[int, int], int] = {}  # series of one size share a grid
    kinds = [sizes.setdefault(size, len(sizes)) for size in zip(lengths, varying, strict=True)]
    grids = [settings.grid(n, p, count) for n, count in sizes]
    tables, each = Levels(data, grids, np.array(kinds)), zip(sizes, grids, strict=True)
    testing = tables.table([settings.testing(n, grid, placement) for (n, _), grid in each])
    locating = None if settings.locate is None else tables.table([*map(settings.locating, grids)])
    scorer: Scorer | StackScorer
    if isinstance(data, StackedColumns):
        scorer = StackScorer(data, tables, testing, locating)
    else:
        sums = LevelSums(data, tables)
        scorer = Scorer(sums, testing, locating, settings.midpoint, settings.search)

    estimates: dict[int, int] = {}
    if settings.single:
        best = scorer.single_splits()
        estimates = dict(zip(best.start.tolist(), (best.split - best.start).tolist(), strict=True))
        changes = best[best.score > 0]
    else:
        with progress_bar("esac", settings.progress) as advance:
            changes = scorer.changes(settings.scan, settings.refine, advance)
    paper = tables.table([grid.penalties for grid in grids], fill=0)
    levels = explain(changes, data, tables, testing, paper)
    bounds = segment_bounds(edges, changes.split)
    means, costs = fit_segments(data, bounds, tables.series_at(bounds[:-1]))

    intervals = np.stack([changes.start, changes.end], axis=1)
    sizes_of_segments = np.diff(bounds)
    recorded = freeze(settings.recorded())
    firsts = np.searchsorted(changes.split, edges).tolist()

    # The results may be built much later, so they must keep no array of the device's alive.
    all_scales, inputs = data.scales, list(batch)

    def result(series: int) -> Result:
        grid, offset = grids[kinds[series]], int(edges[series])
        mine = slice(firsts[series], firsts[series + 1])
        points, scales = changes.split[mine] - offset, all_scales[series]
        segments = slice(mine.start + series, mine.stop + series + 1)
        degrees = max(MAD_EFFICIENCY * lengths[series], 1) if known is None else np.inf
        gains = column_gains(means[segments], sizes_of_segments[segments], scales, degrees)
        # A level's cut lets noise in among many columns, and the dense level has none.
        named = [discoveries(of_change) for of_change in gains]
        details = EsacDetails(
            intervals=intervals[mine] - offset,
            sparsities=grid.sparsities[levels[mine]],
            noise_scale=scales,
            sparsity_grid=grid.sparsities,
            penalties=testing[series, : len(grid.cuts)],
            estimate=estimates.get(offset),
        )
        return Result(
            method="esac",
            scores=changes.score[mine],
            columns=tuple(named),
            column_gains=gains,
            params=Stacked(mean=means[segments]),
            costs=costs[segments],
            settings=recorded,
            approximations=(MAY_MISS,) * (settings.search != "full"),
            notes=left_out_note(varying[series], p),
            details=details,
            **located_in(inputs[series], points),
        )

    own_points = changes.split - edges[:-1].repeat(np.diff(firsts))
    return [
        Result._deferred(
            partial(result, series),
            change_points=own_points[firsts[series] : firsts[series + 1]],
            shape=inputs[series].X.shape,
            p_value=None,
        )
        for series in range(len(batch))
    ]


def _in_noise_units(
    batch: Sequence[Series], known: Floats | None, placement: Placement
) -> ColumnBlocks | StackedColumns:
    if isinstance(batch, Stack):
        return StackedColumns(batch, known, placement)
    each = [series.X.values for series in batch]
    values = each[0] if len(each) == 1 else np.concatenate(each)
    return ColumnBlocks(values, np.cumsum([0, *map(len, each)]), known, placement)
