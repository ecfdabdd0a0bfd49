"""A study's samples: one at a time from a seed, or a whole chunk on the device from keys."""

import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcpd.inputs.stack import numbers_per_row
from jaxcpd.runtime.keys import draw_keys, seed_words
from jaxcpd.runtime.placement import Placement
from jaxcpd.simulate.sample import Sample
from jaxcpd.studies.fingerprint import whole_state

CHUNK_BYTES = 32e6
LARGEST_CHUNK = 256
LARGEST_KEYED_CHUNK = 1 << 12


class Chunk(NamedTuple):
    Xs: Any  # a list, or a JAX array with the series along its first axis
    ys: Any
    change_points: Sequence[Any]
    lengths: Sequence[int]

    def on_host(self, change_points: Sequence[Any]) -> list[Sample]:
        """Return each sample, with these checked change points."""
        Xs, ys = (np.asarray(x) if isinstance(x, jax.Array) else x for x in (self.Xs, self.ys))
        return list(map(Sample, Xs, [None] * len(Xs) if ys is None else ys, change_points))


Design: TypeAlias = "SeededDesign | KeyedDesign"


def design_of(function: Callable[..., Any], seed: int, is_double: bool = False) -> Design:
    """A function that takes both, as the generators do, is given the seed."""
    try:
        takes = inspect.signature(function).parameters
    except ValueError:  # a built-in
        return SeededDesign(function, seed)
    is_keyed = "key" in takes and "seed" not in takes
    return KeyedDesign(function, seed, is_double) if is_keyed else SeededDesign(function, seed)


class SeededDesign:
    def __init__(self, function: Callable[..., Any], seed: int) -> None:
        self.function, self.seed, self.cells = function, seed, 1

    def summary(self, replication: int) -> list[Any]:
        """Return a sample's size, and a check on its values that rounding does not disturb."""
        X, _, points = self._sample(replication)
        self.cells = np.size(X)
        return [self.cells, f"{np.nansum(np.abs(np.asarray(X))):.7g}", np.asarray(points).tolist()]

    def seed_of(self, replication: int) -> int:
        return int(np.random.SeedSequence([self.seed, replication]).generate_state(1)[0])

    def chunk_size(self, placement: Placement) -> int:
        room = placement.memory.allowance(8 * CHUNK_BYTES) / 8
        return int(np.clip(room // (8 * self.cells), 1, LARGEST_CHUNK))

    def draw(self, replications: Sequence[int]) -> Chunk:
        Xs, ys, points = zip(*map(self._sample, replications), strict=True)
        return Chunk(Xs, ys, points, list(map(len, Xs)))

    def _sample(self, replication: int) -> Sample:
        return _as_sample(self.function(seed=self.seed_of(replication)))


class KeyedDesign:
    """JAX draws other numbers with x64, so that is set here and not left to the caller."""

    def __init__(self, function: Callable[..., Any], seed: int, is_double: bool) -> None:
        self.seed, self.words, self.is_double = seed, seed_words(seed), is_double
        self.drawn = _compiled(Source(function, whole_state(function)))
        with jax.enable_x64(is_double):
            self.shape = self.drawn.eval_shape(self.words, np.zeros(1, np.int32)).X.shape[1:]

    def summary(self, replication: int) -> list[Any]:
        return [math.prod(self.shape), "keyed"]

    def seed_of(self, replication: int) -> int:
        """A key is that of the study's seed, with the replication folded in."""
        return self.seed

    def chunk_size(self, placement: Placement) -> int:
        numbers = 3 * self.shape[0] * numbers_per_row(math.prod(self.shape[1:]))
        return placement.tile(LARGEST_KEYED_CHUNK, numbers)

    def draw(self, replications: Sequence[int]) -> Chunk:
        with jax.enable_x64(self.is_double):
            Xs, ys, points = self.drawn(self.words, np.array(replications, np.int32))
        return Chunk(Xs, ys, list(np.asarray(points)), [self.shape[0]] * len(replications))


@dataclass(frozen=True)
class Source:
    function: Callable[..., Any] = field(compare=False)
    state: Hashable


@lru_cache(maxsize=64)
def _compiled(source: Source) -> Any:
    """A later study reuses the compiled draws, if nothing that the function reads has changed."""

    def sample(key: Array) -> Sample:
        X, y, points = _as_sample(source.function(key=key))
        return Sample(X, y, jnp.asarray(points))

    return jax.jit(lambda words, numbers: jax.vmap(sample)(draw_keys(words, numbers)))


def _as_sample(made: Any) -> Sample:
    if not isinstance(made, tuple) or len(made) not in (2, 3):
        raise ValueError("design must return (X, y, change_points), or (X, change_points).")
    return Sample(made[0], made[1] if len(made) == 3 else None, made[-1])
