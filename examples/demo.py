"""A wide simulated table with a few culprits, and a real series."""

import time

import numpy as np
import pandas as pd
from statsmodels.datasets import nile

import jaxcpd as cpd


def fleet() -> pd.DataFrame:
    """Return three weeks of 1000 hosts' latencies, with a daily cycle, a shared load and spikes."""
    rng = np.random.default_rng(0)
    hours = pd.date_range("2025-06-01", periods=500, freq="h")
    load = 5 * np.sin(np.arange(500) * np.pi / 12) + rng.normal(0, 3, 500)
    latency = np.outer(load, rng.uniform(0.5, 2, 1000)) + rng.uniform(80, 200, 1000)
    latency += 2 * rng.standard_t(4, latency.shape)
    table = pd.DataFrame(latency, hours, [f"host-{k:03}" for k in range(1000)])
    table.loc["2025-06-12 14:00":, ["host-017", "host-404", "host-911"]] += 8
    return table


def main() -> None:
    hosts = fleet()
    print("1000 simulated hosts. Three of them slow down on 12 June at 14:00.\n")
    result = cpd.detect(hosts)
    print(result, result.column_table().head().to_string(index=False), sep="\n\n")
    started = time.perf_counter()
    cpd.detect(hosts)
    print(f"\nOnce compiled, that takes {1000 * (time.perf_counter() - started):.0f} ms.\n")

    flow = nile.load_pandas().data.astype(int).set_index("year")
    print("The Nile's yearly flow at Aswan, 1871 to 1970.\n")
    print(cpd.detect(flow))


if __name__ == "__main__":
    main()
