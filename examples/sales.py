"""Simulate `sales.csv`, the manual's example, and draw the README's picture of it."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import jaxcpd as cpd

ROOT = Path(__file__).parents[1]


def simulated_sales() -> pd.DataFrame:
    """Half a year of days, with busy weekends, one freak day and a rise on 15 April."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2025-01-01", periods=182, name="date")
    sales = 200 + 30 * (days.day_of_week >= 5) + rng.normal(0, 8, len(days))
    sales += 40 * (days >= "2025-04-15")
    sales += 120 * (days == "2025-02-14")
    return pd.DataFrame({"sales": sales.round().astype(int)}, days)


def main() -> None:
    path = ROOT / "examples" / "sales.csv"
    simulated_sales().to_csv(path)
    figure, axes = pyplot.subplots(figsize=(8, 2.6), layout="constrained")
    cpd.detect(cpd.read(path)).plot(ax=axes)
    figure.savefig(ROOT / "docs" / "sales.png", dpi=90)


if __name__ == "__main__":
    main()
