"""Change points in long and very high-dimensional series.

Rows are time. A change point is the first row of the new segment, counted from 0.
"""

from jaxcpd import metrics, simulate, stats
from jaxcpd.methods.calibrate import Calibration, calibrate
from jaxcpd.methods.esac import esac
from jaxcpd.result import Result
from jaxcpd.runtime.memory import memory_budget

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Result",
    "calibrate",
    "esac",
    "memory_budget",
    "metrics",
    "simulate",
    "stats",
]
