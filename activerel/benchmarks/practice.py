"""Margins as engineers write them: skewed, with poles, jumps, verdicts and many mechanisms.

Where a solver would give outputs, the problem has a `Model`, and its twin `NAME-black-box` gives only the margin.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from activerel.benchmarks.benchmark import Benchmark, entry
from activerel.problem import Gumbel, Lognormal, Model, Normal, Problem, Process, SquaredExponential, Time
from activerel.problem.arrays import Array

TABLE: list[Benchmark] = []
_SOURCE = "A margin from practice"
_problem = partial(Problem, vectorized=True)


def _each(family: Any, **moments: tuple[float, float]) -> dict[str, Any]:
    return {name: family(mean=mean, std=std) for name, (mean, std) in moments.items()}


def _slip_circles() -> tuple[Array, Array]:
    """Return for 45 circles the resisting moment of each layer's cohesion, and the driving ones of weight and load."""
    resisting, driving = [], []
    for x0, y0, lowest in product((3, 6, 9), (9, 12, 16), (0.5, -1.5, -3, -4.5, -6)):
        radius = y0 - lowest
        arms, width = np.linspace(-0.995 * radius, 0.995 * radius, 60, retstep=True)
        depth = np.sqrt(radius**2 - arms**2)
        height = np.clip((x0 + arms) / 2, 0, 6) - (y0 - depth)
        widths, layers = width * (height > 0), np.digitize(depth - y0, [0, 3], right=True)
        resisting.append(np.bincount(layers, widths * radius**2 / depth, 3))
        driving.append([widths * arms @ height, widths * arms @ (x0 + arms > 12)])
    return np.array(resisting), np.array(driving)


@entry(TABLE, "slope", _SOURCE, 6.706e-3, 0.003)
def slope() -> Problem:
    """An undrained slope in three layers, by its worst slip circle."""
    circles = list(zip(*_slip_circles(), strict=True))

    def margin(c1: Array, c2: Array, c3: Array, gamma: Array, q: Array) -> Array:
        return np.min([(r[0] * c1 + r[1] * c2 + r[2] * c3) / (d[0] * gamma + d[1] * q) for r, d in circles], axis=0) - 1

    inputs = _each(Lognormal, c1=(32, 9), c2=(40, 11), c3=(48, 14)) | _each(Normal, gamma=(19, 1))
    return _problem(margin, inputs | _each(Gumbel, q=(10, 3)))


@entry(TABLE, "frame", _SOURCE, 8.208e-4, 0.003)
def frame() -> Problem:
    """A two-storey frame with eight plastic mechanisms."""

    def margin(Mc1: Array, Mc2: Array, Mb1: Array, Mb2: Array, H1: Array, H2: Array, V1: Array, V2: Array) -> Array:
        floor, roof = np.minimum(Mb1, Mc1 + Mc2), np.minimum(Mb2, Mc2)
        beams = [(floor + Mb1) / (1.5 * V1), (roof + Mb2) / (1.5 * V2)]
        storeys = [Mc1 / (H1 + H2), (Mc2 + roof) / (2 * H2)]
        # The whole frame sways, with or without a hinge in the middle of each beam.
        combined = [
            (Mc1 + Mb1 + roof + lower * Mb1 + upper * Mb2) / (2 * H1 + 4 * H2 + 1.5 * (lower * V1 + upper * V2))
            for lower, upper in product((0, 1), repeat=2)
        ]
        return np.min([*beams, *storeys, *combined], axis=0) - 1

    moments = _each(Lognormal, Mc1=(190, 25), Mc2=(110, 15), Mb1=(200, 28), Mb2=(130, 18))
    return _problem(margin, moments | _each(Gumbel, H1=(35, 10), H2=(30, 9), V1=(110, 22), V2=(65, 14)))


