"""The methods as pure JAX functions, for your own `jit`, `vmap`, `grad`, `scan` and `shard_map`.

Each method takes arrays and a static `max_changes`, and returns a named tuple of fixed shapes.
`init` and `update` watch a stream.
"""

from jaxcpd.traced.esac_search import esac
from jaxcpd.traced.outputs import Changes, Partition
from jaxcpd.traced.partition import pelt
from jaxcpd.traced.segmentation import binseg
from jaxcpd.traced.streams.step import Report, init, update

__all__ = ["Changes", "Partition", "Report", "binseg", "esac", "init", "pelt", "update"]
