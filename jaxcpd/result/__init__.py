"""What every method returns."""

from jaxcpd.result.core import Result

__all__ = ["Result"]
