"""What a batch does to each chunk of its series, and how it finds the series that raise errors."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxcpd.inputs.collection import Collection
from jaxcpd.inputs.table import Part, Resident, Series
from jaxcpd.methods.batch.results import Failure
from jaxcpd.methods.binseg import method as binseg
from jaxcpd.methods.binseg.method import BinsegSettings
from jaxcpd.methods.detect import method as detect
from jaxcpd.methods.detect.settings import DetectSettings
from jaxcpd.methods.entry import Given, Run, Settings, admitted, can_stay, run_all
from jaxcpd.methods.esac import method as esac
from jaxcpd.methods.esac.settings import EsacSettings
from jaxcpd.methods.mxpbf import method as mxpbf
from jaxcpd.methods.mxpbf.method import MxpbfSettings
from jaxcpd.methods.pelt import method as pelt
from jaxcpd.methods.pelt.method import PeltSettings
from jaxcpd.runtime.placement import Placement

# The methods that take a whole batch, each with its settings and its `run`.
SHARING: dict[Callable[..., Any], tuple[Callable[..., Settings], Run]] = {
    detect.detect: (DetectSettings, detect.run),
    esac.esac: (EsacSettings, esac.run),
    pelt.pelt: (PeltSettings, pelt.run),
    binseg.binseg: (BinsegSettings, binseg.run),
    mxpbf.mxpbf: (MxpbfSettings, mxpbf.run),
}


@dataclass(frozen=True)
class Job:
    method: Callable[..., Any]
    options: dict[str, Any]
    settings: Settings | None  # None unless the series share their calls
    Xs: Collection
    others: list[tuple[Any, Any, Any]]  # each series' y, weights and offset
    collects_errors: bool

    @staticmethod
    def of(
        method: Any, Xs: Collection, ys: Any, options: dict[str, Any], collects_errors: bool
    ) -> "Job":
        ys = [None] * len(Xs) if ys is None else Xs.matched("ys", ys)
        while isinstance(method, partial) and not method.args:
            method, options = method.func, method.keywords | options
        settings, per_row = None, {}
        if inspect.isfunction(method) and method in SHARING:
            settings = _settings_of(method, options, any(y is not None for y in ys))
            per_row = options
        weights, offsets = (_for_each(Xs, name, per_row.get(name)) for name in Given._fields[2:])
        others = list(zip(ys, weights, offsets, strict=True))
        return Job(method, options, settings, Xs, others, collects_errors)

    def outcomes(self, chunk: range, placement: Placement) -> list[Any]:
        """Return each series' result, or its `Failure`."""
        if (settings := self.settings) is None:
            return [self._attempted(index, self._alone) for index in chunk]
        run = partial(run_all, SHARING[self.method][1], settings=settings, placement=placement)
        first = self.Xs.series[chunk.start]
        stays = isinstance(first, Resident) and can_stay(first.shape, settings, placement)
        tables = self.Xs.left_on_device(chunk) if stays else self.Xs.checked_at_once(chunk)

        def checked(index: int) -> Series:
            X = self.Xs.series[index] if tables is None else tables[index - chunk.start]
            y, weights, offset = self.others[index]
            if tables is not None and y is None and weights is None and offset is None:
                return Series(X)
            passed = Given(X, y, weights, offset)
            return admitted(self.Xs.title(index), passed, settings, placement).private()

        outcomes = {index: self._attempted(index, checked) for index in chunk}
        sound = {index: x for index, x in outcomes.items() if not isinstance(x, Failure)}
        results = self._together(run, list(sound), list(sound.values())) if sound else []
        return list((outcomes | dict(zip(sound, results, strict=True))).values())

    def _together(
        self, run: Callable[..., list[Any]], indices: Sequence[int], batch: Sequence[Series]
    ) -> list[Any]:
        """Run the series at once. If that raises, halve them until the one at fault is alone."""
        if len(batch) == 1:
            return [self._attempted(indices[0], lambda _: run(batch)[0])]
        try:
            return run(batch)
        except CancelledError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
        halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
        outcomes = [x for half in halves for x in self._together(run, indices[half], batch[half])]
        if not any(isinstance(outcome, Failure) for outcome in outcomes):
            message = f"Sound series failed together, so they were run in smaller groups. {cause}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        return outcomes

    def _alone(self, index: int) -> Any:
        """The function finds its device as JAX's default one."""
        data = self.Xs.series[index], self.others[index][0]
        X, y = (x.as_given() if isinstance(x, Resident | Part) else x for x in data)
        return self.method(X, **self.options) if y is None else self.method(X, y, **self.options)

    def _attempted(self, index: int, step: Callable[[int], Any]) -> Any:
        try:
            return step(index)
        except CancelledError:
            raise
        except Exception as error:
            if not self.collects_errors:
                _name_in(error, self.Xs.title(index))
                raise
            is_plain = type(error) is ValueError
            return Failure(str(error) if is_plain else f"{type(error).__name__}: {error}")


def _settings_of(method: Any, options: dict[str, Any], has_y: bool) -> Settings:
    bound = inspect.signature(method).bind(None, *[None] * has_y, **options)
    bound.apply_defaults()
    given = {k: v for k, v in bound.arguments.items() if k not in (*Given._fields, "devices")}
    return SHARING[method][0](**given | {"progress": False})


def _for_each(Xs: Collection, name: str, given: Any) -> list[Any]:
    """Return each series' weights or offset, which are given once for all or for each."""
    is_keyed = isinstance(given, Mapping) or hasattr(given, "ngroups")
    is_shared = not is_keyed and (
        given is None or np.isscalar(given) or np.ndim(next(iter(given), 0)) == 0
    )
    return [given] * len(Xs) if is_shared else Xs.matched(name, given)


def _name_in(error: Exception, title: str) -> None:
    """Have the error say which series raised it, unless it does already."""
    if title[1:] in str(error):  # so does one about that series' y
        return
    if type(error) is ValueError and len(error.args) == 1:
        error.args = (f"{title}: {error}",)
    else:
        error.add_note(f"{title} raised this.")
