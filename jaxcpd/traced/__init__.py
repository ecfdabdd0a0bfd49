"""The methods as pure JAX functions, for your own `jit`, `vmap`, `grad`, `scan` and `shard_map`.

Each takes arrays and a static `max_changes`, and returns a named tuple of fixed shapes.
"""

from jaxcpd.traced.esac_search import esac
from jaxcpd.traced.outputs import Changes, Partition
from jaxcpd.traced.partition import pelt
from jaxcpd.traced.segmentation import binseg

__all__ = ["Changes", "Partition", "binseg", "esac", "pelt"]
