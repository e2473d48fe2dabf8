"""One Gaussian process with fixed hyperparameters, conditioned on the calls."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from activerel.problem.arrays import Array
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.kernels import KERNELS, Kernel
from activerel.surrogate.kriging.warp import divided, log_slope, unwarp, warp

if TYPE_CHECKING:
    from activerel.surrogate.kriging.blocks import BlockPredictor

_ROUNDING = 2e-15  # of a variance that is computed as 1 − (nearly 1)


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The prior of h = warp(g): a constant + σ²·(kernel + Σ slopes[i]·x[i]·x'[i]), with x the features.

    `slopes` and `nugget` are variances in units of σ². Without `slopes` there is no linear term and the constant
    is taken as known, as in Dang, Valdebenito and Faes (A.3, A.4); with them it is integrated out. `bend`, `power`,
    `divisor` and `reference` are those of the warp.
    """

    kernel: Kernel
    coordinates: Coordinates
    lengths: Array
    nugget: float
    slopes: Array | None = None
    bend: float = 0.0
    power: float = 0.0
    divisor: int = -1
    reference: float = 1.0

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Hyperparameters":
        """Read the stored form."""
        return cls(
            KERNELS[data["kernel"]],
            Coordinates.from_dict(data["coordinates"]),
            np.array(data["lengths"], dtype=float),
            data["nugget"],
            None if data["slopes"] is None else np.array(data["slopes"], dtype=float),
            data["bend"],
            **{key: data[key] for key in ("power", "divisor", "reference") if key in data},
        )

    def warped(self, values: Array, points: Array) -> tuple[Array, Array]:
        """Return h for values of g at `points`, and ln dh/dg."""
        factor = divided(points.T, self.divisor, self.reference)
        shape = values * factor, self.bend, self.power
        return warp(*shape), log_slope(*shape) + np.log(factor)

    def covariance(self, points: Array) -> Array:
        """Return the prior covariance of the values at `points`, over σ² and without the constant."""
        x = self.coordinates(points)
        matrix = self.kernel(cdist(x / self.lengths, x / self.lengths, "sqeuclidean"))
        if self.slopes is not None:
            matrix += (x * self.slopes) @ x.T
        return matrix + max(self.nugget, 1e-12 * matrix.max()) * np.eye(len(x))

    @property
    def steepness(self) -> float:
        """The prior's mean square of the gradient over the features, in units of σ²."""
        return float(np.sum(self.lengths**-2) + (0 if self.slopes is None else self.slopes.sum()))


