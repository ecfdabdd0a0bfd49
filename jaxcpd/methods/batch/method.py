"""`batch`: one method on many series, which share their device calls."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any, Literal

import jax
import numpy as np

from jaxcpd.hints import Devices
from jaxcpd.inputs import options as checks
from jaxcpd.inputs.collection import Collection
from jaxcpd.inputs.stack import numbers_per_row
from jaxcpd.inputs.table import Resident, can_reside
from jaxcpd.methods.batch.job import Job
from jaxcpd.methods.batch.results import Results
from jaxcpd.runtime.devices import DeviceGroup
from jaxcpd.runtime.placement import Placement, place
from jaxcpd.runtime.progress import progress_bar
from jaxcpd.runtime.threads import in_parallel, thread_count

CELLS_PER_CHUNK = 1 << 19


def batch(
    method: Callable[..., Any],
    Xs: Any,
    ys: Any = None,
    *,
    errors: Literal["raise", "collect"] = "raise",
    devices: Devices = None,
    progress: bool | None = None,
    **options: Any,
) -> Results:
    """Return `method(X, y, **options)` for each series.

    With `detect`, `esac`, `pelt`, `binseg` and `mxpbf` the series share their calls. Any other
    function is called on one series at a time.

    Args:
        method: A method, or a `functools.partial` of one.
        Xs, ys: Series of any lengths, as a list, a dict or a pandas groupby; or an array with the
            series along the first axis. A JAX array's are analysed on the devices that hold them.
        errors: "raise" names the series at fault. "collect" goes on: that series' entry is None,
            and its row of `to_frame()` has the message.
        devices: A count or a list of JAX devices to share the series among. Across processes,
            each passes all the series and gets all the results.
        progress: Whether to show a progress bar; by default, on long work in a terminal.
        **options: The method's own.

    Returns:
        A list with a `Result` for each series, whose changes are those of single calls. Its
        `to_frame()` has a row for each series, with a q-value across the batch.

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
        Xs = Collection.of("Xs", [x for _, on_device in shards for x in on_device] or Xs)
        collects = checks.choice("errors", errors, ["raise", "collect"]) == "collect"
        job = Job.of(method, Xs, ys, options, collects)
    if len(set(group.gather(len(Xs)))) > 1:
        raise ValueError(
            "The processes have different numbers of series. Pass all of them to each."
        )
    shapes, settings = Xs.shapes(), job.settings
    if settings is not None:
        placement = settings.settled(placement, shapes)
    with progress_bar("batch", checks.optional_flag("progress", progress)) as advance:

        def of_chunk(chunk: range, placement: Placement) -> list[Any]:
            outcomes = job.outcomes(chunk, placement)
            advance(group.size * len(chunk) / len(Xs))
            return outcomes

        def of_part(part: range, placement: Placement) -> list[Any]:
            # A chunk may fill the device, or all the cores, by itself.
            in_turn = settings is not None and (placement.accelerated or settings.uses_all_cores)
            chunks = list(_chunks(part, shapes, placement, 1 if in_turn else thread_count()))
            if in_turn:
                return [result for chunk in chunks for result in of_chunk(chunk, placement)]
            return list(chain(*placement.among_devices(of_chunk, chunks)))

        if not shards:
            count = len(group.distributed or group.local) if devices is not None else 1
            parts = _ranges(np.diff(np.arange(count + 1) * len(Xs) // count))
            return Results(Xs.names, list(chain(*placement.among_devices(of_part, parts))))
        homes = [replace(placement, devices=DeviceGroup((device,))) for device, _ in shards]
        tasks = list(zip(_ranges([len(on_device) for _, on_device in shards]), homes, strict=True))
        of_devices = in_parallel(lambda task: of_part(*task), tasks, all_at_once=True)
        return Results(Xs.names, list(chain(*of_devices)))


def _shards(Xs: Any) -> list[tuple[Any, list[Resident]]]:
    """Return each device's series, if Xs is a JAX array. Series that are cut up are joined."""
    if not can_reside(Xs, (2, 3)):
        return []
    if Xs.sharding.shard_shape(Xs.shape)[1:] != Xs.shape[1:]:
        with jax.set_mesh(None), jax.enable_x64(True):
            Xs = jax.device_put(Xs, DeviceGroup.holding(Xs).first)
    shards = {shard.index[0].start or 0: shard for shard in reversed(Xs.addressable_shards)}
    arrays = [(shard.device, shard.data) for _, shard in sorted(shards.items())]
    return [(device, Resident.each_of(x)) for device, x in arrays]


def _ranges(counts: Iterable[int]) -> list[range]:
    return [range(*pair) for pair in pairwise([0, *np.cumsum(list(counts))])]


def _chunks(
    part: range, shapes: Sequence[Any], placement: Placement, threads: int
) -> Iterator[range]:
    """Bound the memory of a chunk. On a CPU, leave work for every thread."""
    if placement.accelerated:  # padding can make a chunk's rows and series half as many again
        of_shape = {x: 3 * x[0] * numbers_per_row(math.prod(x[1:])) for x in set(shapes)}
        sizes = [of_shape[shapes[i]] for i in part]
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
