"""Compile the accelerator path for an H100 at full size, and count its steps. No GPU is needed.

It fails if a kernel does not compile, or if a workload takes more steps than it is allowed.
With `--small` it only compiles the table's workloads, at a small size.
"""

import json
import subprocess
import sys
import warnings

import jax

import jaxcpd as cpd
from benchmarks import h100, report
from benchmarks.demand import ROWS, other_calls
from jaxcpd.runtime.kernels import recorded_calls


def compiled_kernels(call):
    """Run `call`, and compile each kernel and shape that it uses."""
    with cpd.backend("accelerator"), recorded_calls() as calls:
        call()
    shapes = [jax.tree.map(lambda x: getattr(x, "shape", x), one.args) for one in calls]
    distinct = {(one.kernel, repr(shape)): one for one, shape in zip(calls, shapes, strict=True)}
    return [h100.compile_for_h100(one) for one in distinct.values()]


def device_memory(executable):
    used = executable.memory_analysis()
    return used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes


def at_full_size():
    """Print the table, and return the workloads that take too many steps."""
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks.demand"])
    sizes = "Steps", "Allowed", "Kernels", "Launches", "Device memory"
    report.header("Workload", *sizes, "Host time", "CPU path", "Host's share")
    over = []
    for line, (name, row) in zip(printed.splitlines(), ROWS.items(), strict=True):
        demand, kernels = json.loads(line), compiled_kernels(row.call(row.count, row.p))
        host, whole = demand["host_seconds"], demand["cpu_path_seconds"]
        counts = demand["steps"], row.most_steps, len(kernels), sum(map(h100.launches, kernels))
        memory = f"{max(map(device_memory, kernels)) / 1e6:,.0f} MB"
        times = report.seconds(host), report.seconds(whole), f"{host / whole:.0%}"
        report.row(name, *(f"{count:,}" for count in counts), memory, *times)
        over += [name] * (demand["steps"] > row.most_steps)
    return over


def each_kernel_once(calls):
    """Compile every kernel of these calls in one shape. Return their number."""
    with cpd.backend("accelerator"), recorded_calls() as made:
        for call in calls:
            call()
    return len([h100.compile_for_h100(call) for call in {x.kernel: x for x in made}.values()])


def main():
    warnings.simplefilter("ignore", cpd.AssumptionWarning)
    if "--small" in sys.argv:
        # The kernels of the one regression take as long to compile as all the others.
        rows = [row for name, row in ROWS.items() if "batch(detect)" not in name]
        over, calls = [], [row.call(min(row.count, 20), min(row.p, 20)) for row in rows]
    else:
        # A slope repeats the kernels of "detect".
        calls = [call for name, call in other_calls().items() if name != "detect sloped"]
        over = at_full_size()
    print(f"\nAll {each_kernel_once(calls)} kernels of the small calls compile.")
    sys.exit(f"Too many steps: {', '.join(over)}" if over else 0)


if __name__ == "__main__":
    main()
