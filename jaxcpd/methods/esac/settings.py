"""`esac`'s options, and the penalty for each level that follows from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcpd.arrays import Floats
from jaxcpd.inference.esac_penalties import auto_penalties
from jaxcpd.inputs import options
from jaxcpd.messages import worded
from jaxcpd.methods.entry import Settings
from jaxcpd.methods.esac.calibration import Calibration
from jaxcpd.methods.esac.simulation import NullModel, simulated_penalties
from jaxcpd.runtime.placement import Placement
from jaxcpd.search.esac_intervals import Scan
from jaxcpd.search.optimistic import SEARCHES
from jaxcpd.stats.esac import SparsityGrid, sparsity_grid

NAMED = ("auto", "paper", "simulate")

_remembered_penalties = lru_cache(maxsize=64)(simulated_penalties)


@dataclass(frozen=True, kw_only=True)
class EsacSettings(Settings):
    false_alarm: float = 0.01
    threshold: str | Calibration | Sequence[float] = "auto"
    noise: Any = "mad"
    refine: bool = True
    single: bool = False
    midpoint: bool = False
    search: str = "full"
    locate: str | Sequence[float] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        scan = Scan.from_options(self.single, self.midpoint)
        vars(self).update(
            false_alarm=options.probability("false_alarm", self.false_alarm),
            refine=options.flag("refine", self.refine),
            single=scan is Scan.SINGLE,
            midpoint=scan is Scan.MIDPOINT,
            seed=options.integer("seed", self.seed, 0),
        )
        if options.choice("search", self.search, SEARCHES) != "full" and self.midpoint:
            raise ValueError(
                worded(
                    "{midpoint=} tests one split per interval, so leave {search=full}.",
                    midpoint=True,
                )
            )
        if isinstance(self.noise, str):
            options.choice("noise", self.noise, ["mad", "auto"], "the known scales")
        if not isinstance(self.threshold, Calibration) and np.ndim(self.threshold) == 0:
            options.choice("threshold", self.threshold, NAMED, "a calibration, or penalties")
        if self.locate is not None and np.ndim(self.locate) == 0:
            options.choice("locate", self.locate, ["paper"], "a penalty per level")

    @property
    def reads_stacks(self) -> bool:
        return self.noise_name != "auto" and self.search == "full"

    @property
    def scan(self) -> Scan:
        return Scan.from_options(self.single, self.midpoint)

    @property
    def noise_name(self) -> str:
        return self.noise if isinstance(self.noise, str) else "known"

    def grid(self, n: int, p: int, varying: int) -> SparsityGrid:
        """Return the levels. Constant columns count only if the penalties were made for p."""
        made_for_p = not isinstance(self.threshold, str) or not isinstance(self.locate, str | None)
        return sparsity_grid(n, p if made_for_p else max(varying, 1))

    def testing(self, n: int, grid: SparsityGrid, placement: Placement | None) -> Floats:
        """Return the penalties of the test. Only a simulation needs the `placement`."""
        p, known = int(grid.sparsities[0]), self.noise_name == "known"
        if isinstance(self.threshold, Calibration):
            self._require_match(self.threshold, n, p)
            return _given("threshold", self.threshold.penalties, grid)
        if not isinstance(self.threshold, str) or self.threshold == "paper":
            return _given("threshold", self.threshold, grid)
        if self.threshold == "auto":
            return auto_penalties(n, p, self.false_alarm, self.scan, known)
        draws = max(1000, math.ceil(3 / self.false_alarm))
        null = NullModel(n, p, self.scan, known, self.false_alarm, draws, self.seed)
        return _remembered_penalties(null, self.progress, placement)

    def locating(self, grid: SparsityGrid) -> Floats:
        return _given("locate", self.locate, grid)

    def idle(self) -> dict[str, str]:
        name = self.threshold if isinstance(self.threshold, str) else "given"
        idle = {} if name == "simulate" else {"seed": "without {threshold=simulate}"}
        is_held = getattr(self.threshold, "false_alarm", None) == self.false_alarm
        if name in ("paper", "given") and not is_held:
            idle["false_alarm"] = "beside this {threshold}, which has its own rate"
        if self.single:
            idle["refine"] = "with {single}"
        return idle

    def recorded(self) -> dict[str, Any]:
        """Return what a Result records of these options."""
        name = self.threshold if isinstance(self.threshold, str) else "given"
        recorded: dict[str, Any] = {"threshold": name}
        if isinstance(self.threshold, Calibration):
            stored = {key: getattr(self.threshold, key) for key in ("false_alarm", "draws", "seed")}
            recorded = {"threshold": "calibration", **stored}
        elif name == "auto":
            recorded["false_alarm"] = self.false_alarm
        elif name == "simulate":
            recorded |= {"false_alarm": self.false_alarm, "seed": self.seed}
        if self.locate is not None:
            recorded["locate"] = np.asarray(self.locate).tolist()
        recorded |= {"noise": self.noise_name, "refine": self.refine, "search": self.search}
        return recorded | {"single": self.single, "midpoint": self.midpoint}

    def _require_match(self, calibration: Calibration, n: int, p: int) -> None:
        known = self.noise_name == "known"
        given = {"single": self.single, "midpoint": self.midpoint, "known_noise": known}
        for name, value in {"n": n, "p": p, **given}.items():
            if getattr(calibration, name) != value:
                flags = "".join(f", {flag}=True" for flag, on in given.items() if on)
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
