"""The three-span rigid-frame bridge in three dimensions (Dang, Valdebenito and Faes, example 5), on scikit-fem.

The mesh is a quarter of the bridge in 20-node bricks: x runs from one end to mid-span, y from the centre line to the
edge, and z upwards from the top of the deck. The deck tapers from 2 m at a pier's axis to 1 m at the end and
at mid-span. The text of the paper leaves the middle span open, so compare with `reference`, not with its table.
"""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, hermite_e, legendre
from scipy import interpolate, stats
from scipy.sparse.linalg import spsolve

from activerel import extras
from activerel.problem import Exponential, Lognormal, Normal, Problem, Process, Time
from activerel.problem.arrays import Array

ALLOWED, DECAY, POISSON = 0.05, 0.05, 0.2
_LOAD_MEAN, _LOAD_STD, _LOAD_LENGTH = 1e6, 1.5e5, 25.0
_PIER, _PIER_HEIGHT = (18.5, 21.5), 10.0


@functools.cache
def _assembled() -> tuple[Any, Any, Array, int]:
    """Return the stiffness of deck and pier for unit moduli, the unit load, and where mid-span deflection stands."""
    skfem = extras.require("skfem", "fem")
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    along = np.r_[np.linspace(0, _PIER[0], 11), 20, np.linspace(_PIER[1], 30, 9)]
    levels = np.r_[np.linspace(-2, -1, 6), -0.5, 0]  # the deck lies above -1, and the pier below
    block = skfem.MeshHex.init_tensor(along, np.linspace(0, 3, 3), levels)
    block = block.restrict(lambda c: (c[2] > -1) | ((c[0] > _PIER[0]) & (c[0] < _PIER[1])))
    x, y, level = block.p
    thickness = np.interp(x, [0, 20, 30], [1, 2, 1])
    z = np.where(level >= -1, level * thickness, -thickness + (level + 1) * (_PIER_HEIGHT + 2 - thickness))
    mesh, element = skfem.MeshHex(np.array([x, y, z]), block.t), skfem.ElementVector(skfem.ElementHexS2())

    form, in_deck = linear_elasticity(*lame_parameters(1.0, POISSON)), level[block.t].mean(axis=0) > -1
    bases = [skfem.Basis(mesh, element, intorder=4, elements=np.flatnonzero(part)) for part in (in_deck, ~in_deck)]
    top = skfem.FacetBasis(mesh, element, intorder=4, facets=mesh.facets_satisfying(lambda c: np.isclose(c[2], 0)))
    load = skfem.LinearForm(lambda v, _: -v[2]).assemble(top)

    def on(axis: int, value: float) -> Any:
        return bases[0].get_dofs(lambda c: np.isclose(c[axis], value))

    held = np.r_[on(0, 0).all(), on(2, z.min()).all(), on(0, 30).all("u^1"), on(1, 0).all("u^2")]
    free = np.setdiff1d(np.arange(len(load)), held)
    watched = bases[0].nodal_dofs[2, np.argmin(np.hypot(x - 30, np.hypot(y, z)))]
    deck, pier = (form.assemble(basis)[free][:, free] for basis in bases)
    return deck, pier, load[free], int(np.searchsorted(free, watched))


def deflection(deck_modulus: float, pier_modulus: float, pressure: float) -> float:
    """Solve for the downward deflection of the top of the deck at mid-span."""
    deck, pier, load, watched = _assembled()
    return -float(spsolve(deck_modulus * deck + pier_modulus * pier, pressure * load, "MMD_AT_PLUS_A")[watched])


def _left(t: Any) -> Any:
    return 1 - DECAY * np.log1p(t)


def margin(Ed: float, Ep: float, Q: float, t: float) -> float:
    """Return 5 cm less the mid-span deflection, with both moduli decayed to the time t (equation 36)."""
    return ALLOWED - deflection(Ed * _left(t), Ep * _left(t), Q)


def problem() -> Problem:
    """Return the bridge over five years."""
    inputs = {
        "Ed": Lognormal(mean=30e9, cov=0.1),
        "Ep": Lognormal(mean=35e9, cov=0.1),
        "Q": Process(Normal(mean=_LOAD_MEAN, std=_LOAD_STD), Exponential(_LOAD_LENGTH)),
    }
    return Problem(margin, inputs, Time(0, 5, 20, "years"), name="Rigid-frame bridge")


@functools.cache
def reference() -> float:
    """Return Pf for this mesh by quadrature, from twelve solves.

    The deflection is Q/Ed times a smooth function of Ep/Ed, so the two moduli fix the pressure that the new bridge can
    carry. The load is a Markov process, so its chance to stay below that decaying capacity follows instant by instant.
    """
    bridge = problem()
    u, weights = hermite_e.hermegauss(32)
    moduli = bridge.variables_from_normal(np.dstack(np.meshgrid(u, u)).reshape(-1, 2))
    ratios = np.log(moduli[:, 1] / moduli[:, 0])
    solve = np.vectorize(lambda ratio: deflection(1.0, np.exp(ratio), 1.0), otypes=[float])
    compliance = Chebyshev.interpolate(solve, 11, domain=(ratios.min(), ratios.max()))
    capacity = ALLOWED * moduli[:, 0] / compliance(ratios)
    grid = _LOAD_MEAN + _LOAD_STD * np.linspace(-5, 9, 71)
    survival = interpolate.CubicSpline(grid, [_survival(pressure, bridge.times) for pressure in grid])
    return 1 - float(
        np.average(survival(np.clip(capacity, *grid[[0, -1]])), weights=np.outer(weights, weights).ravel())
    )


def _survival(capacity: float, times: Array) -> float:
    """Return the probability that the load stays below a decaying capacity at all of the equally spaced `times`."""
    rho = np.exp(-(times[1] - times[0]) / _LOAD_LENGTH)
    nodes, weights = legendre.leggauss(200)
    before, mass, spread = np.zeros(1), np.ones(1), 1.0
    for limit in (capacity * _left(times) - _LOAD_MEAN) / _LOAD_STD:
        half = (limit + 7) / 2
        scores = -7 + half * (nodes + 1)
        mass = half * weights * (stats.norm.pdf(scores[:, None], rho * before, spread) @ mass)
        before, spread = scores, np.sqrt(1 - rho**2)
    return float(mass.sum())
