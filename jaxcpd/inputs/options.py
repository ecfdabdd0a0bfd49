"""Checks on options. Each returns the value as a plain Python object."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats, Ints
from jaxcpd.messages import Option, worded


def choice(name: str, value: Any, allowed: Collection[str], other: str = "") -> str:
    """Require one of the `allowed` words; `other` describes what else the caller accepts."""
    if isinstance(value, str) and value in allowed:
        return value
    listed = ", ".join(map(repr, allowed)) + (f", or {other}" if other else "")
    close = get_close_matches(value.lower(), allowed, n=1) if isinstance(value, str) else []
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(worded("{} must be one of {}; got {!r}.{}", Option(name), listed, value, hint))


def flag(name: str, value: Any) -> bool:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(worded("{} must be True or False; got {!r}.", Option(name), value))
    return bool(value)


def optional_flag(name: str, value: Any) -> bool | None:
    """Require True, False or None."""
    return None if value is None else flag(name, value)


def integer(name: str, value: Any, least: int) -> int:
    """Require a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(
            worded(
                "{} must be a whole number of at least {}; got {!r}.", Option(name), least, value
            )
        )
    return int(value)


def optional_integer(name: str, value: Any, least: int) -> int | None:
    return None if value is None else integer(name, value, least)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Require a finite number from `least` to `most`."""
    if not (_is_finite_number(value) and least <= value <= most):
        limits = [f"at least {least:g}"] * (least > -math.inf)
        limits += [f"at most {most:g}"] * (most < math.inf)
        wanted = ", ".join(["a finite number", *limits])
        raise ValueError(worded("{} must be {}; got {!r}.", Option(name), wanted, value))
    return float(value)


def positive(name: str, value: Any) -> float:
    """Require a finite number above zero."""
    if not (_is_finite_number(value) and value > 0):
        raise ValueError(
            worded("{} must be a finite number above 0; got {!r}.", Option(name), value)
        )
    return float(value)


def optional_positive(name: str, value: Any) -> float | None:
    return None if value is None else positive(name, value)


def probability(name: str, value: Any) -> float:
    """Require a number strictly between 0 and 1."""
    if not (_is_finite_number(value) and 0 < value < 1):
        raise ValueError(
            worded("{} must be above 0 and below 1, such as 0.01; got {!r}.", Option(name), value)
        )
    return float(value)


def enough_draws(draws: int, level: float) -> None:
    if draws < (fewest := math.ceil(1 / level - 1 - 1e-9)):
        raise ValueError(
            worded(
                "{draws=} cannot show a false-alarm level of {:g}. Use at least {} draws, "
                "or a larger {false_alarm}.",
                level,
                fewest,
                draws=draws,
            )
        )


def vector(name: str, value: Any, length: int, each: str) -> Floats:
    """Require `length` finite numbers, one for `each`."""
    try:
        values = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            worded("{} must be numbers, one for each {}; got {!r}.", Option(name), each, value)
        ) from None
    if values.shape != (length,):
        raise ValueError(
            worded(
                "{} must have {} numbers, one for each {}; got shape {}.",
                Option(name),
                length,
                each,
                values.shape,
            )
        )
    if not np.isfinite(values).all():
        at = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(
            worded("{} must be finite; got {} for {} {}.", Option(name), values[at], each, at)
        )
    return values


def known_scales(value: Any, columns: int) -> Floats:
    """Require the noise's standard deviation: one for all columns, or one for each."""
    each = np.full(columns, value) if np.ndim(value) == 0 and _is_finite_number(value) else value
    scales = vector("noise", each, columns, "column")
    if (scales <= 0).any():
        at = np.flatnonzero(scales <= 0)[0]
        raise ValueError(worded("{noise} must be above 0; got {:g} for column {}.", scales[at], at))
    return scales


def noise(value: Any, named: Collection[str]) -> Any:
    """Require one of the `named` estimates or known values, which become hashable."""
    if isinstance(value, str):
        return choice("noise", value, named, "the known scales")
    if np.ndim(value) == 0:
        return positive("noise", value)
    return tuple(tuple(row) if isinstance(row, list) else row for row in np.asarray(value).tolist())


def orders(value: Any, names: str) -> tuple[int, ...]:
    """Require a model's orders, as many as there are `names`."""
    if np.ndim(value) != 1 or len(value) != len(names.split(",")):
        raise ValueError(worded("{order} must be ({}); got {!r}.", names, value))
    return tuple(integer("order", part, 0) for part in value)


def bounds(value: Any, shape: tuple[int, ...], default: float) -> Floats:
    """Require a bound for all parameters, or one for each. None means the `default`."""
    try:
        values = np.broadcast_to(np.asarray(default if value is None else value, np.float64), shape)
    except (TypeError, ValueError):
        raise ValueError(
            f"A bound must be a number or have shape {shape}; got {value!r:.60}."
        ) from None
    if np.isnan(values).any():
        raise ValueError("A bound is NaN. Use None or an infinity for no bound.")
    return values.ravel()


def change_points(name: str, value: Any, n: int | None) -> Ints:
    """Require change points of a series of `n` rows, or a result. Return them sorted."""
    value = getattr(value, "change_points", value)
    points = np.asarray(sorted(value) if isinstance(value, set | frozenset) else value)
    if points.ndim != 1 or points.dtype.kind not in "iuf" or (points != points.round()).any():
        raise ValueError(
            worded("{} must be a list of whole row numbers; got {!r:.60}.", Option(name), value)
        )
    if (outside := (points < 1) | (points >= (math.inf if n is None else n))).any():
        allowed = "at least 1" if n is None else f"from 1 to {n - 1}"
        raise ValueError(
            worded(
                "{} has {}, but a change point is the first row of a new segment, {}. Leave "
                "out the ends of the series.",
                Option(name),
                points[outside][0],
                allowed,
            )
        )
    return np.unique(points).astype(np.int64)


def _is_finite_number(value: Any) -> bool:
    if getattr(value, "shape", None) == ():  # a NumPy or JAX scalar
        value = value.item()
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
