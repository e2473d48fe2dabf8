"""Transient simulations, whose one run gives the whole history."""

import functools
from typing import Any

import numpy as np
from scipy import special

from activerel import extras
from activerel.benchmarks.benchmark import Benchmark, entry
from activerel.problem import Gumbel, Lognormal, Model, Normal, Problem, Process, SquaredExponential, Time
from activerel.problem.arrays import Array

_SOURCE = "A transient simulation"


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
    return _simulated(ratchet_slip, lambda slip: 7 - abs(slip), inputs, Time(0, 20, nodes=61))


TABLE = [
    Benchmark(
        name="pier",
        title="Frost at the bars of a pier",
        source=_SOURCE,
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
        source=_SOURCE,
        build=ratchet,
        reference=3.421e-3,
        reference_cov=0.013,
        obtained="Plain Monte Carlo, 2 million paths, without the library.",
        earlier=((5, 6.565e-4), (10, 1.571e-3), (15, 2.524e-3)),
        note="No form of the surrogate fits it, and 'auto' must say so.",
    ),
]


def _simulated(solver: Any, margin: Any, inputs: dict[str, Any], time: Time) -> Problem:
    return Problem(Model(solver, margin=margin, history=True), inputs, time, vectorized=True)


def _joined(states: list[Any]) -> Array:
    """Return the states of all instants along the last axis. Each is a number, or a column with a row for each run."""
    return np.concatenate(np.broadcast_arrays(*(np.atleast_1d(state) for state in states)), axis=-1)


@entry(TABLE, "fire", _SOURCE, 6.239e-3, 0.0084, (90, 4.063e-3), (136, 6.219e-3))
def fire() -> Problem:
    """Protected steel in a fire that burns out, so that its peak moves."""

    def solver(fuel: Array, opening: Array, heating: Array, t: Array) -> dict[str, Array]:
        burning, steel = np.minimum(t, 0.012 * fuel / opening), [np.array(20.0)]
        gas = 20 + 345 * np.log10(1 + 5000 * opening**2 * burning) * np.exp((burning - t) / 40)
        for i, step in enumerate(np.diff(t), 1):
            steel.append(steel[-1] + step * heating * (gas[..., i, None] - steel[-1]))
        return {"steel": _joined(steel)}

    def margin(steel: Array, fy: Array, action: Array) -> Array:
        return fy * special.expit((482 - steel) / 39.19) ** (1 / 3.833) - action

    inputs: dict[str, Any] = {"fuel": Gumbel(mean=150, std=45), "opening": Lognormal(mean=0.05, cov=0.2)}
    inputs |= {"heating": Lognormal(mean=0.011, std=0.002), "fy": Lognormal(mean=1.15, std=0.08)}
    return _simulated(solver, margin, inputs | {"action": Gumbel(mean=0.42, std=0.07)}, Time(0, 180, 91))


@entry(TABLE, "blast", _SOURCE, 6.011e-3, 0.006, (0.06, 6.011e-3))
def blast() -> Problem:
    """An elastic-plastic member that swings after a blast."""

    def solver(mass: Array, k: Array, yielding: Array, peak: Array, length: Array, t: Array) -> dict[str, Array]:
        force = speed = 0 * mass
        sway = [0 * mass]
        for middle, step in zip((t[1:] + t[:-1]) / 2, np.diff(t), strict=True):
            speed = speed + step / mass * (peak * np.maximum(1 - middle / length, 0) - force - 2000 * speed)
            sway.append(sway[-1] + step * speed)
            force = np.clip(force + k * step * speed, -yielding, yielding)
        return {"sway": _joined(sway)}

    inputs: dict[str, Any] = {"mass": Normal(mean=1000, std=50), "k": Lognormal(mean=4e6, cov=0.1)}
    inputs |= {"yielding": Lognormal(mean=8e4, cov=0.1), "peak": Lognormal(mean=1.1e5, std=2.7e4)}
    inputs |= {"length": Lognormal(mean=0.025, cov=0.2)}
    return _simulated(solver, lambda sway: 0.05 - abs(sway), inputs, Time(0, 0.24, 121))


@entry(TABLE, "crack-growth", _SOURCE, 2.368e-3, 0.0081, (22.5, 5.297e-4))
def crack_growth() -> Problem:
    """A fatigue crack that speeds up until it is through the wall."""

    def solver(initial: Array, C: Array, stress: Array, wall: Array, t: Array) -> dict[str, Array]:
        depth = [initial]
        for step in np.diff(t):
            intensity = stress * np.sqrt(depth[-1]) * (1.12 + 2 * (depth[-1] / wall) ** 2)
            depth.append(np.minimum(depth[-1] + step * C * intensity**3, wall))
        return {"depth": _joined(depth)}

    inputs: dict[str, Any] = {"initial": Lognormal(mean=0.5, cov=0.5), "C": Lognormal(mean=6e-8, cov=0.4)}
    inputs |= {"stress": Lognormal(mean=55, std=7), "wall": Normal(mean=25, std=1)}
    return _simulated(solver, lambda depth, wall: 0.8 * wall - depth, inputs, Time(0, 30, 121))


@entry(TABLE, "duffing", _SOURCE, 3.053e-3, 0.0111, (7.5, 6.323e-4), (11.2, 1.749e-3))
def duffing() -> Problem:
    """A Duffing oscillator under a random force."""

    def solver(omega: Array, damping: Array, force: Array, t: Array) -> dict[str, Array]:
        speed, sway = 0 * omega, [0 * omega]
        for i, step in enumerate(np.diff(t), 1):
            spring = omega**2 * sway[-1] * (1 + sway[-1] ** 2 / 20)
            speed = speed + step * (force[..., i, None] - spring - 2 * damping * omega * speed)
            sway.append(sway[-1] + step * speed)
        return {"sway": _joined(sway)}

    inputs: dict[str, Any] = {"omega": Normal(mean=2, std=0.1), "damping": Lognormal(mean=0.1, cov=0.2)}
    inputs |= {"limit": Normal(mean=2, std=0.1), "force": Process(Normal(mean=0, std=1), SquaredExponential(0.7))}
    return _simulated(solver, lambda sway, limit: limit - abs(sway), inputs, Time(0, 15, 151))
