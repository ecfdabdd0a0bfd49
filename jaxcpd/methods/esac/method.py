"""`esac`: changes in the mean of many columns, however few of them take part."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcpd.arrays import Ints, segment_bounds
from jaxcpd.inference.assumptions import checked
from jaxcpd.inference.columns import left_out_note
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Series
from jaxcpd.methods.auto_noise import with_auto_noise
from jaxcpd.methods.entry import in_groups, run_one
from jaxcpd.methods.esac.blocks import ColumnBlocks
from jaxcpd.methods.esac.calibration import Calibration
from jaxcpd.methods.esac.evidence import explain, fit_segments
from jaxcpd.methods.esac.scorer import Scorer
from jaxcpd.methods.esac.selection import narrowest_first, refine_changes
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.esac.sums import LevelSums
from jaxcpd.methods.result import Result
from jaxcpd.result.details import EsacDetails
from jaxcpd.result.findings import located_in
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.optimistic import MAY_MISS
from jaxcpd.search.splits import Intervals, Splits

# Layers are screened together until a call is worth its overhead.
ROWS_PER_ROUND = 1 << 14
CELLS_PER_ROUND = 1 << 26


def esac(
    X: Any,
    *,
    false_alarm: float = 0.01,
    threshold: str | Calibration | Sequence[float] = "auto",
    noise: Any = "mad",
    refine: bool = True,
    single: bool = False,
    midpoint: bool = False,
    search: str = "full",
    locate: str | Sequence[float] | None = None,
    seed: int = 0,
    missing: str = "error",
    devices: Any = None,
    progress: bool | None = None,
) -> Result:
    """Find changes in the mean, whether a few columns move a lot or all of them a little.

    The score of a split is the best, over sparsity levels t, of

        sum over columns with CUSUM^2 > a_t^2 of (CUSUM^2 - nu(a_t)), minus penalty_t

    and seeded intervals are searched for a positive score, narrowest first. From Moen, Glad and
    Tveten, "Efficient sparsity adaptive changepoint estimation".

    Args:
        X: Rows are time. The noise is taken to be Gaussian, and independent across both axes.
        false_alarm: The chance of finding any change in a series that has none.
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
        search = lambda white: _end_to_end(settings, 1.0, placement, [white])[0]  # noqa: E731
        return [with_auto_noise(search, series, placement) for series in batch]
    alike = partial(_end_to_end, settings, settings.noise, placement)
    results = in_groups(batch, [X.shape[1] for X, _ in batch], alike)
    # A result across processes holds no data to check.
    if settings.single or placement.devices.distributed or not settings.check_assumptions:
        return results
    return checked(results, independent_columns=True)


def _end_to_end(
    settings: EsacSettings, noise: Any, placement: Placement, batch: list[Series]
) -> list[Result]:
    """Run on series with the same columns, laid end to end so that they share device calls."""
    tables, scan = [series.X for series in batch], settings.scan
    lengths = [table.shape[0] for table in tables]
    values = tables[0].values if len(tables) == 1 else np.concatenate([t.values for t in tables])
    edges = np.cumsum([0, *lengths])
    with placement.devices.sharing_errors():
        known = options.known_scales(noise, values.shape[1]) if not isinstance(noise, str) else None
    blocks = ColumnBlocks(values, edges, known, placement)
    p = blocks.p
    varying = (blocks.scales > 0).sum(axis=1).tolist()
    grids = [settings.grid(n, p, count) for n, count in zip(lengths, varying, strict=True)]
    sums = LevelSums(blocks, grids)
    sizes = zip(lengths, grids, strict=True)
    testing = sums.table([settings.testing(n, grid, placement) for n, grid in sizes])
    locating = None if settings.locate is None else sums.table(list(map(settings.locating, grids)))
    scorer = Scorer(sums, testing, locating, settings.midpoint, settings.search)

    estimates: dict[int, int] = {}
    if settings.single:
        best = scorer.locate(next(scan.layers(edges)))
        estimates = dict(zip(best.start.tolist(), (best.split - best.start).tolist(), strict=True))
        changes = best[best.score > 0]
    else:
        changes = _search(scorer, settings, edges)
    paper = sums.table([grid.penalties for grid in grids], fill=0)
    levels, columns = explain(changes, sums, testing, paper)
    bounds = segment_bounds(edges, changes.split)
    means, costs = fit_segments(blocks, bounds, sums.series_at(bounds[:-1]))

    recorded = settings.recorded()
    firsts = np.searchsorted(changes.split, edges).tolist()

    def result(series: int) -> Result:
        grid, offset = grids[series], int(edges[series])
        mine = slice(firsts[series], firsts[series + 1])
        points, scales = changes.split[mine] - offset, blocks.scales[series]
        segments = slice(mine.start + series, mine.stop + series + 1)
        details = EsacDetails(
            intervals=np.stack([changes.start[mine], changes.end[mine]], axis=1) - offset,
            sparsities=grid.sparsities[levels[mine]],
            noise_scale=scales,
            sparsity_grid=grid.sparsities,
            penalties=testing[series, : len(grid.cuts)],
            estimate=estimates.get(offset),
        )
        return Result(
            method="esac",
            scores=changes.score[mine],
            columns=tuple(columns[mine]),
            params=Stacked(mean=means[segments]),
            costs=costs[segments],
            settings=recorded,
            approximations=(MAY_MISS,) * (settings.search != "full"),
            notes=left_out_note(varying[series], p),
            details=details,
            **located_in(batch[series], points),
        )

    return [result(series) for series in range(len(tables))]


def _search(scorer: Scorer, settings: EsacSettings, edges: Ints) -> Splits:
    layer_count = len(settings.scan.layer_sizes(int(np.diff(edges).max())))
    with progress_bar("esac", settings.progress) as advance:

        def layers() -> Iterator[Intervals]:
            for layer in settings.scan.layers(edges):
                yield layer
                advance(1 / layer_count)

        rows_per_round = min(ROWS_PER_ROUND, CELLS_PER_ROUND // scorer.sums.blocks.p)
        changes = narrowest_first(layers(), scorer.screen, scorer.confirm, rows_per_round)
        every_split = replace(scorer, search="full")  # two passes over the rows at most
        return refine_changes(changes, edges, every_split.locate) if settings.refine else changes