@entry(TABLE, "pass-fail", _SOURCE, 3.115e-3, 0.003)
def pass_fail() -> Problem:
    """A check that says only pass or fail."""
    inputs = _each(Lognormal, R=(10, 1)) | _each(Normal, D=(3, 0.3)) | _each(Gumbel, L=(3, 0.8))
    return _problem(lambda R, D, L: 2.0 * (R - D - L > 0) - 1, inputs)


@entry(TABLE, "repaired", _SOURCE, 4.620e-3, 0.003, (12.5, 3.104e-5), (25, 2.998e-3), (37.5, 3.396e-3))
def repaired() -> Problem:
    """A member that is restored every 20 years."""
    load = Process(Normal(mean=4, std=0.6), SquaredExponential(2))
    inputs = _each(Lognormal, R=(10, 0.8), rate=(0.012, 0.004)) | {"S": load}
    return _problem(lambda R, rate, S, t: R - R * rate * np.mod(t, 20) - S, inputs, Time(0, 50, 101))


@entry(TABLE, "miner", _SOURCE, 4.165e-4, 0.003)
def miner() -> Problem:
    """Miner's sum for Weibull stress ranges."""
    model = Model(
        lambda A, q, h, B: {"damage": 1e8 * special.gamma(1 + 3 / h) * (B * q) ** 3 / A},
        margin=lambda delta, damage: delta - damage,
    )
    inputs = _each(Lognormal, A=(4e12, 2e12), q=(5, 1), B=(1, 0.2), delta=(1, 0.3)) | _each(Normal, h=(0.9, 0.05))
    return _problem(model, inputs)


@entry(TABLE, "overtopping", _SOURCE, 7.896e-3, 0.003)
def overtopping() -> Problem:
    """The discharge over a dike."""

    def solver(level: Array, Hs: Array, crest: Array, a: Array, b: Array) -> dict[str, Array]:
        freeboard = np.maximum(crest - level, 0) / Hs
        return {"discharge": a * Hs * np.sqrt(9.81 * Hs) / np.exp((b * freeboard) ** 1.3)}

    inputs = _each(Gumbel, level=(3, 0.35)) | _each(Lognormal, Hs=(1.5, 0.3), a=(0.09, 0.0135))
    inputs |= _each(Normal, crest=(8.6, 0.1), b=(1.5, 0.15))
    return _problem(Model(solver, margin=lambda discharge: 0.01 - discharge), inputs)


@entry(TABLE, "second-order", _SOURCE, 8.644e-4, 0.003)
def second_order() -> Problem:
    """A bowed column, whose stress has a pole at the buckling load."""

    def solver(E: Array, J: Array, P: Array, e: Array) -> dict[str, Array]:
        reserve = np.maximum(1 - P / (E * J * (np.pi / 5000) ** 2), 1e-3)
        return {"stress": P * (1 / 5400 + e / (135_000 * reserve))}

    inputs = _each(Lognormal, E=(2.1e5, 1e4), J=(1.34e7, 7e5), e=(6, 3), fy=(390, 27)) | _each(Gumbel, P=(4.5e5, 8e4))
    return _problem(Model(solver, margin=lambda fy, stress: fy - stress), inputs)


@entry(TABLE, "snap-through", _SOURCE, 7.144e-4, 0.003)
def snap_through() -> Problem:
    """A shallow two-bar truss, whose deflection jumps at the limit load."""

    def solver(EA: Array, rise: Array, P: Array) -> dict[str, Array]:
        used = 12 * np.sqrt(3) * P / (EA * rise**3)
        root = np.cos(np.arccos(-used + 0j) / 3).real
        root = np.where(used < 1, root, -np.cosh(np.arccosh(np.maximum(used, 1)) / 3))
        return {"deflection": rise - 2 * rise * root / np.sqrt(3)}

    inputs = _each(Lognormal, EA=(2e5, 1.5e4)) | _each(Gumbel, P=(36, 6))
    inputs |= _each(Normal, rise=(0.2, 0.008), limit=(0.1, 0.005))
    return _problem(Model(solver, margin=lambda limit, deflection: limit - deflection), inputs)


