"""The README's example. `python examples/nile.py` redraws its picture."""

from pathlib import Path

from matplotlib import pyplot
from statsmodels.datasets import nile

import jaxcpd as cpd


def main() -> None:
    result = cpd.detect(cpd.read(nile.load_pandas().data))
    print(result)
    figure, axes = pyplot.subplots(figsize=(7, 2.2), layout="constrained")
    result.plot(ax=axes)
    figure.savefig(Path(__file__).parents[1] / "docs" / "nile.png", dpi=90)


if __name__ == "__main__":
    main()
