"""Tu and Wang: series expansion and equivalent planes.

Tables 2, 4 and 6, and the studies of figures 4 to 7: the grid, the EOLE order and the scatter of the load.
"""

from matplotlib.axes import Axes
from study import YARDSTICK, Examples, Study, lines, on_grid, study

import activerel as ar
from activerel import benchmarks
from activerel.benchmarks import problems
from activerel.report.axes import finish, fit_axis
from activerel.report.tables import Table
from activerel.report.text import percent, probability
from activerel.solvers import Phi2

# The paper's grid, a PHI2 step that matches its table (it states none), the periods, and the table.
EXAMPLES: Examples = {
    "beam-20y": (
        (100, 0.1, (5, 10, 15, 20)),
        {
            "mcs": (0.238e-4, 0.507e-4, 0.861e-4, 1.328e-4),
            "epa": (0.268e-4, 0.533e-4, 0.878e-4, 1.347e-4),
            "phi2": (0.264e-4, 0.620e-4, 1.156e-4, 1.951e-4),
        },
    ),
    "truss23": (
        (100, 0.02, (1, 3, 5)),
        {
            "mcs": (0.732e-2, 1.428e-2, 2.008e-2),
            "epa": (0.734e-2, 1.419e-2, 1.883e-2),
            "phi2": (1.790e-2, 4.856e-2, 7.922e-2),
        },
    ),
    "pipeline": (
        (270, 0.02, (2.5, 5, 7.5, 10)),
        {
            "mcs": (0.020e-4, 0.235e-4, 2.036e-4, 13.031e-4),
            "epa": (0.019e-4, 0.212e-4, 1.816e-4, 12.094e-4),
            "phi2": (0.031e-4, 0.359e-4, 3.178e-4, 21.895e-4),
        },
    ),
}
BEAM = benchmarks.get("beam-20y")


def grid_size(current: Study) -> None:
    """Figure 4. The exact probability of the same planes separates compounding from discretisation."""
    sizes = (30, 50, 70, 100, 150, 200, 300, 400)
    epa = [ar.analyze(on_grid(BEAM.problem, n), "epa", horizons=2, rng=0) for n in sizes]
    exact = [ar.analyze(on_grid(BEAM.problem, n), "epa", exact=True, samples=50_000, rng=0) for n in sizes]
    rows = [
        [str(n), str(a.truncation["F"]["terms"]), probability(a.pf), probability(b.pf), f"{a.calls:,}"]
        for n, a, b in zip(sizes, epa, exact, strict=True)
    ]
    current.table("EPA against the grid", Table(["Instants", "EOLE order", "EPA", "Exact planes", "Calls"], rows, 0))

    def draw(ax: Axes) -> None:
        lines(ax, sizes, {"EPA": [r.pf for r in epa], "Exact planes": [r.pf for r in exact]}, BEAM.reference)
        finish(ax, "Instants", "Pf(0, 20)", "EPA against the grid")

    current.figures((draw, "The corroding beam over 20 years."))


def eole_order(current: Study) -> None:
    """Figures 5 and 6."""
    orders = (5, 10, 15, 20, 24, 28, 32, 40, 50, 80)
    beam = on_grid(BEAM.problem, 100)
    results = [ar.analyze(beam, "epa", expansion=ar.EOLE(terms=m), horizons=2, rng=0) for m in orders]
    kept = [result.truncation["F"] for result in results]
    rows = [
        [str(m), str(k["terms"]), probability(k["error"]), probability(r.pf)]
        for m, k, r in zip(orders, kept, results, strict=True)
    ]
    current.table(
        "EPA against the EOLE order", Table(["Order", "Terms above rounding", "Largest error", "Pf"], rows, 0)
    )

    def draw_pf(ax: Axes) -> None:
        lines(ax, orders, {"EPA": [result.pf for result in results]}, BEAM.reference)
        finish(ax, "EOLE order", "Pf(0, 20)", "EPA against the EOLE order")

    def draw_error(ax: Axes) -> None:
        ax.plot(orders, [k["error"] for k in kept], "o-", markersize=4)
        fit_axis(ax, "y", [k["error"] for k in kept], log=True)
        finish(ax, "EOLE order", "Largest share of variance lost", "Truncation error")

    current.figures((draw_pf, "On 100 instants."), (draw_error, "The error ends at the level of rounding."))


def load_scatter(current: Study) -> None:
    """Figure 7: the load's standard deviation times κ."""
    factors, published = (0.5, 1.0, 1.5, 2.0), {0.5: 8.074e-6, 1.0: 1.347e-4, 2.0: 4.915e-3}
    beams = [problems.beam(240e6, 1, 20, 500, load_cov=0.2 * kappa) for kappa in factors]
    epa = [ar.analyze(on_grid(beam, 100), "epa", horizons=2, rng=0).pf for beam in beams]
    simulated = [ar.analyze(beam, "importance", cov=0.02, rng=0).pf for beam in beams]
    rows = [
        [f"{k:g}", probability(published.get(k)), *map(probability, (a, b)), percent(a / b - 1, signed=True)]
        for k, a, b in zip(factors, epa, simulated, strict=True)
    ]
    header = ["κ", "EPA, published", "EPA, ours", "Importance sampling (CoV 2%)", "Difference"]
    current.table("EPA against the scatter of the load", Table(header, rows, 0))

    def draw(ax: Axes) -> None:
        lines(ax, factors, {"EPA": epa, "Importance sampling": simulated})
        fit_axis(ax, "y", [*epa, *simulated])
        finish(ax, "Factor κ on the load's standard deviation", "Pf(0, 20)", "EPA against the scatter of the load")

    current.figures((draw, "EPA on 100 instants, and simulation on 500."))


def main() -> None:
    """Run the examples and the three studies."""
    with study("epa", __doc__, seeds=None) as current:
        for name, ((nodes, step, times), published) in EXAMPLES.items():
            own = current.example(name, ["epa", Phi2(step=step)], nodes=nodes, once=True)
            others = current.example(name, YARDSTICK, once=True)
            current.periods(benchmarks.get(name).title, times, published, own, others)
        current.examples()
        grid_size(current)
        eole_order(current)
        load_scatter(current)


if __name__ == "__main__":
    main()