@entry(TABLE, "footbridge", _SOURCE, 1.245e-3, 0.0043)
def footbridge() -> Problem:
    """A footbridge that fails in a narrow band around resonance."""

    def solver(EI: Array, m: Array, zeta: Array, pace: Array, F: Array) -> dict[str, Array]:
        tuning = np.pi / 1800 * np.sqrt(EI / m) / pace
        return {"acceleration": F / (15 * m * np.hypot(tuning**2 - 1, 2 * zeta * tuning))}

    inputs = _each(Lognormal, EI=(3.4e9, 3e8), zeta=(0.01, 0.003), F=(500, 100))
    inputs |= _each(Normal, m=(1500, 70), pace=(2, 0.17))
    return _problem(Model(solver, margin=lambda acceleration: 0.7 - acceleration), inputs)


@entry(TABLE, "girder", _SOURCE, 2.307e-3, 0.0039)
def girder() -> Problem:
    """The worst of five sections of a girder over three spans."""

    def solver(q1: Array, q2: Array, q3: Array, P: Array) -> dict[str, Array]:
        left, right = ((far - 4 * near - 3 * q2) / 0.6 - 0.75 * P for near, far in ((q1, q3), (q3, q1)))
        middle = 12.5 * q2 + 2.5 * P + (left + right) / 2
        return {"m0": 12 * q1 + 0.4 * left, "m1": left, "m2": middle, "m3": right, "m4": 12 * q3 + 0.4 * right}

    def margin(**named: Array) -> Array:
        return 1 - np.max(np.broadcast_arrays(*(np.abs(named[f"m{i}"]) / named[f"r{i}"] for i in range(5))), axis=0)

    strengths = {f"r{i}": Lognormal(mean=440 if i % 2 else 360, cov=0.08) for i in range(5)}
    loads = _each(Gumbel, q1=(20, 4), q2=(20, 4), q3=(20, 4), P=(60, 15))
    return _problem(Model(solver, margin=margin), loads | strengths)


@entry(TABLE, "chloride", _SOURCE, 1.827e-2, 0.003, (13, 4.559e-4), (25, 3.516e-3), (38, 1.008e-2))
def chloride() -> Problem:
    """Chloride at the reinforcement, which is nearly zero for years."""

    def solver(D: Array, age: Array, Cs: Array, cover: Array, t: Array) -> dict[str, Array]:
        return {"content": Cs * special.erfc(cover / np.sqrt(4 * D * 0.0767**age * t ** (1 - age)))}

    inputs = _each(Lognormal, D=(150, 40), Cs=(2.5, 0.9), Ccr=(0.6, 0.15))
    inputs |= _each(Normal, age=(0.5, 0.08), cover=(60, 8))
    return _problem(Model(solver, margin=lambda Ccr, content: Ccr - content), inputs, Time(1, 50, 50))


@entry(TABLE, "wind-axes", _SOURCE, 2.644e-3, 0.0075, (7.5, 4.546e-4), (15, 1.000e-3), (22.5, 1.712e-3))
def wind_axes() -> Problem:
    """A mast under wind from any side."""
    model = Model(
        lambda Vx, Vy: {"mx": Vx * np.hypot(Vx, Vy), "my": Vy * np.hypot(Vx, Vy)},
        margin=lambda mx, my, Mx, My, t: 1 - (1 + t / 250) * np.hypot(mx / Mx, my / My),
    )
    winds = {name: Process(Normal(mean=mean, std=6), SquaredExponential(1.5)) for name, mean in (("Vx", 2), ("Vy", 0))}
    return _problem(model, _each(Lognormal, Mx=(900, 90), My=(750, 75)) | winds, Time(0, 30, 101))


def _black_box(benchmark: Benchmark) -> Problem:
    problem = benchmark.build()
    model: Any = problem.model
    return problem.replace(model=lambda **inputs: model(**inputs))


TABLE += [
    replace(each, name=f"{each.name}-black-box", title=f"{each.title} (black box)", build=partial(_black_box, each))
    for each in TABLE[4:]
]
