"""Peak memory on inputs that are large for the machine."""

from benchmarks import report, timing

CASES = {
    "esac, 1000 x 100,000 (0.8 GB)": "cpd.esac(cpd.simulate.esac_timing(n=1000, p=100_000).X)",
}


def main():
    report.header("Work", "Time, with making the data", "Peak memory, with the data")
    for name, code in CASES.items():
        seconds, peak = timing.in_new_process(f"import jaxcpd as cpd; {code}")
        report.row(name, report.seconds(seconds), f"{peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
