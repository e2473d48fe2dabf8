"""Draws docs/images/beam.png: one run of the default method on the corroding beam, beside the reference."""

from pathlib import Path

from matplotlib import pyplot as plt

import activerel as ar
from activerel import benchmarks


def main() -> None:
    """Analyse and draw."""
    beam = benchmarks.get("beam-10y")
    result = ar.analyze(beam.problem, rng=0)
    plt.rcParams["font.size"] = 9
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.1), layout="constrained")
    times, pf = zip(*beam.earlier, (10, beam.reference), strict=True)
    left.plot(times, pf, "k*", markersize=8, label="Reference, 1.3 million paths", clip_on=False, zorder=3)
    result.plot("pf", ax=left)
    left.set_title(f"A corroding beam, from {result.calls} model calls", loc="left", size="medium", weight="bold")
    result.plot("convergence", ax=right)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "beam.png", dpi=130, metadata={"Software": None})
    print(result)


if __name__ == "__main__":
    main()
