"""Series from files as people save them: bytes, then cells, then a table, then its roles."""

from jaxcpd.files.reader import read, read_series
from jaxcpd.files.request import Reading, Series

__all__ = ["Reading", "Series", "read", "read_series"]
