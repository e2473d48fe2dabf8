"""The finite-element examples, against hand calculation and plain simulation."""

import numpy as np
import pytest

from activerel.benchmarks.fem import bridge, dome, truss


def test_the_truss_agrees_with_virtual_work():
    deflection = 5e4 * (552 / (2e11 * 2.2e-3) + 36 * np.sqrt(2) / (1.9e11 * 1e-3))
    assert truss.margin(E1=2e11, A1=2.2e-3, E2=1.9e11, A2=1e-3, P=5e4) == pytest.approx(0.13 - deflection)


def test_the_dome_fails_as_often_as_published():
    nodes, bars = dome.geometry()
    assert len(nodes) == 49 and len({frozenset(bar) for bar in bars.tolist()}) == 120
    rng, size, t = np.random.default_rng(0), 100_000, np.linspace(0, 50, 20)
    sigma = np.sqrt(np.log(1 + 0.15**2))
    scores = rng.multivariate_normal(0 * t, np.exp(-((t[:, None] - t) ** 2) / 50), size).max(axis=1)
    loads = {f"P{i}": 1e5 * rng.lognormal(-(sigma**2) / 2, sigma, size) for i in range(1, 13)}
    loads["P0"] = 1e6 * np.exp(sigma * scores - sigma**2 / 2)
    margins = dome.margin(rng.normal(200e9, 20e9, size), rng.normal(2e-3, 2e-4, size), **loads)
    assert np.mean(margins <= 0) == pytest.approx(2.81e-2, rel=0.06)


def test_the_reference_of_the_bridge_agrees_with_simulation():
    pytest.importorskip("skfem")
    rng, size, t = np.random.default_rng(0), 400_000, np.linspace(0, 5, 20)
    sigma = np.sqrt(np.log(1.01))
    deck, pier = np.array([[30e9], [35e9]]) * rng.lognormal(-(sigma**2) / 2, sigma, (2, size))
    ratios = np.geomspace(0.5, 2.7, 15)
    compliance = np.interp(pier / deck, ratios, [bridge.deflection(1, ratio, 1) for ratio in ratios])
    loads = 1e6 + 1.5e5 * rng.multivariate_normal(0 * t, np.exp(-np.abs(t[:, None] - t) / 25), size)
    deflections = (loads / (1 - 0.05 * np.log(1 + t))).max(axis=1) * compliance / deck
    assert bridge.reference() == pytest.approx(np.mean(deflections >= 0.05), rel=0.015)
    assert bridge.reference() == pytest.approx(8.62e-2, rel=0.1)  # the paper's, on its own mesh
