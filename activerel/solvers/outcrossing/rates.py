"""Outcrossing rates of a limit state that is linearised at two instants.

`beta` and `later` are the reliability indices at t and t + h, and `turn` is the distance ‖α(t + h) − α(t)‖ between
the unit normals. Each function returns the rate times h.
"""

import math

from activerel.solvers.binormal import both_exceed, density, tail


def phi2(beta: float, later: float, turn: float) -> float:
    """Andrieu-Renaud, Sudret and Lemaire: Φ₂(β(t), −β(t + h); −α(t)·α(t + h))."""
    return both_exceed(-beta, later, turn**2 / 2 - 1)


def phi2_plus(beta: float, later: float, turn: float) -> float:
    """Sudret: ‖α′‖ φ(β) Ψ(β′/‖α′‖) with Ψ(z) = φ(z) − z Φ(−z), the exact limit of `phi2`."""
    z = (later - beta) / turn if turn else math.copysign(math.inf, later - beta)
    return density(beta) * max(turn * density(z) - (later - beta) * tail(z), 0.0)


def ephi2(beta: float, later: float, turn: float) -> float:
    """Xu, Zhao, Zhang and Lu, equations 7 to 15, in one form that also covers a rising β.

    Its sectors need both indices positive and planes that meet; elsewhere the exact `phi2` stands in.
    """
    r = 1 - turn**2 / 2
    if min(beta, later) <= 0 or abs(r) >= 1:
        return phi2(beta, later, turn)
    s = math.sqrt(1 - r * r)
    a1, a2 = (later - r * beta) / s, (beta - r * later) / s
    if a2 < 0:
        return max(_wedge(later, -a2) - _wedge(beta, a1), 0.0)
    return max(tail(later) - _wedge(beta, a1) - _wedge(later, a2), 0.0)


def ephi2_plus(beta: float, later: float, turn: float) -> float:
    """Xu, Zhao, Zhang and Lu, equations 38 and 39, corrected to be the limit of `ephi2` as h → 0."""
    if beta <= 0 or not turn:
        return phi2_plus(beta, later, turn)
    x = abs(later - beta) / turn
    rate = density(beta) * max(beta - later, 0.0) + turn * 2 / math.pi * _corner(beta, x)
    if x < beta:
        rate += turn * (beta * tail(beta) * density(x) - x * density(beta) * tail(x))
    return max(rate, 0.0)


def _corner(beta: float, a: float) -> float:
    """Return P₀ of equation 9, where β₀² = β² + a²."""
    return tail(math.hypot(beta, a) / math.sqrt(2)) ** 2


def _wedge(beta: float, a: float) -> float:
    """Return the paper's estimate of the probability beyond a plane at distance β and beyond the ray to (β, a)."""
    if a < 0:
        return tail(beta) - _wedge(beta, -a)
    sector = 2 * math.atan2(a, beta) / math.pi * _corner(beta, a)
    return (_corner(beta, a) if a >= beta else tail(beta) * tail(a)) - sector
