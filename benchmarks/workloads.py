"""What is timed: each workload's data, our call, and its peers at their best fair settings.

A call takes a `Sample` and returns change points, or None if it finds none by nature.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jaxcpd as cpd
from benchmarks import peers
from jaxcpd import simulate


@dataclass(frozen=True)
class Workload:
    design: partial  # n and p, where its keywords have them, are scaled to measure growth
    ours: Callable
    peers: dict[str, Callable] = field(default_factory=dict)
    in_r: tuple[str, str, float] | None = None  # the package, its recorded time, and a factor


def on_x(method, **options):
    return lambda sample: method(sample.X, **options).change_points


def calibration(sample):
    cpd.calibrate(*sample.X.shape, draws=300)


WORKLOADS = {
    "esac 500x1000": Workload(
        partial(simulate.esac_timing, n=500, p=1000),
        on_x(cpd.esac),
        {"skchange": peers.skchange_esac},
        ("HDCD", "esac_500x1000", 1),
    ),
    "esac 500x5000": Workload(
        partial(simulate.esac_timing, n=500, p=5000),
        on_x(cpd.esac),
        {"skchange": peers.skchange_esac},
        ("HDCD", "esac_500x5000", 1),
    ),
    "esac single 500x1000": Workload(
        partial(simulate.esac_timing, n=500, p=1000),
        on_x(cpd.esac, single=True, noise=1.0),
        in_r=("HDCD", "esac_single_500x1000", 1),
    ),
    "esac calibration 200x100": Workload(
        partial(simulate.esac_timing, n=200, p=100),
        calibration,
        in_r=("HDCD", "esac_calibrate_200x100_300_draws", 1),
    ),
}
