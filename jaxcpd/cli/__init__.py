"""The command line: `jaxcpd detect FILE`."""

from jaxcpd.cli.run import main

__all__ = ["main"]
