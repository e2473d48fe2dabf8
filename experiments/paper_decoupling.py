"""Zhang, Xu and Beer: decoupling and a reconstructed density.

Tables 2, 4 and 6, the beam with a smaller Pf, and the densities of figures 6, 7, 10, 11, 15 and 16.
"""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from references import simulate
from scipy import special
from study import YARDSTICK, Examples, Study, on_grid, study

import activerel as ar
from activerel import benchmarks
from activerel.benchmarks import problems
from activerel.problem.arrays import Array
from activerel.report.axes import BLACK, BLUE, GREY, finish, fit_axis, series_style
from activerel.report.tables import Table
from activerel.report.text import fixed, percent, probability
from activerel.solvers import Decoupling

# The paper's options, the periods of its densities and of its table, and the table. A stand-in has none.
EXAMPLES: Examples = {
    "beam-30y": (
        ({"expansion": ar.EOLE(terms=22)}, (15, 20, 25, 30), (9, 12, 15, 18, 21, 24, 27, 30)),
        {
            "mcs": 1e-3 * np.array([2.45, 3.24, 4.11, 5.04, 6.16, 7.34, 8.64, 10.14]),
            "phi2": 1e-3 * np.array([2.67, 3.88, 5.30, 6.97, 8.91, 11.17, 13.79, 16.83]),
            "decoupling": 1e-3 * np.array([2.62, 3.00, 4.39, 5.40, 5.97, 7.80, 7.79, 8.94]),
        },
    ),
    "tube-201": (
        ({"expansion": ar.EOLE(terms=15)}, (2, 3, 4, 5), (3.3, 3.6, 3.9, 4.2, 4.5, 4.8, 5)),
        {
            "mcs": 1e-2 * np.array([0.90, 0.98, 1.06, 1.14, 1.24, 1.33, 1.39]),
            "phi2": 1e-2 * np.array([1.00, 1.13, 1.26, 1.40, 1.55, 1.70, 1.81]),
            "decoupling": 1e-2 * np.array([0.95, 0.99, 1.12, 1.21, 1.24, 1.36, 1.39]),
        },
    ),
    "frame-stand-in": (
        ({"expansion": ar.EOLE(terms=20), "samples": 1000}, (20, 30, 40, 50), (20, 25, 30, 35, 40, 45, 50)),
        {},
    ),
}
PATHS = 50_000


def densities(current: Study, name: str, method: Decoupling, ends: tuple[int, ...]) -> None:
    """Set the fitted distributions of the transformed margin beside those of its true minimum over each period."""
    problem = benchmarks.get(name).problem
    last = np.abs(problem.times[:, None] - ends).argmin(axis=0)
    blocks = simulate(problem, PATHS, np.random.default_rng(0))
    lowest = np.vstack([np.minimum.accumulate(m.resistance / m.load, axis=1)[:, last] for m in blocks])
    simulated = np.sort(special.boxcox(lowest, method.kappa), axis=0).T
    fits = [ar.analyze(on_grid(problem, i + 1, problem.times[i]), method, rng=0) for i in last]
    rows = []
    for end, fit, z in zip(ends, fits, simulated, strict=True):
        gap = np.abs(np.searchsorted(z, fit.density["z"]) / PATHS - fit.density["cdf"]).max()
        rows.append([str(end), fixed(fit.beta), fixed(-special.ndtri(np.mean(z <= 0))), fixed(gap, 3)])
    header = [
        "Up to t =",
        "β, fitted (seed 0)",
        f"β, {PATHS:,} paths",
        "Largest gap between the distribution functions",
    ]
    current.table(f"{problem.name}: reconstructed densities", Table(header, rows, 0))
    current.figures(
        (partial(_density, fits[-1], simulated[-1]), f"{problem.name}, over the whole period."),
        (partial(_tails, dict(zip(ends, fits, strict=True)), simulated), "Lines are fitted, and marks simulated."),
    )


def _density(fit: ar.Result, z: Array, ax: Axes) -> None:
    ax.hist(z, 60, density=True, color=GREY, alpha=0.4, label="Monte Carlo")
    ax.plot(fit.density["z"], fit.density["pdf"], color=BLUE, label="Fitted")
    finish(ax, "Box-Cox transform of resistance / load", "Density", "Reconstructed density")


def _tails(fits: dict[int, ar.Result], simulated: Array, ax: Axes) -> None:
    ranks = np.geomspace(10, 0.9 * PATHS, 12).astype(int)
    for index, ((end, fit), z) in enumerate(zip(fits.items(), simulated, strict=True)):
        style = series_style(index)
        ax.plot(fit.density["z"], fit.density["cdf"], label=f"t = {end}", markevery=[0], markersize=4, **style)
        ax.plot(z[ranks], ranks / PATHS, **style | {"linestyle": "none", "markersize": 4})
    ax.axvline(0, color=BLACK, linewidth=0.8)
    ax.set_xlim(simulated[-1, 1], simulated[0, -PATHS // 20])
    fit_axis(ax, "y", [1e-4, 1])
    finish(ax, "Box-Cox transform of resistance / load", "Distribution function", "Lower tail", columns=4)


def stronger_beam(current: Study) -> None:
    """The beam with a mean yield stress of 218 MPa."""
    beam = problems.beam(218e6, 2, 30, 201)
    (ours,) = current.compare("beam-218", beam, Decoupling(expansion=ar.EOLE(terms=22), horizons=1)).summary
    simulated = ar.analyze(beam, "importance", cov=0.015, rng=0).pf
    rows = [
        ["Simulation", probability(7.90e-4), probability(simulated)],
        ["Decoupling", probability(7.36e-4), f"{probability(ours.pf_mean)} ± {percent(ours.pf_cov, 0)}"],
    ]
    current.table("The beam at 218 MPa", Table(["Pf(0, 30)", "Published", "Ours"], rows))


def main() -> None:
    """Run the examples and their densities."""
    with study("decoupling", __doc__, seeds=20) as current:
        for name, ((options, ends, times), published) in EXAMPLES.items():
            whole = Decoupling(horizons=1, **options)  # the paper counts the calls of one period
            own = current.example(name, {"decoupling": whole, "decoupling, 11 periods": Decoupling(**options)})
            others = current.example(name, ["phi2", YARDSTICK], once=True)
            current.periods(benchmarks.get(name).title, times, published, own, others)
            densities(current, name, whole, ends)
        stronger_beam(current)
        current.examples()


if __name__ == "__main__":
    main()
