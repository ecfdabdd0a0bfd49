"""`batch`: one method on many series, which share their device calls."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np

from jaxcpd.inputs import options as checks
from jaxcpd.methods.binseg import method as binseg
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.entry import Run, Settings, run_all
from jaxcpd.methods.esac import method as esac
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.mxpbf import method as mxpbf
from jaxcpd.methods.mxpbf.method import MxpbfSettings
from jaxcpd.methods.pelt import method as pelt
from jaxcpd.methods.pelt.method import PeltSettings
from jaxcpd.methods.result import Result
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.runtime.threads import thread_count

# The methods whose series share device calls, each with its settings and its `run`.
SHARING: dict[Callable[..., Any], tuple[Callable[..., Settings], Run]] = {
    esac.esac: (EsacSettings, esac.run),
    pelt.pelt: (PeltSettings, pelt.run),
    binseg.binseg: (BinsegSettings, binseg.run),
    mxpbf.mxpbf: (MxpbfSettings, mxpbf.run),
}
CELLS_PER_CHUNK = 1 << 19


def batch(
    method: Callable[..., Any],
    Xs: Any,
    ys: Any = None,
    *,
    devices: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Return `method(X, y, **options)` for each series.

    With `esac`, `pelt`, `binseg` and `mxpbf` the series share device calls. Any other function is
    called on one series at a time.

    Args:
        method: A method, or a `functools.partial` of one.
        Xs, ys: Lists of series, of any lengths, or arrays with the series along the first axis.
        devices: A count or a list of JAX devices to share the series among. Across processes,
            each passes all the series and gets all the results.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    >>> import jaxcpd as cpd
    >>> results = batch(cpd.esac, [[0] * 9 + [1] * 9, [5] * 12 + [2] * 20])
    >>> [result.change_points for result in results]
    [array([9]), array([12])]
    """
    placement = place(devices=devices)
    group = placement.devices
    with group.sharing_errors():
        if not callable(method):
            raise ValueError(f"method must be a function, such as jaxcpd.esac; got {method!r}.")
        Xs = _listed("Xs", Xs)
        ys = [None] * len(Xs) if ys is None else _listed("ys", ys)
        if len(Xs) != len(ys):
            raise ValueError(
                f"Xs has {len(Xs)} series and ys has {len(ys)}. Give one y for each X."
            )
        runner = _runner(method, options, any(y is not None for y in ys))
    if len(set(group.gather(len(Xs)))) > 1:
        raise ValueError(
            "The processes have different numbers of series. Pass all of them to each."
        )
    with progress_bar("batch", checks.optional_flag("progress", progress)) as advance:

        def of_chunk(chunk: range, placement: Placement) -> list[Result]:
            results = runner({f"Xs[{i}]": (Xs[i], ys[i]) for i in chunk}, placement=placement)
            advance(group.size * len(results) / len(Xs))
            return results

        workers = group.size * max(len(group.distributed) // group.size, len(group.local), 1)
        chunks = list(_chunks(Xs, workers if devices is not None else thread_count()))
        return [r for results in placement.among_devices(of_chunk, chunks) for r in results]


def _runner(method: Any, options: dict[str, Any], has_y: bool) -> Callable[..., list[Any]]:
    while isinstance(method, partial) and not method.args:
        method, options = method.func, method.keywords | options
    if not inspect.isfunction(method) or method not in SHARING:
        return lambda data, placement: [
            method(X, **options) if y is None else method(X, y, **options) for X, y in data.values()
        ]
    bound = inspect.signature(method).bind(None, *[None] * has_y, **options)
    bound.apply_defaults()
    given = {k: v for k, v in bound.arguments.items() if k not in ("X", "y", "devices")}
    settings_type, run = SHARING[method]
    return partial(run_all, run, settings=settings_type(**given | {"progress": False}))


def _listed(name: str, series: Any) -> list[Any]:
    if (
        hasattr(series, "columns")
        or getattr(series, "ndim", 2) < 2
        or not hasattr(series, "__iter__")
    ):
        raise ValueError(
            f"{name} must be a list of series, or an array with one along its first axis."
        )
    return list(np.asarray(series) if hasattr(series, "ndim") else series)


def _chunks(Xs: Sequence[Any], workers: int) -> Iterator[range]:
    """Bound the memory of a chunk, and leave work for every worker."""
    shapes = (X.shape if hasattr(X, "shape") else length_hint(X, 1) for X in Xs)
    sizes = [int(np.prod(shape)) for shape in shapes]
    limit, first, cells = min(CELLS_PER_CHUNK, sum(sizes) / workers), 0, 0
    for index, size in enumerate(sizes, 1):
        cells += size
        if cells >= limit or index == len(sizes):
            yield range(first, index)
            first, cells = index, 0
