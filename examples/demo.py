"""A wide simulated table, and a real series."""

import time

from statsmodels.datasets import nile

import jaxcpd as cpd


def main() -> None:
    X, _, truth = cpd.simulate.esac_timing(n=500, p=1000)
    print(
        f"500 x 1000, simulated. Five columns move at {truth[0]}, and all a little at {truth[1]}.\n"
    )
    print(cpd.esac(X))
    started = time.perf_counter()
    cpd.esac(X)
    print(f"Once compiled, that takes {1000 * (time.perf_counter() - started):.0f} ms.\n")

    flow = nile.load_pandas().data.astype(int).set_index("year")
    print("The Nile's yearly flow at Aswan, 1871 to 1970.\n")
    print(cpd.esac(flow))


if __name__ == "__main__":
    main()
