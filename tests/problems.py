"""Problems that many tests share, with answers from closed forms or from independent importance sampling."""

import numpy as np

import activerel as ar

U = ar.Normal(mean=0, std=1)
BEAM_PF = 7.896e-3
POLYNOMIAL_PF = 0.3090
FOUR_BRANCH_PF = 4.457e-3


def standard(model, names="u", **options):
    """A vectorised time-invariant problem of standard normal inputs."""
    return ar.Problem(model, dict.fromkeys(names.split(), U), vectorized=True, **options)


def beam_margin(fy, b0, h0, F, t):
    loss = 6e-5 * t
    return (b0 - loss) * (h0 - loss) ** 2 * fy / 4 - (F * 5 / 4 + 78500 * b0 * h0 * 25 / 8)


def beam(nodes=300, load=3500, model=beam_margin):
    inputs = {
        "fy": ar.Lognormal(mean=180e6, cov=0.10),
        "b0": ar.Lognormal(mean=0.2, std=0.01),
        "h0": ar.Lognormal(mean=0.04, std=0.004),
        "F": ar.Process(ar.Normal(mean=load, std=700), correlation=ar.SquaredExponential(1 / 3)),
    }
    return ar.Problem(model, inputs, ar.Time(0, 10, nodes=nodes), vectorized=True)


def polynomial_margin(X1, X2, Y, t):
    return X1**2 * X2 - 5 * X1 * (1 + Y) * t + (X2 + 1) * t**2 - 20


def polynomial(model=polynomial_margin):
    x = ar.Normal(mean=3.5, std=0.25)
    inputs = {"X1": x, "X2": x, "Y": ar.Process(U, correlation=ar.SquaredExponential(1))}
    return ar.Problem(model, inputs, ar.Time(0, 1, nodes=50), vectorized=True)


def four_modes(a, b):
    bend, r = 3 + 0.1 * (a - b) ** 2, np.sqrt(2)
    return {"ne": bend - (a + b) / r, "sw": bend + (a + b) / r, "nw": a - b + 6 / r, "se": b - a + 6 / r}


def four_branch():
    return standard(lambda a, b: np.min(list(four_modes(a, b).values()), axis=0), "a b")


class Counted:
    """A model that counts its own points and keeps them."""

    def __init__(self, model):
        self.model, self.calls, self.seen = model, 0, []

    def __call__(self, **point):
        self.calls += max(np.size(value) for value in point.values())
        self.seen.append(point)
        return self.model(**point)
