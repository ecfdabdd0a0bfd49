"""`batch`: one method on many series, which share their device calls."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from operator import length_hint
from typing import Any

import jax
import numpy as np

from jaxcpd.hints import Devices
from jaxcpd.inputs import options as checks
from jaxcpd.inputs.stack import numbers_per_row
from jaxcpd.inputs.table import Resident, can_reside
from jaxcpd.methods.binseg import method as binseg
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.detect import method as detect
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.entry import Given, Run, Settings, run_all
from jaxcpd.methods.esac import method as esac
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.mxpbf import method as mxpbf
from jaxcpd.methods.mxpbf.method import MxpbfSettings
from jaxcpd.methods.pelt import method as pelt
from jaxcpd.methods.pelt.method import PeltSettings
from jaxcpd.methods.result import Result
from jaxcpd.runtime.devices import DeviceGroup, whole
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.runtime.threads import in_parallel, thread_count

# The methods that take a whole batch, each with its settings and its `run`.
SHARING: dict[Callable[..., Any], tuple[Callable[..., Settings], Run]] = {
    detect.detect: (DetectSettings, detect.run),
    esac.esac: (EsacSettings, esac.run),
    pelt.pelt: (PeltSettings, pelt.run),
    binseg.binseg: (BinsegSettings, binseg.run),
    mxpbf.mxpbf: (MxpbfSettings, mxpbf.run),
}
CELLS_PER_CHUNK = 1 << 19

Runner = Callable[..., list[Any]]  # from each `Given` by its name, and a placement


def batch(
    method: Callable[..., Any],
    Xs: Any,
    ys: Any = None,
    *,
    devices: Devices = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Return `method(X, y, **options)` for each series.

    With `detect`, `esac`, `pelt`, `binseg` and `mxpbf` the series share device calls. Any other
    function is called on one series at a time.

    Args:
        method: A method, or a `functools.partial` of one.
        Xs, ys: Lists of series, of any lengths, or arrays with the series along the first axis.
            A JAX array's series are analysed on the devices that hold them.
        devices: A count or a list of JAX devices to share the series among. Across processes,
            each passes all the series and gets all the results.
        progress: Whether to show a progress bar; by default, on long work in a terminal.
        **options: The method's own.

    Returns:
        A `Result` for each series, with the changes that single calls would find.

    >>> import jaxcpd as cpd
    >>> results = batch(cpd.esac, [[0] * 9 + [1] * 9, [5] * 12 + [2] * 20])
    >>> [result.change_points for result in results]
    [array([9]), array([12])]
    """
    placement = place(Xs, devices)
    group = placement.devices
    with group.sharing_errors():
        if not callable(method):
            raise ValueError(f"method must be a function, such as jaxcpd.esac; got {method!r}.")
        shards = _shards(Xs) if devices is None else []
        Xs = [x for _, on_device in shards for x in on_device] if shards else _listed("Xs", Xs)
        ys = [None] * len(Xs) if ys is None else _listed("ys", ys)
        if len(Xs) != len(ys):
            raise ValueError(
                f"Xs has {len(Xs)} series and ys has {len(ys)}. Give one y for each X."
            )
        method, options = _unwrapped(method, options)
        per_row = _per_row(method, options, len(Xs))
        settings, runner = _runner(method, options, any(y is not None for y in ys))
    if len(set(group.gather(len(Xs)))) > 1:
        raise ValueError(
            "The processes have different numbers of series. Pass all of them to each."
        )
    shapes = [getattr(X, "shape", None) or (length_hint(X, 1),) for X in Xs]
    if settings is not None:
        placement = settings.settled(placement, shapes)
    with progress_bar("batch", checks.optional_flag("progress", progress)) as advance:

        def of_chunk(chunk: range, placement: Placement) -> list[Result]:
            results = runner(
                {f"Xs[{i}]": Given(Xs[i], ys[i], *per_row[i]) for i in chunk}, placement=placement
            )
            advance(group.size * len(results) / len(Xs))
            return results

        def of_part(part: range, placement: Placement) -> list[Result]:
            # A chunk may fill the device, or all the cores, by itself.
            in_turn = settings is not None and (placement.accelerated or settings.uses_all_cores)
            chunks = list(_chunks(part, shapes, placement, 1 if in_turn else thread_count()))
            if in_turn:
                return [result for chunk in chunks for result in of_chunk(chunk, placement)]
            return list(chain(*placement.among_devices(of_chunk, chunks)))

        if not shards:
            count = len(group.distributed or group.local) if devices is not None else 1
            parts = _ranges(np.diff(np.arange(count + 1) * len(Xs) // count))
            return list(chain(*placement.among_devices(of_part, parts)))
        homes = [replace(placement, devices=DeviceGroup((device,))) for device, _ in shards]
        tasks = list(zip(_ranges([len(on_device) for _, on_device in shards]), homes, strict=True))
        return list(chain(*in_parallel(lambda task: of_part(*task), tasks)))


def _unwrapped(method: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    while isinstance(method, partial) and not method.args:
        method, options = method.func, method.keywords | options
    return method, options


def _per_row(method: Any, options: dict[str, Any], count: int) -> list[tuple[Any, ...]]:
    """Return each series' weights and offset, given once for all or for each in a list."""

    def each(name: str) -> list[Any]:
        given = options.get(name) if inspect.isfunction(method) and method in SHARING else None
        if given is None or np.isscalar(given) or np.ndim(next(iter(given), 0)) == 0:
            return [given] * count
        if len(given) != count:
            raise ValueError(f"Xs has {count} series and {name} has {len(given)}.")
        return list(given)

    return list(zip(each("weights"), each("offset"), strict=True))


def _runner(method: Any, options: dict[str, Any], has_y: bool) -> tuple[Settings | None, Runner]:
    if not inspect.isfunction(method) or method not in SHARING:
        return None, partial(_one_at_a_time, method, options)
    bound = inspect.signature(method).bind(None, *[None] * has_y, **options)
    bound.apply_defaults()
    given = {k: v for k, v in bound.arguments.items() if k not in (*Given._fields, "devices")}
    settings_type, run = SHARING[method]
    settings = settings_type(**given | {"progress": False})
    return settings, partial(run_all, run, settings=settings)


def _one_at_a_time(method: Any, options: dict[str, Any], data: Any, placement: Any) -> list[Any]:
    """The function finds its device as JAX's default one."""
    pairs = ((X.as_given() if isinstance(X, Resident) else X, y) for X, y, *_ in data.values())
    return [method(X, **options) if y is None else method(X, y, **options) for X, y in pairs]


def _shards(Xs: Any) -> list[tuple[Any, list[Resident]]]:
    """Return each device's series, if Xs is a JAX array. Series that are cut up are joined."""
    if not can_reside(Xs, (2, 3)):
        return []
    if Xs.sharding.shard_shape(Xs.shape)[1:] != Xs.shape[1:]:
        with jax.set_mesh(None), jax.enable_x64(True):
            Xs = jax.device_put(Xs, DeviceGroup.holding(Xs).first)
    shards = {shard.index[0].start or 0: shard for shard in reversed(Xs.addressable_shards)}
    arrays = [(shard.device, shard.data) for _, shard in sorted(shards.items())]
    return [(device, [Resident.of(x, i) for i in range(len(x))]) for device, x in arrays]


def _ranges(counts: Iterable[int]) -> list[range]:
    return [range(*pair) for pair in pairwise([0, *np.cumsum(list(counts))])]


def _listed(name: str, series: Any) -> list[Any]:
    if (
        hasattr(series, "columns")
        or getattr(series, "ndim", 2) < 2
        or not hasattr(series, "__iter__")
    ):
        raise ValueError(
            f"{name} must be a list of series, or an array with one along its first axis."
        )
    series = whole(series) if isinstance(series, jax.Array) else series
    return list(np.asarray(series) if hasattr(series, "ndim") else series)


def _chunks(
    part: range, shapes: Sequence[Any], placement: Placement, threads: int
) -> Iterator[range]:
    """Bound the memory of a chunk. On a CPU, leave work for every thread."""
    if placement.accelerated:  # padding can make a chunk's rows and series half as many again
        sizes = [3 * shapes[i][0] * numbers_per_row(math.prod(shapes[i][1:])) for i in part]
        mean = max(sum(sizes), 1) / max(len(part), 1)
        limit = mean * placement.tile(len(part), mean)
    else:
        sizes = [math.prod(shapes[i]) for i in part]
        limit = min(CELLS_PER_CHUNK, sum(sizes) / threads)
    first, cells = part.start, 0
    for index, size in zip(part, sizes, strict=True):
        cells += size
        if cells >= limit or index == part[-1]:
            yield range(first, index + 1)
            first, cells = index + 1, 0
