"""Li, Li, Jia and He: reliability from small samples.

Tables 3, 6 and 9, and table 11: FMSPA against the sample size.
"""

from matplotlib.axes import Axes
from study import YARDSTICK, Examples, Study, lines, study

from activerel import benchmarks
from activerel.analysis import configure
from activerel.comparison import grid
from activerel.report.axes import finish, fit_axis
from activerel.report.tables import Table
from activerel.report.text import percent, probability
from activerel.solvers import Fmspa

# The paper's sample size, the periods and the table. A stand-in has none.
EXAMPLES: Examples = {
    "polynomial-66": (
        (4242, (0.2, 0.4, 0.6, 0.8, 1)),
        {
            "mcs": (0.001709, 0.030029, 0.119629, 0.219238, 0.300293),
            "phi2": (0.002961, 0.040644, 0.133832, 0.233456, 0.314805),
            "fmspa": (0.000984, 0.028935, 0.117628, 0.212480, 0.285114),
            "Kriging": (0.001953, 0.030273, 0.117920, 0.217773, 0.299561),
        },
    ),
    "tube-two-loads": (
        (170, (2, 4, 6, 8, 10)),
        {
            "mcs": (0.004706, 0.010317, 0.017115, 0.028150, 0.046710),
            "phi2": (0.004231, 0.009436, 0.017114, 0.028373, 0.044768),
            "fmspa": (0.004205, 0.009410, 0.017087, 0.028347, 0.044742),
            "Kriging": (0.004869, 0.010134, 0.017680, 0.029778, 0.051558),
        },
    ),
    "wing-stand-in": ((4950, (2, 4, 6, 8, 10)), {}),
}
# Table 1: 30 calls to start, U as learning function, and the stop at U > 2. The paper states no pool.
KRIGING = configure("silk", initial=30, cov=0.1)


def sample_size(current: Study) -> None:
    """Table 11, on the stand-in. It starts at 20 samples, the fewest that the method takes, and goes further."""
    sizes, wing = [20, 30, 50, 100, 200, 300, 400, 500, 2000], benchmarks.get("wing-stand-in")
    summary = current.compare("sample-size", wing, grid("fmspa", samples=sizes)).summary
    rows = [
        [str(n), probability(s.pf_mean), percent(s.pf_cov), percent(s.bias, signed=True), f"{s.converged}/{s.runs}"]
        for n, s in zip(sizes, summary, strict=True)
    ]
    current.table("FMSPA against the sample size", Table(["Samples", "Mean Pf", "CoV", "Bias", "Converged"], rows, 0))

    def draw(ax: Axes) -> None:
        lines(ax, sizes, {"CoV": [100 * s.pf_cov for s in summary], "Bias": [100 * s.bias for s in summary]})
        fit_axis(ax, "x", sizes)
        finish(ax, "Samples at each instant", "Per cent", "FMSPA against the sample size")

    current.figures((draw, f"The stand-in for the wing, over {current.options.seeds} seeds."))


def main() -> None:
    """Run the examples and the study."""
    with study("fmspa", __doc__, seeds=10) as current:
        for name, ((samples, times), published) in EXAMPLES.items():
            own = current.example(name, Fmspa(samples=samples))
            # At this step, which the paper does not state, the bound matches the published rows of the tube.
            fitted = grid("phi2", step=0.03) if name == "tube-two-loads" else []
            others = current.example(name, ["phi2", fitted, {"Kriging": KRIGING}, YARDSTICK], once=True)
            current.periods(benchmarks.get(name).title, times, published, own, others)
        current.examples()
        sample_size(current)


if __name__ == "__main__":
    main()
