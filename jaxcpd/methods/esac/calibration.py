"""`calibrate`: ESAC's penalties from simulated noise, to compute once and reuse."""

from dataclasses import dataclass

from jaxcpd.arrays import Floats
from jaxcpd.hints import Devices
from jaxcpd.inputs import options
from jaxcpd.methods.esac.simulation import NullModel, simulated_penalties
from jaxcpd.result import json_format
from jaxcpd.result.frozen import Frozen
from jaxcpd.runtime.placement import place
from jaxcpd.search.esac_intervals import Scan

CALIBRATION_VERSION = 1


@dataclass(frozen=True, eq=False)
class Calibration(Frozen):
    """The penalties that `calibrate` found, one per level, and the settings they hold for.

    Attributes:
        n, p, false_alarm, draws, seed: As given to `calibrate`.
        single, midpoint, known_noise: The options of `esac` that it holds for.
        penalties: One for each level of `stats.sparsity_grid`.

    >>> import jaxcpd as cpd
    >>> calibration = cpd.calibrate(40, 1, draws=200)
    >>> Calibration.from_json(calibration.to_json()) == calibration
    True
    """

    n: int
    p: int
    false_alarm: float
    draws: int
    seed: int
    single: bool
    midpoint: bool
    known_noise: bool
    penalties: Floats

    def to_json(self) -> str:
        """Return the calibration as JSON text.

        Returns:
            Text in the format `jaxcpd.calibration`, which every later release reads.
        """
        return json_format.write("calibration", CALIBRATION_VERSION, json_format.encode(vars(self)))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Calibration":
        """Read the text of `to_json`.

        Args:
            text: What `to_json` gave, in this release or an earlier one.

        Returns:
            An equal calibration.
        """
        return json_format.read(
            "calibration", CALIBRATION_VERSION, text, lambda c: cls(**json_format.decode(c))
        )


def calibrate(
    n: int,
    p: int,
    *,
    false_alarm: float = 0.01,
    draws: int = 1000,
    seed: int = 0,
    single: bool = False,
    midpoint: bool = False,
    known_noise: bool = False,
    devices: Devices = None,
    progress: bool | None = None,
) -> Calibration:
    """Simulate ESAC on Gaussian noise, and return penalties to pass as its `threshold`.

    Args:
        n, p: The rows and columns of the series that it will be used on.
        false_alarm: The probability of finding any change in a series that has none.
        draws: How many series to simulate; at least 1 / false_alarm - 1.
        seed: The same seed gives the same penalties.
        single, midpoint: As they will be in `esac`.
        known_noise: Whether `esac` will be given the noise scales.
        devices: A count or a list of JAX devices to share the draws among.
        progress: Whether to show a progress bar; by default, on long work in a terminal.

    Returns:
        A `Calibration`, which can be stored and reused.

    >>> import jaxcpd as cpd
    >>> calibration = cpd.calibrate(40, 1, draws=200)
    >>> cpd.esac([0] * 25 + [1] * 15, threshold=calibration).change_points
    array([25])
    """
    n, p = options.integer("n", n, 1), options.integer("p", p, 1)
    false_alarm = options.probability("false_alarm", false_alarm)
    draws = options.integer("draws", draws, 1)
    seed = options.integer("seed", seed, 0)
    scan = Scan.from_options(single, midpoint)
    known_noise = options.flag("known_noise", known_noise)
    options.enough_draws(draws, false_alarm)
    null = NullModel(n, p, scan, known_noise, false_alarm, draws, seed)
    progress = options.optional_flag("progress", progress)
    penalties = simulated_penalties(null, progress, place(devices=devices))
    flags = bool(single), bool(midpoint), known_noise
    return Calibration(n, p, false_alarm, draws, seed, *flags, penalties)
