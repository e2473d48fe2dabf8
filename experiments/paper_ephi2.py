"""Xu, Zhao, Zhang and Lu: a stable outcrossing rate.

Figures 3 and 5 as tables, and figure 4: the outcrossing rate against the time step.
"""

import numpy as np
from matplotlib.axes import Axes
from study import YARDSTICK, Study, lines, on_grid, study

import activerel as ar
from activerel import benchmarks
from activerel.report.axes import finish, fit_axis
from activerel.report.tables import Table
from activerel.report.text import number
from activerel.solvers import EPhi2, EPhi2Plus, Phi2, Phi2Plus

METHODS = ("phi2", "ephi2", "phi2+", "ephi2+")
MONTH = 1 / 12
EXAMPLES = {
    "beam-20y-monthly": [Phi2(step=0.008), EPhi2(step=0.008), Phi2Plus(step=MONTH / 100), EPhi2Plus(step=MONTH / 100)],
    "pipeline-joint": METHODS,  # the paper states no steps
}


def rate_against_step(current: Study) -> None:
    """Figure 4: the rate of the beam at t = 0."""
    steps = np.geomspace(8e-5, 8e-2, 7).tolist()
    start = on_grid(benchmarks.get("beam-20y-monthly").problem, 2, stop=0.2)
    rates = {method: [ar.analyze(start, method, step=h, rng=0).rate[0] for h in steps] for method in METHODS}
    rows = [[number(h, 2), *(number(rates[method][i]) for method in METHODS)] for i, h in enumerate(steps)]
    current.table("Outcrossing rate at t = 0, per year", Table(["Step (years)", *METHODS], rows, 0))

    def draw(ax: Axes) -> None:
        lines(ax, steps, rates)
        fit_axis(ax, "x", steps)
        finish(ax, "Step (years)", "ν(0) (1/year)", "Outcrossing rate against the step", columns=4)

    current.figures((draw, "The load's correlation length is 0.083 years."))


def main() -> None:
    """Run the examples and the study."""
    with study("ephi2", __doc__, seeds=None) as current:
        for name, methods in EXAMPLES.items():
            comparison = current.example(name, [methods, YARDSTICK], once=True)
            current.periods(benchmarks.get(name).title, (5, 10, 15, 20), {}, comparison)
        current.examples()
        rate_against_step(current)


if __name__ == "__main__":
    main()
