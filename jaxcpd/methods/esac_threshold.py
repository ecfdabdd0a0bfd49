"""From `esac`'s `threshold` option to a penalty for each level."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inputs import options
from jaxcpd.methods.calibrate import Calibration, calibrate
from jaxcpd.models.sparse_mean.null_law import auto_penalties
from jaxcpd.models.sparse_mean.scan import Scan
from jaxcpd.runtime import team
from jaxcpd.stats.sparsity import SparsityGrid, sparsity_grid

NAMED = ("auto", "paper", "simulate")

_remembered_calibration = lru_cache(maxsize=64)(calibrate)


@dataclass(frozen=True)
class Threshold:
    """The checked options that decide the penalties."""

    test: Any
    locate: Any
    false_alarm: float
    scan: Scan
    known_noise: bool
    seed: int
    progress: bool | None

    def __post_init__(self) -> None:
        if not isinstance(self.test, Calibration) and np.ndim(self.test) == 0:
            options.choice("threshold", self.test, NAMED, "a calibration, or a penalty per level")
        if self.locate is not None and np.ndim(self.locate) == 0:
            options.choice("locate", self.locate, ["paper"], "a penalty per level")

    def grid(self, n: int, p: int, varying: int) -> SparsityGrid:
        """Return the levels. Constant columns count only if the penalties were made for p."""
        made_for_p = not isinstance(self.test, str) or np.ndim(self.locate) > 0
        return sparsity_grid(n, p if made_for_p else max(varying, 1))

    def testing(self, n: int, grid: SparsityGrid) -> Floats:
        p = int(grid.sparsities[0])
        if isinstance(self.test, Calibration):
            self._require_match(self.test, n, p)
            return _given("threshold", self.test.penalties, grid)
        if not isinstance(self.test, str) or self.test == "paper":
            return _given("threshold", self.test, grid)
        if self.test == "auto":
            return auto_penalties(n, p, self.false_alarm, self.scan, self.known_noise)
        draws = max(1000, math.ceil(3 / self.false_alarm))
        how = {"false_alarm": self.false_alarm, "draws": draws, "seed": self.seed, **self._flags()}
        return _remembered_calibration(
            n, p, devices=team.current().everyone or None, progress=self.progress, **how
        ).penalties

    def locating(self, grid: SparsityGrid) -> Floats:
        return _given("locate", self.locate, grid)

    def settings(self) -> dict[str, Any]:
        """Return what a Result records of these options."""
        name = self.test if isinstance(self.test, str) else "given"
        recorded: dict[str, Any] = {"threshold": name}
        if isinstance(self.test, Calibration):
            stored = {key: getattr(self.test, key) for key in ("false_alarm", "draws", "seed")}
            recorded = {"threshold": "calibration", **stored}
        elif name == "auto":
            recorded["false_alarm"] = self.false_alarm
        elif name == "simulate":
            recorded |= {"false_alarm": self.false_alarm, "seed": self.seed}
        if self.locate is not None:
            recorded["locate"] = np.asarray(self.locate).tolist()
        return recorded

    def _flags(self) -> dict[str, Any]:
        single, midpoint = self.scan is Scan.SINGLE, self.scan is Scan.MIDPOINT
        return {"single": single, "midpoint": midpoint, "known_noise": self.known_noise}

    def _require_match(self, calibration: Calibration, n: int, p: int) -> None:
        needed = {"n": n, "p": p, **self._flags()}
        for name, value in needed.items():
            if getattr(calibration, name) != value:
                flags = "".join(f", {flag}=True" for flag, on in self._flags().items() if on)
                raise ValueError(
                    f"threshold was calibrated for {name}={getattr(calibration, name)}, but this "
                    f"call has {name}={value}. Use calibrate({n}, {p}{flags})."
                )


def _given(name: str, value: Any, grid: SparsityGrid) -> Floats:
    if isinstance(value, str):
        return grid.penalties
    penalties = options.vector(name, value, len(grid.cuts), "sparsity level")
    if (penalties < 0).any():
        raise ValueError(f"{name} must have no negative penalty; got {penalties.tolist()}.")
    return penalties
