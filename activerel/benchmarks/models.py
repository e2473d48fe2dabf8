"""The limit states of the published examples that have a formula. All take arrays."""

import numpy as np

from activerel.problem import Margin
from activerel.problem.arrays import Array

_THETA_1, _THETA_2 = np.radians([5, 10])


def polynomial(X1: Array, X2: Array, Y: Array, t: Array) -> Array:
    """Dang, Valdebenito and Faes, equation 30."""
    return X1**2 * X2 - 5 * X1 * (1 + Y) * t + (X2 + 1) * t**2 - 20


def beam(fy: Array, b0: Array, h0: Array, F: Array, t: Array) -> Margin:
    """The mid-span moment of a corroding 5 m beam, in N·m (Dang, Valdebenito and Faes, equation 31)."""
    span, weight, loss = 5.0, 78_500.0, 2 * 3e-5 * t
    return Margin((b0 - loss) * (h0 - loss) ** 2 * fy / 4, F * span / 4 + weight * b0 * h0 * span**2 / 8)


def tube(F1: Array, F2: Array, P: Array, h: Array, d: Array, s0: Array, T: Array, t: Array) -> Margin:
    """The von Mises stress at the root of a tube, in MPa (Dang, Valdebenito and Faes, equations 32 to 34)."""
    bore = d - 2 * h
    area, modulus = np.pi * (d**2 - bore**2) / 4, np.pi * (d**4 - bore**4) / (32 * d)
    axial = P + F1 * np.sin(_THETA_1) + F2 * np.sin(_THETA_2)
    moment = 120 * F1 * np.cos(_THETA_1) + 60 * F2 * np.cos(_THETA_2)
    sigma, tau = axial / area + moment / modulus, T / (2 * modulus)
    return Margin(s0 * (1 - 0.01 * t), np.sqrt(sigma**2 + 3 * tau**2))


def tube_two_loads(S0: Array, F2: Array, P: Array, d: Array, h: Array, F1: Array, T: Array, t: Array) -> Margin:
    """The same tube in Li, Li, Jia and He, section 5.2, where the two lateral forces change places."""
    return tube(F1=F2, F2=F1, P=P, h=h, d=d, s0=S0, T=T, t=t)


def truss23(E1: Array, A1: Array, E2: Array, A2: Array, P: Array) -> Array:
    """13 cm less the mid-span deflection of the 23-bar truss, in m, by virtual work (Tu and Wang, equation 27)."""
    chords, webs = 552 / (E1 * A1), 36 * np.sqrt(2) / (E2 * A2)
    return 0.13 - P * (chords + webs)


def folias(length: Array, diameter: float, wall: Array) -> Array:
    """The bulging factor M of a corrosion defect (Tu and Wang, equation 30)."""
    z = length**2 / (diameter * wall)
    short = np.minimum(z, 50)
    return np.where(z <= 50, np.sqrt(1 + 0.6275 * short - 0.003375 * short**2), 3.3 + 0.032 * z)


def burst_pressure(strength: Array, diameter: float, wall: Array, depth: Array, length: Array) -> Array:
    """The burst pressure of a corroded pipe, in MPa (Tu and Wang, equation 29)."""
    lost = depth / wall
    return 2 * (strength + 68.95) * wall / diameter * (1 - lost) / (1 - lost / folias(length, diameter, wall))


def pipeline(w: Array, sy: Array, l0: Array, d0: Array, P: Array, t: Array) -> Array:
    """A gas pipeline whose defect grows at a fixed shape (Tu and Wang, equations 28 to 31)."""
    depth = d0 + 0.226 * t
    return burst_pressure(sy, 813.0, w, depth, l0 * depth / d0) - P


def pipeline_joint(
    wt: Array, sy: Array, xi: Array, l0: Array, d0: Array, gl: Array, dg: Array, p: Array, t: Array
) -> Array:
    """A joint whose defect deepens by the gamma process `dg` (Xu, Zhao, Zhang and Lu, equations 45 to 49)."""
    return xi * burst_pressure(sy, 324.0, wt, 0.85 * (d0 + dg), l0 + gl * t) - p


def frame_stand_in(fc: Array, fy: Array, F: Array, t: Array) -> Margin:
    """105 mm against the roof sway of a shear building with 13 equal, bilinear storeys.

    The degradation, the load pattern and the limit follow Zhang, Xu and Beer (equations 40 to 44), who do not give
    their model. The storey's stiffness, strength and hardening are ours.
    """
    stiffness = 230 * np.sqrt(np.maximum(fc * (1 - 8e-7 * t**3), 1e-3) / 40)  # kN/mm
    strength = 3000 * fy * (1 - 2.2e-6 * t**3) / 386  # kN
    pattern = np.arange(13, 0, -1) ** 1.3
    shears = np.cumsum(pattern) / pattern.sum()
    force, hardening = np.abs(F), 0.2
    yielded = sum(np.maximum(share * force - strength, 0) for share in shears)
    sway = (shears.sum() * force + (1 / hardening - 1) * yielded) / stiffness
    return Margin(np.full(np.shape(sway), 105.0), sway)


def wing_stand_in(th: Array, s: Array, D0: Array, E1: Array, E2: Array, F: Array, t: Array) -> Array:
    """The allowed less the actual tip deflection of a cantilevered box of two skins and three ribs, in mm.

    The allowance follows Li, Li, Jia and He (section 5.3), who do not give their model. The box's sizes are ours.
    """
    length, chord, depth = 2000.0, 350.0, 80.0
    rigidity = E2 * s * chord * depth**2 / 2 + E1 * 3 * th * depth**3 / 12
    return D0 * (1 + np.log1p(-0.0002 * t)) - F * length**3 / (3 * rigidity)


def four_branch(a: Array, b: Array) -> Array:
    """A series system of two curved and two straight branches, with k = 6."""
    along, across = (a + b) / np.sqrt(2), (a - b) / np.sqrt(2)
    return np.minimum(3 + 0.2 * across**2 - np.abs(along), np.sqrt(2) * (3 - np.abs(across)))
