"""Transient simulations, whose one run gives the whole history."""

import functools
from typing import Any

import numpy as np

from activerel import extras
from activerel.benchmarks.benchmark import Benchmark
from activerel.problem import Lognormal, Model, Normal, Problem, Process, SquaredExponential, Time
from activerel.problem.arrays import Array


@functools.cache
def _section() -> tuple[Any, Any, Any, Any]:
    """Return the matrices of capacity, conduction and the surface film, and the probe, on 1,089 nodes."""
    fem = extras.require("skfem", "fem")
    from skfem.models import laplace, mass

    edges = 0.4 * np.linspace(0, 1, 33) ** 1.5
    mesh = fem.MeshQuad.init_tensor(edges, edges)
    inside = fem.Basis(mesh, fem.ElementQuad1())
    outside = fem.FacetBasis(mesh, inside.elem, facets=mesh.facets_satisfying(lambda x: x.min(axis=0) == 0))
    return mass.assemble(inside), laplace.assemble(inside), mass.assemble(outside), inside.probes(np.full((2, 1), 0.05))


def pier_temperature(conductivity: float, capacity: float, film: float, air: Array, t: Array) -> dict[str, Array]:
    """Return the temperature at the corner bar of a square concrete pier, by finite elements and implicit steps.

    The units are m, W, K and hours. The sun adds a daily wave to the random temperature of the air.
    """
    from scipy.sparse.linalg import splu

    mass, conduction, surface, probe = _section()
    stored = capacity / (3600 * (t[1] - t[0])) * mass
    solver, exposed = splu((stored + conductivity * conduction + film * surface).tocsc()), surface.sum(axis=1).A1
    field, history = np.full(len(exposed), 15.0), [15.0]
    for outside in (air + 4 * np.sin(2 * np.pi * t / 24))[1:]:
        field = solver.solve(stored @ field + film * outside * exposed)
        history.append((probe @ field)[0])
    return {"bar": np.array(history)}


def pier(nodes: int = 121) -> Problem:
    """Return the problem of frost at the bars of a pier within five days."""
    inputs = {
        "conductivity": Lognormal(mean=1.8, cov=0.15),
        "capacity": Lognormal(mean=2.2e6, cov=0.08),
        "film": Lognormal(mean=20, cov=0.25),
        "freezing": Normal(mean=-3, std=1),
        "air": Process(Normal(mean=13, std=5), SquaredExponential(8)),
    }
    model = Model(pier_temperature, margin=lambda bar, freezing: bar - freezing, history=True)
    return Problem(model, inputs, Time(0, 120, nodes=nodes, unit="hours"))


def ratchet_slip(grip: Any, force: Array) -> dict[str, Array]:
    """Return the slip of a joint that gives way at each peak of the force, in a direction that its last slip decides.

    The slip depends chaotically on the past, so no smooth recurrence can follow it.
    """
    slip = [0 * (grip * force[..., :1])]
    for now in np.moveaxis(force[..., 1:, None], -2, 0):
        slip.append(0.9 * slip[-1] + np.maximum(np.abs(now) - grip, 0) * np.cos(40 * slip[-1] + 9 * now))
    return {"slip": np.concatenate(slip, axis=-1)}


def ratchet() -> Problem:
    """Return a problem that no form fits."""
    inputs = {"grip": Lognormal(mean=0.5, cov=0.1), "force": Process(Normal(mean=0, std=1), SquaredExponential(1))}
    model = Model(ratchet_slip, margin=lambda slip: 7 - abs(slip), history=True)
    return Problem(model, inputs, Time(0, 20, nodes=61), vectorized=True)


TABLE = [
    Benchmark(
        name="pier",
        title="Frost at the bars of a pier",
        source="A transient simulation",
        build=pier,
        reference=4.053e-3,
        reference_cov=0.011,
        obtained="Plain Monte Carlo, 2.4 million paths, on the modes of the same mesh and without the library.",
        earlier=((30, 6.961e-4), (60, 1.542e-3), (90, 2.810e-3)),
        note="It needs scikit-fem.",
    ),
    Benchmark(
        name="ratchet",
        title="A joint that slips chaotically",
        source="A transient simulation",
        build=ratchet,
        reference=3.421e-3,
        reference_cov=0.013,
        obtained="Plain Monte Carlo, 2 million paths, without the library.",
        earlier=((5, 6.565e-4), (10, 1.571e-3), (15, 2.524e-3)),
        note="No form of the surrogate fits it, and 'auto' must say so.",
    ),
]
