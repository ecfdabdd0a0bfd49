"""Compile a jitted function with XLA's real GPU compiler, on a machine that has no GPU.

Needs `jax-cuda13-plugin` and `jax-cuda13-pjrt` of JAX's own version (checked on 0.12.1), and
`ptxas` on the PATH. Nothing compiled here can run, so it shows structure and memory, never a time.
"""

import inspect
import os
import re

os.environ["JAX_PLATFORMS"] = "cpu"  # the plugin then skips its search for a driver

import jax
from jax.experimental import topologies

H100 = """
gpu_device_info {
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98  cuda_compute_capability { major: 9 }
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  device_memory_size: 84929347584  memory_bandwidth: 3352320000000
}
platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 13 }  dnn_version_info { major: 9 minor: 12 }
"""


def compile_for_h100(call):
    """Return the executable of a recorded kernel call, in the precision that it was made in."""
    jax.devices()  # registers the plugin
    topology = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    gpu = jax.sharding.make_single_device_sharding(topology.devices[0])

    def on_gpu(x):
        return jax.ShapeDtypeStruct(jax.typeof(x).shape, jax.typeof(x).dtype, sharding=gpu)

    names = inspect.signature(call.kernel.function).parameters
    static = {i for i, name in enumerate(names) if name in call.kernel.static}
    jitted = jax.jit(call.kernel.function, static_argnames=call.kernel.static)
    with jax.default_matmul_precision("highest"), jax.enable_x64(call.is_double):
        shapes = [x if i in static else jax.tree.map(on_gpu, x) for i, x in enumerate(call.args)]
        return jitted.lower(*shapes).compile()


def launches(executable):
    """Count the kernels and library calls in the program, those of a loop's body once."""
    return len(re.findall(r" (?:fusion|custom-call|sort|copy)\(", executable.as_text()))
