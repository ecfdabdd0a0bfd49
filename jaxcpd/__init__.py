"""Change points in long and very high-dimensional series.

Rows are time. A change point is the first row of the new segment, counted from 0.
"""

from jaxcpd import metrics, models, simulate, stats, variance
from jaxcpd.inference.assumptions import AssumptionWarning
from jaxcpd.methods.batch import batch
from jaxcpd.methods.binseg.method import binseg
from jaxcpd.methods.detect.method import detect
from jaxcpd.methods.esac.calibration import Calibration, calibrate
from jaxcpd.methods.esac.method import esac
from jaxcpd.methods.mxpbf.method import mxpbf
from jaxcpd.methods.pelt.method import pelt
from jaxcpd.methods.pelt.segd.options import SeGD
from jaxcpd.methods.regression.method import refine_regression, regression_dp
from jaxcpd.methods.result import Result
from jaxcpd.runtime.compilation import compilation_cache
from jaxcpd.runtime.memory import memory_budget
from jaxcpd.runtime.placement import backend
from jaxcpd.studies.run import study

__version__ = "0.1.0"

__all__ = [
    "AssumptionWarning", "Calibration", "Result", "SeGD", "backend", "batch", "binseg", "calibrate",
    "compilation_cache", "detect", "esac", "memory_budget", "metrics", "models", "mxpbf", "pelt",
    "refine_regression", "regression_dp", "simulate", "stats", "study", "variance",
]  # fmt: skip
