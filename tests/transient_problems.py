"""Small models that give whole histories, with answers that need no part of the library."""

import numpy as np
from scipy import signal, stats

import activerel as ar

TIME = ar.Time(0, 10, nodes=21)


def bump(height, when, t):
    """A peak that moves."""
    return {"load": height * np.exp(-(((t - when) / 2) ** 2))}


def moving_peak(solver=bump, **options):
    inputs = {"height": ar.Normal(mean=5, std=0.8), "when": ar.Normal(mean=5, std=1), "R": ar.Normal(mean=7.5, std=0.6)}
    return ar.Problem(ar.Model(solver, margin=lambda R, load: R - load, history=True), inputs, TIME, **options)


def moving_peak_curve(t):
    """Pf(0, t) by quadrature over the time of the peak."""
    when = np.linspace(0, 10, 2001)[:, None]
    shape = np.maximum.accumulate(bump(1, when, t)["load"], axis=1)
    return stats.norm.pdf(when[:, 0], 5, 1) * 0.005 @ stats.norm.cdf((5 * shape - 7.5) / np.hypot(0.8 * shape, 0.6))


def lagging(gain, F):
    """A response that remembers its load."""
    return {"y": gain * signal.lfilter([0.3], [1, -0.7], F, axis=-1)}


def with_memory(solver=lagging, load=None, **options):
    load = load or ar.Process(ar.Normal(mean=0, std=1), ar.SquaredExponential(1.5))
    inputs = {"gain": ar.Lognormal(mean=1, cov=0.1), "R": ar.Normal(mean=2.2, std=0.2), "F": load}
    return ar.Problem(ar.Model(solver, margin=lambda R, y: R - y, history=True), inputs, TIME, **options)


def with_memory_peaks(size=200_000, mean=0.0, std=1.0):
    """The running peaks of simulated responses. Pf is the mean of Φ((peak − 2.2)/0.2)."""
    rng, t, sigma = np.random.default_rng(0), np.linspace(0, 10, 21), np.sqrt(np.log(1.01))
    loads = rng.multivariate_normal(0 * t, np.exp(-(((t[:, None] - t) / 1.5) ** 2)), size, method="eigh")
    gain = rng.lognormal(-(sigma**2) / 2, sigma, (size, 1))
    return np.maximum.accumulate(lagging(gain, mean + std * loads)["y"], axis=1)


def failing(peaks, resistance=2.2):
    return stats.norm.cdf(peaks, resistance, 0.2).mean(axis=0)
