"""What every method returns."""

from jaxcpd.result.core import Result
from jaxcpd.result.details import Details

__all__ = ["Details", "Result"]
