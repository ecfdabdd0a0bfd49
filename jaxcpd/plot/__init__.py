"""Pictures of results. Reached through `Result.plot`, so that matplotlib loads only on demand."""

from jaxcpd.plot.figure import plot_result

__all__ = ["plot_result"]
