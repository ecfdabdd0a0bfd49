"""The methods by name, for the command line and the estimator."""

import inspect
from collections.abc import Callable

from jaxcpd.methods.binseg import binseg
from jaxcpd.methods.detect import detect
from jaxcpd.methods.esac import esac
from jaxcpd.methods.mxpbf import mxpbf
from jaxcpd.methods.pelt import pelt
from jaxcpd.methods.regression_dp import regression_dp
from jaxcpd.result import Result

METHODS: dict[str, Callable[..., Result]] = {
    "detect": detect,
    "esac": esac,
    "pelt": pelt,
    "binseg": binseg,
    "mxpbf": mxpbf,
    "regression_dp": regression_dp,
}


def options_of(name: str) -> set[str]:
    return set(inspect.signature(METHODS[name]).parameters)
