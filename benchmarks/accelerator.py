"""For a machine with a GPU or a TPU: each workload there, and on that machine's CPU."""

import sys
from functools import partial

import jax

import jaxcpd as cpd
from benchmarks import report, timing
from benchmarks.speed import accuracy
from benchmarks.workloads import WORKLOADS


def main(pattern=""):
    print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}")
    report.header(
        "Workload", "CPU path", "Found, Hausdorff", "Accelerator path", "Found, Hausdorff"
    )
    for name, workload in ((name, w) for name, w in WORKLOADS.items() if pattern in name):
        sample, cells = workload.design(), []
        for backend in ("cpu", "accelerator"):
            with cpd.backend(backend):
                seconds, found = timing.warm(partial(workload.ours, sample))
            cells += [report.seconds(seconds), accuracy(sample, found)]
        report.row(name, *cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
