"""Peak private memory on inputs that are large for the machine. Each gets a process."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import report

CASES = {
    "esac, 1000 x 100,000 (0.8 GB)": "cpd.esac(S.esac_timing(n=1000, p=100_000).X)",
    "mxpbf covariance, 500 x 2000, alpha given": (
        "cpd.mxpbf(S.correlated_pairs(p=2000).X, change='covariance', alpha=3.5)"
    ),
    "regression_dp, 5000 x 500": (
        "cpd.regression_dp(*S.sparse_regression(n=5000, p=500, changes=3)[:2])"
    ),
    "esac, mapped 1000 x 1,000,000 float32 (4 GB)": "cpd.esac(np.load(PATH, mmap_mode='r'))",
    "esac, mapped, with a budget of 200 MB": (
        "cpd.memory_budget(2e8)(cpd.esac)(np.load(PATH, mmap_mode='r'))"
    ),
    "esac, 100 x 10: what any process holds": "cpd.esac(S.mean(n=100, p=10).X)",
}


def write_wide_file(path):
    rng = np.random.default_rng(0)
    file = np.lib.format.open_memmap(path, "w+", np.float32, (1000, 10**6))
    for t, row in enumerate(file):
        rng.standard_normal(dtype=np.float32, out=row)
        row[:5] += 2 * (t >= 400)
    file.flush()


def watched(call, path):
    """Private memory leaves out the pages of a mapped file, which the system may drop at will."""
    code = f"import numpy as np, jaxcpd as cpd; S, PATH = cpd.simulate, {str(path)!r}"
    code += f"; print({call}.change_points)"
    peak = 0
    with psutil.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            memory = process.memory_info()
            peak = max(peak, memory.rss - memory.shared)
            time.sleep(0.02)
        return (
            process.stdout.read().strip(),
            f"{peak / 1e9:.2f} GB",
        )


def main(pattern=""):
    report.header("Work", "Changes found", "Peak private memory")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.npy"
        for name, call in CASES.items():
            if re.search(pattern, name):
                if "PATH" in call and not path.exists():
                    write_wide_file(path)
                report.row(name, *watched(call, path))


if __name__ == "__main__":
    main(*sys.argv[1:])
