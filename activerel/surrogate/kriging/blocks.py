"""The tuned prediction: a few matrix products and one exponential on blocks that stay in the cache."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch

from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.surrogate.kriging.kernels import Kernel

_BLOCK_ENTRIES = 60_000
_BLOCK_POINTS = (512, 4096)  # with fewer, starting a product costs too much; more gain nothing
_DEVICE_BLOCK_ENTRIES = 2**24
_STRIP = 40  # rows of the triangular factor in one product; the zeros to their right are skipped


def check_device(device: str) -> None:
    """Refuse a device on which torch cannot compute in double precision."""
    try:
        torch.ones(1, dtype=torch.float64, device=device).cpu()
    except Exception as error:
        raise InputError(f"device {device!r} cannot compute in float64 ({error}). Use 'cpu'.") from None


class BlockPredictor:
    """Evaluates mean = weights·v and variance = 1 − |whitening·k|² + |trend·v|², where v = (k, x, 1).

    `x` is a point's features over the `lengths`, and `k` its correlation with each of the `centres`. The lengths are
    folded into the matrices, so that all processes of an ensemble can share one table of features.

    On the CPU the products are NumPy's, which start faster. The exponential is torch's, which is fast on every CPU.
    """

    def __init__(
        self,
        kernel: Kernel,
        centres: Array,
        lengths: Array,
        weights: Array,
        whitening: Array,
        trend: Array,
        device: str,
    ) -> None:
        self.kernel, self.device, (n, d) = kernel, device, centres.shape
        distance = np.empty((n, 2 * d + 1))
        distance[:, :d], distance[:, d], distance[:, d + 1 :] = (
            -2 * centres / lengths,
            np.sum(centres**2, axis=1),
            lengths**-2,
        )
        head = np.vstack([weights, trend])
        head[:, n:-1] /= lengths
        self.distance, self.by_calls, self.by_features = map(
            self._moved, (kernel.factor * distance, head[:, :n], head[:, n:])
        )
        count = max(1, round(n / _STRIP))
        edges = [n * i // count for i in range(count + 1)]
        self.strips = [(a, b, self._moved(whitening[a:b, :b])) for a, b in pairwise(edges)]
        self.signs = self._moved(np.repeat([1.0, -1.0], [len(trend), n]))
        on_cpu = min(max(_BLOCK_ENTRIES // (n + d), _BLOCK_POINTS[0]), _BLOCK_POINTS[1])
        self.block = on_cpu if device == "cpu" else _DEVICE_BLOCK_ENTRIES // (n + d)

    def _moved(self, array: Array) -> Any:
        array = np.ascontiguousarray(array)
        return array if self.device == "cpu" else torch.from_numpy(array).to(self.device)

    def __call__(self, table: Array, variance: bool = True) -> Array:
        """Return the mean and, if asked, the variance, for a table of the features, 1, and their squares."""
        xp: Any = np if self.device == "cpu" else torch
        features, heads, linear = self._moved(table), len(self.by_calls), len(table) // 2 + 1
        out = xp.empty((1 + variance, table.shape[1]), dtype=xp.float64, device=self.device)
        for start in range(0, table.shape[1], self.block):
            part, into = features[:, start : start + self.block], out[:, start : start + self.block]
            k = self.distance @ part
            self.kernel.in_place(torch.from_numpy(k) if xp is np else k)
            if not variance:
                into[0] = self.by_calls[0] @ k + self.by_features[0] @ part[:linear]
                continue
            product = xp.empty((heads + len(k), k.shape[1]), dtype=xp.float64, device=self.device)
            xp.matmul(self.by_calls, k, out=product[:heads])
            product[:heads] += self.by_features @ part[:linear]
            for a, b, matrix in self.strips:
                xp.matmul(matrix, k[:b], out=product[heads + a : heads + b])
            into[0] = product[0]
            into[1] = 1 + self.signs @ xp.square(product[1:], out=product[1:])
        return out if xp is np else out.cpu().numpy()

    def correlation(self, scaled: Array) -> Array:
        """Return the prior correlation matrix of points with these scaled features."""
        half = self.kernel.factor * np.sum(scaled**2, axis=1)
        matrix = scaled @ (-2 * self.kernel.factor * scaled.T)
        matrix += half
        matrix += half[:, None]
        self.kernel.in_place(torch.from_numpy(matrix))
        return matrix
