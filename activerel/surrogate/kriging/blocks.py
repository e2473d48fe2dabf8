"""The tuned prediction: a few matrix products and one exponential on blocks that stay in the cache."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.surrogate.kriging.kernels import Kernel

_BLOCK_ENTRIES = 400_000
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

    `x` is a point's features over the length scales, and `k` its correlation with each of the `centres`.
    """

    def __init__(
        self, kernel: Kernel, centres: Array, weights: Array, whitening: Array, trend: Array, device: str
    ) -> None:
        self.kernel, self.device = kernel, device
        self.n, self.d = centres.shape
        distance = np.column_stack([-2 * centres, np.sum(centres**2, axis=1), np.ones(self.n)])
        self.distance = self._tensor(kernel.factor * distance)
        self.weights = self._tensor(weights[None])
        self.head = self._tensor(np.vstack([weights, trend]))
        edges = np.linspace(0, self.n, max(1, round(self.n / _STRIP)) + 1).astype(int).tolist()
        self.strips = [(a, b, self._tensor(whitening[a:b, :b])) for a, b in pairwise(edges)]
        self.signs = self._tensor(np.r_[np.ones(len(trend)), -np.ones(self.n)][None])
        on_cpu = int(np.clip(_BLOCK_ENTRIES // (self.n + self.d), *_BLOCK_POINTS))
        self.block = on_cpu if device == "cpu" else _DEVICE_BLOCK_ENTRIES // (self.n + self.d)

    def _tensor(self, array: Array) -> Any:
        return torch.from_numpy(np.ascontiguousarray(array)).to(self.device)

    def __call__(self, columns: Sequence[Array], shape: tuple[int, int], variance: bool = True) -> Array:
        """Return the mean and, if asked, the variance: shape (1 or 2, *shape). Each column broadcasts to `shape`."""
        n, d, (rows, width) = self.n, self.d, shape
        x = np.empty((d + 2, rows, width))
        for i, column in enumerate(columns):
            x[i] = column
        x[d] = 1
        x[d + 1] = sum(column * column for column in sorted(columns, key=np.size))
        features = self._tensor(x.reshape(d + 2, -1))
        total = rows * width
        out = torch.empty((1 + variance, total), dtype=torch.float64, device=self.device)
        size = 0
        for start in range(0, total, self.block):
            part = features[:, start : start + self.block]
            if part.shape[1] != size:
                size = part.shape[1]
                v, product = out.new_empty((n + d + 1, size)), out.new_empty((len(self.head) + n, size))
                k, tail, head, squares = v[:n], v[n:], product[: len(self.head)], product[1:]
                strips = [(m, v[:b], product[len(head) + a : len(head) + b]) for a, b, m in self.strips]
            torch.mm(self.distance, part, out=k)
            self.kernel.in_place(k)
            tail.copy_(part[:-1])
            if not variance:
                torch.mm(self.weights, v, out=out[:1, start : start + size])
                continue
            torch.mm(self.head, v, out=head)
            out[0, start : start + size] = head[0]
            for matrix, source, target in strips:
                torch.mm(matrix, source, out=target)
            torch.mm(self.signs, squares.square_(), out=out[1:, start : start + size])
        if variance:
            out[1] += 1
        return out.cpu().numpy().reshape(len(out), rows, width)

    def correlation(self, scaled: Array) -> Array:
        """Return the prior correlation matrix of points with these scaled features."""
        half = self.kernel.factor * np.sum(scaled**2, axis=1)
        matrix = scaled @ (-2 * self.kernel.factor * scaled.T)
        matrix += half
        matrix += half[:, None]
        self.kernel.in_place(torch.from_numpy(matrix))
        return matrix
