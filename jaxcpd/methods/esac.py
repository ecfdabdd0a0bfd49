"""`esac`: changes in the mean of many columns, however few of them take part."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcpd.arrays import Ints, segment_bounds
from jaxcpd.inputs import options
from jaxcpd.inputs.table import Table
from jaxcpd.methods.assumptions import checked
from jaxcpd.methods.auto_noise import with_auto_noise
from jaxcpd.methods.calibrate import Calibration
from jaxcpd.methods.door import enter, in_groups
from jaxcpd.methods.esac_threshold import Threshold
from jaxcpd.models.changed import left_out_note
from jaxcpd.models.sparse_mean.blocks import ColumnBlocks
from jaxcpd.models.sparse_mean.evidence import explain, fit_segments
from jaxcpd.models.sparse_mean.scan import Scan
from jaxcpd.models.sparse_mean.scorer import Scorer
from jaxcpd.models.sparse_mean.sums import LevelSums
from jaxcpd.result.core import Result, located_in
from jaxcpd.result.details import EsacDetails
from jaxcpd.result.frozen import Stacked
from jaxcpd.runtime import team
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.search.optimistic import MAY_MISS, SEARCHES
from jaxcpd.search.refinement import refine_changes
from jaxcpd.search.selection import narrowest_first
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
    return enter(esac_together, **locals())


def esac_together(
    tables: Sequence[Table],
    ys: Sequence[None],
    *,
    threshold: Any,
    locate: Any,
    false_alarm: float,
    single: bool,
    midpoint: bool,
    noise: Any,
    refine: bool,
    search: str,
    seed: int,
    progress: bool | None,
) -> list[Result]:
    rule = Threshold(
        test=threshold,
        locate=locate,
        false_alarm=options.probability("false_alarm", false_alarm),
        scan=Scan.from_options(single, midpoint),
        known_noise=not isinstance(noise, str),
        seed=options.integer("seed", seed, 0),
        progress=options.optional_flag("progress", progress),
    )
    if options.choice("search", search, SEARCHES) != "full" and midpoint:
        raise ValueError('midpoint=True tests one split of each interval, so leave search="full".')
    named = isinstance(noise, str)
    if named and options.choice("noise", noise, ["mad", "auto"], "the known scales") == "auto":
        run = partial(_end_to_end, rule, 1.0, options.flag("refine", refine), search)
        return [with_auto_noise(lambda white: run([white])[0], table) for table in tables]
    run = partial(_end_to_end, rule, noise, options.flag("refine", refine), search)
    results = in_groups(tables, lambda table: table.shape[1], run)
    return results if single else checked(results, independent_columns=True)


esac_together.reads_device_arrays = True  # type: ignore[attr-defined]


def _end_to_end(
    rule: Threshold, noise: Any, refine: bool, search: str, tables: list[Table]
) -> list[Result]:
    """Run on series with the same columns, laid end to end so that they share device calls."""
    lengths = [table.shape[0] for table in tables]
    values = tables[0].values if len(tables) == 1 else np.concatenate([t.values for t in tables])
    edges = np.cumsum([0, *lengths])
    with team.current().together():
        known = options.known_scales(noise, values.shape[1]) if not isinstance(noise, str) else None
    blocks = ColumnBlocks(values, edges, known)
    p = blocks.p
    varying = (blocks.scales > 0).sum(axis=1).tolist()
    grids = [rule.grid(n, p, count) for n, count in zip(lengths, varying, strict=True)]
    sums = LevelSums(blocks, grids)
    testing = sums.table([rule.testing(n, grid) for n, grid in zip(lengths, grids, strict=True)])
    locating = None if rule.locate is None else sums.table([rule.locating(g) for g in grids])
    scorer = Scorer(sums, testing, locating, rule.scan is Scan.MIDPOINT, search)

    estimates: dict[int, int] = {}
    if rule.scan is Scan.SINGLE:
        best = scorer.locate(next(rule.scan.layers(edges)))
        estimates = dict(zip(best.start.tolist(), (best.split - best.start).tolist(), strict=True))
        changes = best[best.score > 0]
    else:
        changes = _search(scorer, rule, edges, refine)
    paper = sums.table([grid.penalties for grid in grids], fill=0)
    levels, columns = explain(changes, sums, testing, paper)
    bounds = segment_bounds(edges, changes.split)
    means, costs = fit_segments(blocks, bounds, sums.series_at(bounds[:-1]))

    noise_setting = noise if isinstance(noise, str) else "known"
    settings = rule.settings() | {"noise": noise_setting, "refine": refine, "search": search}
    settings |= {"single": rule.scan is Scan.SINGLE, "midpoint": rule.scan is Scan.MIDPOINT}
    firsts = np.searchsorted(changes.split, edges).tolist()

    def result(series: int) -> Result:
        table, grid, offset = tables[series], grids[series], int(edges[series])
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
            settings=settings,
            approximations=(MAY_MISS,) * (search != "full"),
            notes=left_out_note(varying[series], p),
            details=details,
            **located_in(table, points),
        )

    return [result(series) for series in range(len(tables))]


def _search(scorer: Scorer, rule: Threshold, edges: Ints, refine: bool) -> Splits:
    layer_count = rule.scan.layer_count(int(np.diff(edges).max()))
    with progress_bar("esac", rule.progress) as advance:

        def layers() -> Iterator[Intervals]:
            for layer in rule.scan.layers(edges):
                yield layer
                advance(1 / layer_count)

        rows_per_round = min(ROWS_PER_ROUND, CELLS_PER_ROUND // scorer.sums.blocks.p)
        changes = narrowest_first(layers(), scorer.screen, scorer.confirm, rows_per_round)
        every_split = replace(scorer, search="full")  # two passes over the rows at most
        return refine_changes(changes, edges, every_split.locate) if refine else changes
