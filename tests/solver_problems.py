"""The papers' examples that the solvers are checked on."""

import numpy as np

import activerel as ar
from activerel.problem import FromSamples

TEN_LOADS = [1250, 1000, 1050, 1150, 950, 980, 1020, 1100, 1200, 900]


def normal(mean, std):
    return ar.Normal(mean=mean, std=std)


def lognormal(mean, cov):
    return ar.Lognormal(mean=mean, cov=cov)


def _problem(sides, inputs, time, margin):
    model = (lambda **p: ar.Margin(*sides(**p))) if margin else (lambda **p: np.subtract(*sides(**p)))
    return ar.Problem(model, inputs, time, vectorized=True)


def beam(strength, length, years, nodes, margin=False):
    def sides(fy, b0, h0, F, t):
        return (b0 - 6e-5 * t) * (h0 - 6e-5 * t) ** 2 * fy / 4, F * 5 / 4 + 78500 * b0 * h0 * 25 / 8

    inputs = {"fy": lognormal(strength, 0.1), "b0": lognormal(0.2, 0.05), "h0": lognormal(0.04, 0.1)}
    inputs["F"] = ar.Process(normal(3500, 700), correlation=ar.SquaredExponential(length))
    return _problem(sides, inputs, ar.Time(0, years, nodes=nodes), margin)


def beam_20y(nodes=100):
    return beam(240e6, 1, 20, nodes)


def beam_30y(margin=False):
    return beam(180e6, 2, 30, 201, margin)


def _tube_sides(s0, F1, F2, P, h, d, T, t):
    a1, a2 = np.radians(5), np.radians(10)
    area, inertia = np.pi / 4 * (d**2 - (d - 2 * h) ** 2), np.pi / 64 * (d**4 - (d - 2 * h) ** 4)
    moment = 120 * F1 * np.cos(a1) + 60 * F2 * np.cos(a2)
    axial = (P + F1 * np.sin(a1) + F2 * np.sin(a2)) / area + moment * d / (2 * inertia)
    return s0 * (1 - 0.01 * t), np.sqrt(axial**2 + 3 * (T * d / (4 * inertia)) ** 2)


def tube(nodes=100, margin=False):
    inputs = {"F1": normal(1800, 180), "F2": normal(1800, 180), "P": lognormal(1000, 0.1), "h": normal(5, 0.095)}
    inputs |= {"d": normal(42, 0.84), "s0": normal(500, 50)}
    inputs["T"] = ar.Process(normal(1.7e6, 1.7e5), correlation=ar.SquaredExponential(0.5))
    return _problem(_tube_sides, inputs, ar.Time(0, 5, nodes=nodes), margin)


def tube_two_loads():
    inputs = {"s0": normal(560, 56), "F1": normal(1800, 180), "P": FromSamples(TEN_LOADS)}
    inputs |= {"d": normal(42, 0.5), "h": normal(5, 0.1)}
    inputs["F2"] = ar.Process(normal(1800, 180), correlation=lambda lag: np.sinc(0.3 * lag / np.pi))
    inputs["T"] = ar.Process(normal(1.9e6, 1.9e5), correlation=ar.Exponential(10))
    return _problem(_tube_sides, inputs, ar.Time(0, 10, nodes=81), margin=False)


def truss(nodes=100):
    def deflection(E1, A1, E2, A2, P):
        return 0.13 - P * (552 / (E1 * A1) + 36 * np.sqrt(2) / (E2 * A2))

    inputs = {name: lognormal(mean, 0.1) for name, mean in {"E1": 2.1e11, "A1": 2e-3, "E2": 2.1e11, "A2": 1e-3}.items()}
    inputs["P"] = ar.Process(normal(5e4, 7.5e3), correlation=ar.Exponential(2))
    return ar.Problem(deflection, inputs, ar.Time(0, 5, nodes=nodes), vectorized=True)


def pipe(nodes=270):
    def burst(w, sy, l0, d0, P, t):
        depth = d0 + 0.226 * t
        z = (l0 * depth / d0) ** 2 / (813 * w)
        folias = np.where(z <= 50, np.sqrt(np.abs(1 + 0.6275 * z - 0.003375 * z * z)), 0.032 * z + 3.3)
        return 2 * (sy + 68.95) * w / 813 * (1 - depth / w) / (1 - depth / (w * folias)) - P

    inputs = {"w": normal(14.2, 0.142), "sy": normal(486, 14.58), "l0": normal(57, 8.55), "d0": normal(7.66, 1.149)}
    inputs["P"] = ar.Process(normal(6.3, 0.63), correlation=ar.SquaredExponential(0.2))
    return ar.Problem(burst, inputs, ar.Time(0, 10, nodes=nodes), vectorized=True)


def up_to(result, times):
    """Pf of the leading nodes of the grid."""
    return result.curve.pf[np.searchsorted(result.curve.times, np.add(times, 1e-9)) - 1]


def at(result, times):
    return np.interp(times, result.curve.times, result.curve.pf)
