"""Change points in long and very high-dimensional series.

Rows are time. A change point is the first row of the new segment, counted from 0.
"""

from jaxcpd import metrics, models, simulate, stats, variance
from jaxcpd.methods.assumptions import AssumptionWarning
from jaxcpd.methods.batch import batch
from jaxcpd.methods.binseg import binseg
from jaxcpd.methods.calibrate import Calibration, calibrate
from jaxcpd.methods.detect import detect
from jaxcpd.methods.esac import esac
from jaxcpd.methods.mxpbf import mxpbf
from jaxcpd.methods.pelt import pelt
from jaxcpd.methods.regression_dp import refine_regression, regression_dp
from jaxcpd.result import Result
from jaxcpd.runtime.backend import backend
from jaxcpd.runtime.compilation import compilation_cache
from jaxcpd.runtime.memory import memory_budget
from jaxcpd.solvers.segd_options import SeGD
from jaxcpd.studies.run import study

__version__ = "0.1.0"

__all__ = [
    "AssumptionWarning", "Calibration", "Result", "SeGD", "backend", "batch", "binseg", "calibrate",
    "compilation_cache", "detect", "esac", "memory_budget", "metrics", "models", "mxpbf", "pelt",
    "refine_regression", "regression_dp", "simulate", "stats", "study", "variance",
]  # fmt: skip
