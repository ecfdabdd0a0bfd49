"""Descriptions of a study's parts that are the same in every process, and differ if they do."""

import dataclasses
import hashlib
import inspect
from collections.abc import Hashable, Mapping
from functools import partial
from types import CodeType
from typing import Any

import jax
import numpy as np

DEEPEST = 8
LIBRARIES = "jaxcpd", "jax", "numpy"


def fingerprint(value: Any, depth: int = 0) -> Any:
    """Return JSON-ready data. A user's function counts by its code and the values it refers to."""

    def of(item: Any) -> Any:
        return fingerprint(item, depth + 1)

    if value is None or isinstance(value, str | bool | int | float):
        return repr(value)
    if depth > DEEPEST:
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): of(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return list(map(of, value))
    if isinstance(value, partial):
        return of([value.func, value.args, value.keywords])
    if isinstance(value, CodeType):
        return [hashlib.sha256(value.co_code).hexdigest(), value.co_names, of(value.co_consts)]
    if inspect.isfunction(value) and not _is_library(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = {name: value.__globals__.get(name) for name in value.__code__.co_names}
        # Lists, dicts and arrays may be the function's scratch space, which changes as it runs.
        used = [x for x in (*cells, *named.values()) if not isinstance(x, list | dict | np.ndarray)]
        return of([value.__code__, value.__defaults__, value.__kwdefaults__, used])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        pairs = {f.name: (getattr(value, f.name), f.default) for f in dataclasses.fields(value)}
        changed = {name: of(x) for name, (x, default) in pairs.items() if of(x) != of(default)}
        return [type(value).__name__, changed]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    return getattr(value, "__name__", type(value).__name__)


def whole_state(value: Any, depth: int = 0) -> Hashable:
    """Return a key that is equal to an earlier one only if the value would act as it did then.

    Whatever could have changed unseen, as an object or a module of the user's, equals nothing.
    """

    def of(*items: Any) -> tuple[Hashable, ...]:
        return tuple(whole_state(item, depth + 1) for item in items)

    if value is None or isinstance(value, str | bool | int | float | np.generic):
        return repr(value)
    if depth > DEEPEST:
        return object()
    if isinstance(value, tuple | list | dict):
        return type(value), of(*(value.items() if isinstance(value, dict) else value))
    if isinstance(value, partial):
        return of(value.func, value.args, value.keywords)
    if inspect.isfunction(value) and not _is_library(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return value.__code__, of(value.__defaults__, value.__kwdefaults__, *cells, *named)
    if inspect.ismodule(value):
        return value if value.__name__.partition(".")[0] in LIBRARIES else object()
    if dataclasses.is_dataclass(value) and _is_library(value):
        return value if isinstance(value, type) else (type(value), of(vars(value)))
    return value if inspect.isfunction(value) else object()


def _names_in(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names_in(nested))]


def is_library_alone(value: Any) -> bool:
    """Whether no code of the user's is involved, so that the fingerprint tells everything."""
    if isinstance(value, partial):
        return all(map(is_library_alone, [value.func, *value.args, *value.keywords.values()]))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _is_library(value) and all(map(is_library_alone, vars(value).values()))
    return not callable(value) or (inspect.isfunction(value) and _is_library(value))


def _is_library(function: Any) -> bool:
    """A library's function counts by its name, so that a checkpoint outlives an upgrade."""
    return (function.__module__ or "").partition(".")[0] in LIBRARIES
