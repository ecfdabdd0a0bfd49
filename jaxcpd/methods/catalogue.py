"""The methods by name, for the command line and the estimator."""

import inspect
from collections.abc import Callable

from jaxcpd.methods.binseg.method import binseg
from jaxcpd.methods.detect.method import detect
from jaxcpd.methods.esac.method import esac
from jaxcpd.methods.mxpbf.method import mxpbf
from jaxcpd.methods.pelt.method import pelt
from jaxcpd.methods.regression.method import regression_dp
from jaxcpd.methods.result import Result

METHODS: dict[str, Callable[..., Result]] = {
    method.__name__: method for method in (detect, esac, pelt, binseg, mxpbf, regression_dp)
}


def options_of(name: str) -> set[str]:
    return set(inspect.signature(METHODS[name]).parameters)
