"""Copulas with dependence in the tails, as Rosenblatt maps between normal scores.

They work with logarithms of probabilities, or from the nearer tail, so they keep their digits where Φ(u) rounds to 1.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg, special, stats
from scipy.optimize import elementwise

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.distribution import LARGEST_U

_FARTHEST_STUDENT = 20.0  # here the square of a quantile is still a float for one degree of freedom


class Copula(ABC):
    """The dependence of two or more inputs. Each pair of them has Kendall's rank correlation `tau`."""

    tau: float

    @abstractmethod
    def scores(self, u: Array) -> Array:
        """Map independent standard normals, shape (n, inputs), to the normal scores of the inputs."""

    @abstractmethod
    def independent(self, z: Array) -> Array:
        """Invert `scores`."""

    @abstractmethod
    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density at the normal scores `z`."""

    def check(self, inputs: int) -> None:  # noqa: B027
        """Refuse a number of inputs that cannot have this dependence."""


class _Archimedean(Copula):
    """C(v) = ψ(Σ t) with t = ψ⁻¹(v). Given k earlier inputs whose t sum to s, the next has P = ψ⁽ᵏ⁾(s + t)/ψ⁽ᵏ⁾(s)."""

    _independence: float

    def __init__(self, *, tau: float | None = None, theta: float | None = None) -> None:
        name = type(self).__name__
        if (tau is None) == (theta is None):
            raise InputError(f"{name} takes either Kendall's tau or its own parameter theta, as in {name}(tau=0.5).")
        span = 2 - self._independence  # theta = independence + span·tau/(1 − tau) for both families
        if theta is not None:
            if (excess := checks.number(f"{name}: theta", theta) - self._independence) <= 0:
                raise InputError(f"{name}: theta must be above {self._independence:g}, which is independence.")
            tau = excess / (excess + span)
        self.tau = checks.number(f"{name}: tau", tau)
        if not 0 < self.tau < 1:
            raise InputError(f"{name}: tau must lie between 0 and 1. For other values, use rank_correlation.")
        self.theta = self._independence + span * self.tau / (1 - self.tau)

    @abstractmethod
    def _log_t(self, hazard: Array) -> Array:
        """Return ln t from −ln v."""

    @abstractmethod
    def _hazard(self, log_t: Array) -> Array:
        """Invert `_log_t`."""

    @abstractmethod
    def _given(self, log_t: Array, log_s: Array, k: int) -> Array:
        """Return −ln P."""

    @abstractmethod
    def _solve(self, hazard: Array, log_s: Array, k: int) -> Array:
        """Return the ln t at which −ln P is `hazard`."""

    @abstractmethod
    def _log_derivative(self, log_s: Array, k: int) -> Array:
        """Return ln |ψ⁽ᵏ⁾(s)|."""

    def scores(self, u: Array) -> Array:
        hazards, z = _hazards(u), u.copy()
        log_s = self._log_t(hazards[:, 0])
        for k in range(1, u.shape[1]):
            log_t = self._solve(hazards[:, k], log_s, k)
            z[:, k], log_s = _score(self._hazard(log_t)), np.logaddexp(log_s, log_t)
        return z

    def independent(self, z: Array) -> Array:
        log_t, u = self._log_t(_hazards(z)), z.copy()
        log_s = np.logaddexp.accumulate(log_t, axis=1)
        for k in range(1, z.shape[1]):
            u[:, k] = _score(self._given(log_t[:, k], log_s[:, k - 1], k))
        return u

    def log_density(self, z: Array) -> Array:
        log_t = self._log_t(_hazards(z))
        each = sum(self._log_derivative(column, 1) for column in log_t.T)
        return self._log_derivative(special.logsumexp(log_t, axis=1), z.shape[1]) - each

    def __repr__(self) -> str:
        return f"{type(self).__name__}(tau={self.tau:.10g})"


def _hazards(z: Array) -> Array:
    return -special.log_ndtr(np.clip(z, -LARGEST_U, LARGEST_U))


def _score(hazard: Array) -> Array:
    return np.clip(special.ndtri_exp(-hazard), -LARGEST_U, LARGEST_U)


def _log_expm1(x: Array) -> Array:
    x = np.maximum(x, 1e-320)
    return x + np.log(-np.expm1(-x))


class ClaytonCopula(_Archimedean):
    """Low values come together, as for two strengths from one batch. Give Kendall's `tau`, or `theta` above 0.

    >>> ClaytonCopula(tau=0.5).theta
    2.0
    """

    _independence = 0.0

    def _log_t(self, hazard: Array) -> Array:
        return _log_expm1(self.theta * hazard)

    def _hazard(self, log_t: Array) -> Array:
        return np.logaddexp(0, log_t) / self.theta

    def _given(self, log_t: Array, log_s: Array, k: int) -> Array:
        return (1 / self.theta + k) * np.logaddexp(0, log_t - np.logaddexp(0, log_s))

    def _solve(self, hazard: Array, log_s: Array, k: int) -> Array:
        return np.logaddexp(0, log_s) + _log_expm1(hazard / (1 / self.theta + k))

    def _log_derivative(self, log_s: Array, k: int) -> Array:
        return np.log(1 / self.theta + np.arange(k)).sum() - (1 / self.theta + k) * np.logaddexp(0, log_s)


class GumbelCopula(_Archimedean):
    """High values come together, as for wind and waves in a storm. Give Kendall's `tau`, or `theta` above 1.

    >>> GumbelCopula(tau=0.5).theta
    2.0
    """

    _independence = 1.0

    def _log_t(self, hazard: Array) -> Array:
        return self.theta * np.log(hazard)

    def _hazard(self, log_t: Array) -> Array:
        return np.exp(log_t / self.theta)

    def _log_terms(self, log_x: Array, k: int) -> Array:
        """Return ln(a[j]·xʲ) for j = 1...k, where |ψ⁽ᵏ⁾(s)| = exp(−x)·s⁻ᵏ·Σ a[j]·xʲ with x = s^(1/θ)."""
        logs = np.array([-np.log(self.theta)])
        for order in range(1, k):
            same = logs + np.log(order - np.arange(1, order + 1) / self.theta)
            logs = np.logaddexp(np.r_[same, -np.inf], np.r_[-np.inf, logs - np.log(self.theta)])
        return logs + log_x[..., None] * np.arange(1, k + 1)

    def _of_growth(self, growth: Array, log_x: Array, k: int) -> Array:
        """Return −ln P, where x grows by the factor exp(growth). Each part is positive, so no digit is lost."""
        rest = growth * (self.theta - 1) * k
        if k > 1:
            shares = special.log_softmax(self._log_terms(log_x, k), axis=-1)
            fall = growth[..., None] * np.arange(1 - k, 1)
            near = np.sum(np.exp(shares) * np.expm1(fall), axis=-1)
            rest -= np.where(near > -0.5, np.log1p(np.maximum(near, -0.5)), special.logsumexp(shares + fall, axis=-1))
        return np.exp(log_x + _log_expm1(growth)) + rest

    def _given(self, log_t: Array, log_s: Array, k: int) -> Array:
        return self._of_growth(np.logaddexp(0, log_t - log_s) / self.theta, log_s / self.theta, k)

    def _solve(self, hazard: Array, log_s: Array, k: int) -> Array:
        def gap(log_growth: Array, log_x: Array, log_hazard: Array) -> Array:
            return np.log(self._of_growth(np.exp(log_growth), log_x, k)) - log_hazard

        def bound(part: Array, slope: float) -> Array:
            return np.log(np.minimum(np.logaddexp(0, np.log(part) - log_x), part / slope))

        log_x, hazard = log_s / self.theta, np.maximum(hazard, 1e-300)
        bracket = bound(hazard / 2, k * self.theta - 1) - 1e-3, bound(hazard, k * (self.theta - 1)) + 1e-3
        root = elementwise.find_root(gap, bracket, args=(log_x, np.log(hazard)), tolerances={"xatol": 1e-14}).x
        return log_s + _log_expm1(self.theta * np.exp(root))

    def _log_derivative(self, log_s: Array, k: int) -> Array:
        log_x = log_s / self.theta
        return special.logsumexp(self._log_terms(log_x, k), axis=-1) - np.exp(log_x) - k * log_s


class StudentCopula(Copula):
    """Extremes come together in both tails, the more so the lower `df` is.

    Args:
        df: the degrees of freedom, at least 1.
        tau, rho: Kendall's rank correlation, or the copula's own correlation, sin(π·tau/2).

    >>> round(StudentCopula(df=4, rho=0.5).tau, 4)
    0.3333
    """

    def __init__(self, *, df: Any = None, tau: float | None = None, rho: float | None = None) -> None:
        if df is None or (tau is None) == (rho is None):
            raise InputError("StudentCopula takes df with either tau or rho, as in StudentCopula(df=4, tau=0.5).")
        key, given = ("rho", rho) if tau is None else ("tau", tau)
        value, self.df = checks.number(f"StudentCopula: {key}", given), checks.number("StudentCopula: df", df)
        if not -1 < value < 1 or self.df < 1:
            raise InputError(f"StudentCopula: {key} must lie between -1 and 1, and df must be at least 1.")
        self.tau = float(2 / np.pi * np.arcsin(value)) if tau is None else value
        self.rho = float(np.sin(np.pi / 2 * self.tau))

    def check(self, inputs: int) -> None:
        if self.rho * (inputs - 1) <= -1 + 1e-9:
            raise InputError(f"{inputs} inputs cannot all have a correlation of {self.rho:.3g} with each other.")

    def _factor(self, inputs: int) -> Array:
        return linalg.cholesky(self.rho + (1 - self.rho) * np.eye(inputs), lower=True)

    def _uncorrelated(self, z: Array) -> Array:
        return linalg.solve_triangular(self._factor(z.shape[1]), _student(z, self.df).T, lower=True).T

    def scores(self, u: Array) -> Array:
        y, length = np.empty(u.shape), np.full(len(u), np.sqrt(self.df))
        for k in range(u.shape[1]):
            y[:, k] = _student(u[:, k], self.df + k) * length / np.sqrt(self.df + k)
            length = np.hypot(length, y[:, k])
        return _normal(y @ self._factor(u.shape[1]).T, self.df)

    def independent(self, z: Array) -> Array:
        y, df = self._uncorrelated(z), self.df + np.arange(z.shape[1])
        lengths = np.hypot.accumulate(np.c_[np.full(len(z), np.sqrt(self.df)), y[:, :-1]], axis=1)
        return _normal(y * np.sqrt(df) / lengths, df)

    def log_density(self, z: Array) -> Array:
        d, df = z.shape[1], self.df
        joint = special.gammaln((df + d) / 2) - special.gammaln(df / 2) - d / 2 * np.log(df * np.pi)
        joint -= (df + d) / 2 * np.log1p(np.sum(self._uncorrelated(z) ** 2, axis=1) / df)
        return joint - np.log(np.diag(self._factor(d))).sum() - stats.t.logpdf(_student(z, df), df).sum(axis=1)

    def __repr__(self) -> str:
        return f"StudentCopula(df={self.df:g}, tau={self.tau:.10g})"


def _student(z: Array, df: float) -> Array:
    return -np.sign(z) * special.stdtrit(df, special.ndtr(-np.minimum(np.abs(z), _FARTHEST_STUDENT)))


def _normal(t: Array, df: Any) -> Array:
    return np.sign(t) * np.minimum(-special.ndtri(special.stdtr(df, -np.abs(t))), LARGEST_U)
