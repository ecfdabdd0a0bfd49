"""`batch`: one method on many series, which share their device calls."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxcpd.inputs import options as checks
from jaxcpd.methods.binseg import binseg, binseg_together
from jaxcpd.methods.door import enter_all
from jaxcpd.methods.esac import esac, esac_together
from jaxcpd.methods.mxpbf import mxpbf, mxpbf_together
from jaxcpd.methods.pelt import pelt, pelt_together
from jaxcpd.result.core import Result
from jaxcpd.runtime import team
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.runtime.threads import among_devices, thread_count

TOGETHER: dict[Any, Any] = {
    esac: esac_together,
    pelt: pelt_together,
    binseg: binseg_together,
    mxpbf: mxpbf_together,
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
    crew = team.current() if devices is None else team.Team.of(devices)
    with crew.together():
        if not callable(method):
            raise ValueError(f"method must be a function, such as jaxcpd.esac; got {method!r}.")
        Xs = _listed("Xs", Xs)
        ys = [None] * len(Xs) if ys is None else _listed("ys", ys)
        if len(Xs) != len(ys):
            raise ValueError(
                f"Xs has {len(Xs)} series and ys has {len(ys)}. Give one y for each X."
            )
    if len(set(crew.gather(len(Xs)))) > 1:
        raise ValueError(
            "The processes have different numbers of series. Pass all of them to each."
        )
    run = _runner(method, options, any(y is not None for y in ys))
    with (
        team.using(crew),
        progress_bar("batch", checks.optional_flag("progress", progress)) as advance,
    ):

        def of_chunk(chunk: slice) -> list[Result]:
            results = run(Xs[chunk], ys[chunk], [f"Xs[{i}]" for i in range(len(Xs))[chunk]])
            advance(crew.size * len(results) / len(Xs))
            return results

        workers = crew.size * max(len(crew.everyone) // crew.size, len(crew.local), 1)
        chunks = list(_chunks(Xs, workers if devices is not None else thread_count()))
        return [result for results in among_devices(of_chunk, chunks) for result in results]


def _runner(method: Any, options: dict[str, Any], has_y: bool) -> Callable[..., list[Any]]:
    while isinstance(method, partial) and not method.args:
        method, options = method.func, method.keywords | options
    if not inspect.isfunction(method) or method not in TOGETHER:
        return lambda Xs, ys, names: [
            method(X, **options) if y is None else method(X, y, **options)
            for X, y in zip(Xs, ys, strict=True)
        ]
    bound = inspect.signature(method).bind(None, *[None] * has_y, **options)
    bound.apply_defaults()
    given = {k: v for k, v in bound.arguments.items() if k not in ("X", "y", "devices")}
    given["progress"] = False
    return partial(enter_all, TOGETHER[method], **given)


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


def _chunks(Xs: Sequence[Any], workers: int) -> Iterator[slice]:
    """Bound the memory of a chunk, and leave work for every worker."""
    sizes = [
        int(np.prod(X.shape)) if hasattr(X, "shape") else len(X) if hasattr(X, "__len__") else 1
        for X in Xs
    ]
    limit, first, cells = min(CELLS_PER_CHUNK, sum(sizes) / workers), 0, 0
    for index, size in enumerate(sizes, 1):
        cells += size
        if cells >= limit or index == len(sizes):
            yield slice(first, index)
            first, cells = index, 0
