"""The table of benchmarks: sources, references and published figures."""

from dataclasses import replace
from functools import partial

from activerel.benchmarks import families, practice, problems, static, transient, traps
from activerel.benchmarks.benchmark import Benchmark, Published
from activerel.benchmarks.fem import bridge, dome, truss

IBIO = "Dang, Valdebenito and Faes"
EPA = "Tu and Wang"
EPHI2 = "Xu, Zhao, Zhang and Lu"
DECOUPLING = "Zhang, Xu and Beer"
FMSPA = "Li, Li, Jia and He"

_PLAIN = "Plain Monte Carlo, 2 million paths, by experiments/references.py."


def _weighted(millions: float) -> str:
    return f"Importance sampling, {millions:g} million paths, by a program that shares no code with the library."


def _figures(figures: dict[str, tuple[float, float]]) -> tuple[Published, ...]:
    return tuple(Published(method, pf, calls) for method, (pf, calls) in figures.items())


_ALL = (
    Benchmark(
        name="polynomial",
        title="Polynomial limit state",
        source=f"{IBIO}, example 1",
        build=partial(problems.polynomial, 50),
        reference=0.3090,
        reference_cov=0.0011,
        obtained=_weighted(1.2),
        earlier=((0.2449, 3.313e-3), (0.4898, 0.06572), (0.7551, 0.1995)),
        published=_figures(
            {
                "mcs": (0.3081, 5e8),
                "eSPT": (0.3082, 51.9),
                "silk": (0.3094, 25.7),
                "AFPK": (0.3084, 24.4),
                "REAL": (0.3093, 21.75),
                "ibio-ilcb": (0.3089, 13.2),
                "ibio-ipi": (0.3081, 13.6),
                "ibio-iei": (0.3088, 13.25),
            }
        ),
    ),
    Benchmark(
        name="beam-10y",
        title="Corroding beam, 10 years",
        source=f"{IBIO}, example 2",
        build=partial(problems.beam, 180e6, 1 / 3, 10, 300),
        reference=7.896e-3,
        reference_cov=0.002,
        obtained=_weighted(1.3),
        earlier=((2.5084, 2.821e-3), (5.0167, 4.659e-3), (7.4916, 6.279e-3)),
        published=_figures(
            {
                "mcs": (7.71e-3, 1.5e9),
                "eSPT": (7.68e-3, 59.33),
                "silk": (7.75e-3, 44.67),
                "AFPK": (7.79e-3, 23.2),
                "REAL": (7.75e-3, 32.3),
                "ibio-ilcb": (7.67e-3, 17.7),
                "ibio-ipi": (7.65e-3, 18.9),
                "ibio-iei": (7.70e-3, 18.45),
            }
        ),
    ),
    Benchmark(
        name="tube",
        title="Cantilever tube",
        source=f"{IBIO}, example 3",
        build=partial(problems.tube, 100),
        reference=1.413e-2,
        reference_cov=0.002,
        obtained=_weighted(1.2),
        earlier=((1.2626, 4.040e-3), (2.5253, 7.072e-3), (3.7374, 1.029e-2)),
        published=_figures(
            {
                "mcs": (1.36e-2, 1e8),
                "silk": (1.36e-2, 71.0),
                "REAL": (1.35e-2, 13.4),
                "ibio-ilcb": (1.35e-2, 20.25),
                "ibio-ipi": (1.33e-2, 18.85),
                "ibio-iei": (1.35e-2, 18.3),
            }
        ),
    ),
    Benchmark(
        name="dome",
        title="120-bar dome",
        source=f"{IBIO}, example 4",
        build=dome.problem,
        reference=2.832e-2,
        reference_cov=0.002,
        obtained=_weighted(1.05),
        earlier=((13.1579, 1.310e-2), (26.3158, 1.933e-2), (36.8421, 2.361e-2)),
        published=_figures(
            {
                "mcs": (2.81e-2, 1e7),
                "ibio-ilcb": (2.83e-2, 37.4),
                "ibio-ipi": (2.83e-2, 36.95),
                "ibio-iei": (2.82e-2, 36.85),
            }
        ),
        note="The paper's text does not give the geometry; ours agrees with its Monte Carlo within 1%.",
    ),
    Benchmark(
        name="bridge",
        title="Rigid-frame bridge",
        source=f"{IBIO}, example 5",
        build=bridge.problem,
        reference=8.343e-2,
        reference_cov=0.0,
        obtained="Quadrature from twelve solves on our mesh, by activerel.benchmarks.fem.bridge.reference.",
        published=_figures(
            {
                "silk": (8.62e-2, 32.8),
                "REAL": (8.26e-2, 15.9),
                "ibio-ilcb": (8.71e-2, 15.65),
                "ibio-ipi": (8.73e-2, 15.7),
                "ibio-iei": (8.73e-2, 16.1),
            }
        ),
        note="Built from the paper's text, with our own mesh. It needs the extra 'fem'.",
    ),
    Benchmark(
        name="beam-20y",
        title="Corroding beam, 20 years",
        source=f"{EPA}, section 4.1",
        build=partial(problems.beam, 240e6, 1, 20, 500),
        reference=1.291e-4,
        reference_cov=0.0026,
        obtained=_weighted(1.2),
        earlier=((5.01, 2.205e-5), (10.02, 4.763e-5), (14.99, 8.172e-5)),
        published=_figures({"mcs": (1.328e-4, 5e10), "epa": (1.347e-4, 24_500), "phi2": (1.951e-4, 43_280)}),
        note="The grid is that of the paper's Monte Carlo; it runs EPA and PHI2 on 100 instants.",
    ),
    Benchmark(
        name="truss23",
        title="23-bar truss",
        source=f"{EPA}, section 4.2",
        build=problems.truss23,
        reference=2.166e-2,
        reference_cov=0.002,
        obtained=_weighted(1.1),
        earlier=((1.2563, 9.048e-3), (2.5126, 1.369e-2), (3.7437, 1.778e-2)),
        published=_figures({"mcs": (2.008e-2, 2e7), "epa": (1.883e-2, 168), "phi2": (7.922e-2, 563)}),
        note="The grid is that of the paper's Monte Carlo; it runs EPA on 100 instants. Pf depends on the grid.",
    ),
    Benchmark(
        name="pipeline",
        title="Corroded gas pipeline",
        source=f"{EPA}, section 4.3",
        build=problems.pipeline,
        reference=1.430e-3,
        reference_cov=0.0023,
        obtained=_weighted(1.2),
        earlier=((2.505, 2.292e-6), (5.01, 2.530e-5), (7.495, 2.144e-4)),
        published=_figures({"mcs": (1.3031e-3, 5e10), "epa": (1.2094e-3, 35_900), "phi2": (2.1895e-3, 1.08e6)}),
        note="The grid is that of the paper's Monte Carlo; it runs EPA and PHI2 on 270 instants.",
    ),
    Benchmark(
        name="beam-20y-monthly",
        title="Corroding beam, load correlated over a month",
        source=f"{EPHI2}, example 1",
        build=partial(problems.beam, 240e6, 1 / 12, 20, 1201),
        reference=5.732e-4,
        reference_cov=0.0041,
        obtained=_weighted(0.5),
        earlier=((5, 1.300e-4), (10, 2.465e-4), (15, 3.853e-4)),
        note="The paper gives its results as plots only.",
    ),
    Benchmark(
        name="pipeline-joint",
        title="Pipeline joint with gamma-process corrosion",
        source=f"{EPHI2}, example 2",
        build=problems.pipeline_joint,
        reference=9.823e-2,
        reference_cov=0.0021,
        obtained=_PLAIN,
        earlier=((5, 3.95e-5), (10, 5.68e-4), (15, 9.012e-3)),
        note="The paper's text gives no period and no result; the 20 years are our choice. The burst formula is "
        "also used for defects deeper than 80% of the wall, where the paper does not define it.",
    ),
    Benchmark(
        name="beam-30y",
        title="Corroding beam, 30 years",
        source=f"{DECOUPLING}, example 1",
        build=partial(problems.beam, 180e6, 2, 30, 201),
        reference=1.015e-2,
        reference_cov=0.002,
        obtained=_weighted(1.3),
        earlier=((7.5, 2.104e-3), (15, 4.142e-3), (22.5, 6.734e-3)),
        published=_figures({"mcs": (1.014e-2, 2.01e8), "decoupling": (8.94e-3, 400), "phi2": (1.683e-2, 20_181)}),
    ),
    Benchmark(
        name="tube-201",
        title="Cantilever tube, 201 instants",
        source=f"{DECOUPLING}, example 2",
        build=partial(problems.tube, 201),
        reference=1.408e-2,
        reference_cov=0.0059,
        obtained=_PLAIN,
        earlier=((1.25, 4.011e-3), (2.5, 6.967e-3), (3.75, 1.033e-2)),
        published=_figures({"mcs": (1.39e-2, 2.01e8), "decoupling": (1.39e-2, 400), "phi2": (1.81e-2, 20_100)}),
    ),
    Benchmark(
        name="frame-stand-in",
        title="13-storey frame (stand-in)",
        source=f"{DECOUPLING}, example 3",
        build=problems.frame_stand_in,
        reference=2.901e-2,
        reference_cov=0.0041,
        obtained=_PLAIN,
        earlier=((12.5, 3.984e-3), (25, 7.489e-3), (37.5, 1.229e-2)),
        note="A stand-in with the paper's inputs: its model is not given, so its results do not apply.",
    ),
    Benchmark(
        name="polynomial-66",
        title="Polynomial limit state, 66 instants",
        source=f"{FMSPA}, section 5.1",
        build=partial(problems.polynomial, 66),
        reference=0.3092,
        reference_cov=0.0011,
        obtained=_PLAIN,
        earlier=((0.24615, 3.387e-3), (0.49231, 0.06680), (0.75385, 0.1990)),
        published=_figures(
            {
                "mcs": (0.300293, 6.6e6),
                "fmspa": (0.285114, 2.8e5),
                "phi2": (0.314805, 671_569),
                "Kriging": (0.299561, 130),
            }
        ),
    ),
    Benchmark(
        name="tube-two-loads",
        title="Cantilever tube under two processes",
        source=f"{FMSPA}, section 5.2",
        build=problems.tube_two_loads,
        reference=1.055e-2,
        reference_cov=0.002,
        obtained=f"{_weighted(1.3)} It takes P, which causes under 1% of the stress, as normal with the same moments.",
        earlier=((2.5, 2.024e-3), (5, 3.719e-3), (7.5, 6.370e-3)),
        published=_figures(
            {
                "mcs": (4.671e-2, 8.1e7),
                "fmspa": (4.4742e-2, 13_834),
                "phi2": (4.4768e-2, 1_000_831),
                "Kriging": (5.1558e-2, 292),
            }
        ),
        note="The published Monte Carlo result is 4.4 times what the stated inputs give.",
    ),
    Benchmark(
        name="wing-stand-in",
        title="Wing (stand-in)",
        source=f"{FMSPA}, section 5.3",
        build=problems.wing_stand_in,
        reference=7.715e-2,
        reference_cov=0.0024,
        obtained=_PLAIN,
        earlier=((2.5, 4.482e-2), (5, 5.880e-2), (7.5, 6.903e-2)),
        note="A stand-in with the paper's inputs: its model is not given, so its results do not apply.",
    ),
    Benchmark(
        name="four-branch",
        title="Four-branch series system",
        source="A common time-invariant test problem",
        build=problems.four_branch,
        reference=4.457e-3,
        reference_cov=0.0,
        obtained="One-dimensional quadrature.",
    ),
    Benchmark(
        name="beam-rare",
        title="Corroding beam with a rare failure",
        source=f"The beam of {EPA}, with a mean yield stress of 360 MPa",
        build=partial(problems.beam, 360e6, 1, 20, 201),
        reference=3.173e-8,
        reference_cov=0.002,
        obtained=_weighted(3),
        earlier=((5, 2.816e-9), (10, 7.538e-9), (15, 1.613e-8)),
    ),
)

CATALOGUE = {
    benchmark.name: benchmark
    for benchmark in (*_ALL, *traps.TABLE, *families.TABLE, *static.TABLE, *practice.TABLE, *transient.TABLE)
}
CATALOGUE["truss23-fem"] = replace(
    CATALOGUE["truss23"], name="truss23-fem", title="23-bar truss, solved at each call", build=truss.problem
)
