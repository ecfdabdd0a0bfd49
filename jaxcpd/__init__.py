"""Change points in long and very high-dimensional series.

Rows are time. A change point is the first row of the new segment, counted from 0.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxcpd.runtime import forks as _forks  # noqa: F401  (it must see every fork)

if TYPE_CHECKING:
    from jaxcpd import metrics, models, simulate, stats, traced, variance
    from jaxcpd.files import read
    from jaxcpd.inference.assumptions import AssumptionWarning
    from jaxcpd.methods.batch.method import batch
    from jaxcpd.methods.binseg.method import binseg
    from jaxcpd.methods.detect.method import detect
    from jaxcpd.methods.esac.calibration import Calibration, calibrate
    from jaxcpd.methods.esac.method import esac
    from jaxcpd.methods.mxpbf.method import mxpbf
    from jaxcpd.methods.pelt.method import pelt
    from jaxcpd.methods.pelt.segd.options import SeGD
    from jaxcpd.methods.regression.method import refine_regression, regression_dp
    from jaxcpd.methods.result import Result
    from jaxcpd.monitoring.alarm import Alarm
    from jaxcpd.monitoring.monitor import Monitor
    from jaxcpd.runtime.compilation import compilation_cache
    from jaxcpd.runtime.memory import memory_budget
    from jaxcpd.runtime.placement import backend
    from jaxcpd.studies.run import study

__version__ = "0.2.0"

__all__ = [
    "Alarm", "AssumptionWarning", "Calibration", "Monitor", "Result", "SeGD", "backend", "batch",
    "binseg", "calibrate", "compilation_cache", "detect", "esac", "memory_budget", "metrics",
    "models", "mxpbf", "pelt", "read", "refine_regression", "regression_dp", "simulate", "stats",
    "study", "traced", "variance",
]  # fmt: skip

# Each name is imported on first use, since JAX takes a second to load.
_HOMES = {
    "Alarm": "monitoring.alarm",
    "Monitor": "monitoring.monitor",
    "AssumptionWarning": "inference.assumptions",
    "Calibration": "methods.esac.calibration",
    "Result": "methods.result",
    "SeGD": "methods.pelt.segd.options",
    "backend": "runtime.placement",
    "batch": "methods.batch.method",
    "binseg": "methods.binseg.method",
    "calibrate": "methods.esac.calibration",
    "compilation_cache": "runtime.compilation",
    "detect": "methods.detect.method",
    "esac": "methods.esac.method",
    "memory_budget": "runtime.memory",
    "mxpbf": "methods.mxpbf.method",
    "pelt": "methods.pelt.method",
    "read": "files",
    "refine_regression": "methods.regression.method",
    "regression_dp": "methods.regression.method",
    "study": "studies.run",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxcpd' has no attribute {name!r}")
    module = import_module(f"jaxcpd.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