class GaussianProcess:
    """The posterior of h (Rasmussen and Williams, Gaussian Processes for Machine Learning, section 2.7).

    σ² takes its most likely value unless `variance` gives it. Nothing depends on the units of the inputs or of g.
    `slack` is a further variance of each value, over σ², by which a soft value can stand for a bound.
    """

    def __init__(
        self,
        prior: Hyperparameters,
        points: Array,
        h: Array,
        variance: float | None = None,
        device: str = "cpu",
        slack: Array | None = None,
    ) -> None:
        self.prior, self.points, self.h, self.device = prior, points, h, device
        self.slack = np.zeros(len(h)) if slack is None else slack
        self.centres = self._scaled(points)
        n, d = self.centres.shape
        matrix = prior.kernel(cdist(self.centres, self.centres, "sqeuclidean")) + np.diag(self.slack)
        lower, self.nugget = _cholesky(matrix, prior.nugget)
        self.whitening = linalg.lapack.dtrtri(lower, lower=1)[0]

        # The trend's coefficients by least squares, with a row of prior for each slope.
        used = slice(d, None) if prior.slopes is None else slice(None)
        basis = self.whitening @ np.column_stack([self.centres, np.ones(n)])[:, used]
        ridge = (
            np.empty((0, 1))
            if prior.slopes is None
            else np.eye(d, d + 1) / (prior.lengths * prior.slopes**0.5)[:, None]
        )
        q, r = np.linalg.qr(np.vstack([basis, ridge]))
        inverse = linalg.lapack.dtrtri(r)[0]
        self._factors, offset = (q, inverse, used), h[np.argmin(self.slack)]
        self.weights, residual = self.weights_for(h)
        self._explained = q[:n].T @ self.whitening
        self.trend = np.hstack([-self._explained, inverse.T]) if len(ridge) else np.empty((0, n + d + 1))

        self.freedom = max(n - 1, 1) if len(ridge) else n
        likeliest = residual @ residual / self.freedom if np.ptp(h) else offset**2 or 1.0
        self.variance = float(likeliest if variance is None else variance)

    @classmethod
    def fit(cls, prior: Hyperparameters, points: Array, values: Array, device: str = "cpu") -> "GaussianProcess":
        """Condition on values of g."""
        return cls(prior, points, prior.warped(values, points)[0], device=device)

    def weights_for(self, h: Array) -> tuple[Array, Array]:
        """Return the weights on `basis` that predict the values `h`, or each column of it, and the white residuals."""
        (q, inverse, used), (n, d) = self._factors, self.centres.shape
        offset = h[np.argmin(self.slack)] if self.slack.any() else h.mean(axis=0)
        white, weights = np.zeros((len(q), *h.shape[1:])), np.zeros((n + d + 1, *h.shape[1:]))
        white[:n] = self.whitening @ (h - offset)
        residual = white - q @ (q.T @ white)
        weights[:n] = self.whitening.T @ residual[:n]
        weights[n:][used] = inverse @ (q.T @ white)
        weights[-1] += offset
        return weights, residual

    def basis(self, points: Array) -> Array:
        """Return the correlations with the calls, the scaled features and 1: shape (calls + features + 1, points)."""
        x = self._scaled(points)
        return np.vstack([self.prior.kernel(cdist(self.centres, x, "sqeuclidean")), x.T, np.ones(len(x))])

    def gradients(self) -> Array:
        """Return the gradient of the mean over the features at each call, shape (calls, features)."""
        centres, n = self.centres, len(self.h)
        pull = self.prior.kernel.with_decay(cdist(centres, centres, "sqeuclidean"))[1] * self.weights[:n]
        return (pull @ centres - pull.sum(axis=1, keepdims=True) * centres + self.weights[n:-1]) / self.prior.lengths

    def _scaled(self, points: Array) -> Array:
        return self.prior.coordinates(points) / self.prior.lengths

    @cached_property
    def _predictor(self) -> "BlockPredictor":
        from activerel.surrogate.kriging.blocks import BlockPredictor

        return BlockPredictor(
            self.prior.kernel, self.centres, self.prior.lengths, self.weights, self.whitening, self.trend, self.device
        )

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the mean of h and, if asked, its standard deviation: shape (1 or 2, *shape).

        Each physical column broadcasts to `shape`, so a value that is constant along a path is transformed once.
        """
        out = self._predictor(self.prior.coordinates.table(columns, shape), std).reshape(1 + std, *shape)
        if std:
            np.sqrt(np.maximum(out[1], _ROUNDING, out=out[1]), out=out[1])
            out[1] *= np.sqrt(self.variance)
        return out

    def joint(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance matrix of h at `points`."""
        v, n = self.basis(points), len(self.h)
        known, trend = self.whitening @ v[:n], self.trend @ v
        covariance = self._predictor.correlation(v[n:-1].T)
        covariance += np.vstack([-known, trend]).T @ np.vstack([known, trend])
        covariance *= self.variance
        return self.weights @ v, covariance

    def factored(self, points: Array) -> tuple[Array, Array]:
        """Return the mean of h at `points`, and a factor of its covariance with as few columns as will do."""
        mean, covariance = self.joint(points)
        tolerance = max(1e-5 * np.median(np.diag(covariance)), 20 * _ROUNDING * self.variance)
        lower, pivots, rank, _ = linalg.lapack.dpstrf(covariance.T, tol=tolerance, lower=1, overwrite_a=1)
        factor = np.empty((len(points), rank))
        factor[pivots - 1] = np.tril(lower[:, :rank])
        return mean, factor

    def draw(self, points: Array, rng: np.random.Generator, count: int, student: bool = True) -> Array:
        """Return joint posterior draws of g, shape (count, points): Student's, unless σ² is itself a draw."""
        mean, factor = self.factored(points)
        noise = rng.standard_normal((count, factor.shape[1]))
        if student:
            noise *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return self.to_g(mean + noise @ factor.T, points.T)

    def to_g(self, h: Array, columns: Any = None) -> Array:
        """Undo the warp. One that divides by an input needs the physical `columns`."""
        prior = self.prior
        g = unwarp(h, prior.bend, prior.power)
        return g / divided(columns, prior.divisor, prior.reference) if prior.divisor >= 0 else g

    def believer(self, points: Array) -> "GaussianProcess":
        """Return the process as if calls at `points` had come back at its mean."""
        h, slack = np.r_[self.h, self.joint(points)[0]], np.r_[self.slack, np.zeros(len(points))]
        return GaussianProcess(self.prior, np.vstack([self.points, points]), h, self.variance, self.device, slack)

    def inflated(self, factor: float) -> "GaussianProcess":
        """Return the process with its standard deviation multiplied by `factor`."""
        wider = copy.copy(self)
        wider.variance *= factor**2
        return wider

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and standard deviation of h at each call, predicted from the others (Dubrule)."""
        precision = np.sum(self.whitening**2, axis=0)
        if len(self.trend):
            precision = np.maximum(precision - np.sum(self._explained**2, axis=0), 1e-12 * precision)
        return self.h - self.weights[: len(self.h)] / precision, np.sqrt(self.variance / precision)

    @property
    def noise(self) -> float:
        """The standard deviation that the nugget stands for, in the units of g near zero."""
        return float(np.sqrt(self.nugget * self.variance))


def _cholesky(matrix: Array, nugget: float) -> tuple[Array, float]:
    """Factor matrix + nugget·I, raising the nugget until rounding lets it succeed."""
    while True:
        lower, failed = linalg.lapack.dpotrf(matrix + nugget * np.eye(len(matrix)), lower=1)
        if not failed or not nugget < 1:
            return lower, nugget
        nugget = max(10 * nugget, 1e-14)
