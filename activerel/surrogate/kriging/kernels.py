"""Stationary correlation functions of the squared scaled distance r²."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.problem.arrays import Array


@dataclass(frozen=True)
class Kernel:
    """The Matérn correlation of smoothness `nu`; infinity is the squared exponential exp(−r²/2)."""

    name: str
    nu: float

    def __call__(self, r2: Array) -> Array:
        if self.nu == math.inf:
            return np.exp(-0.5 * r2)
        s = np.sqrt(2 * self.nu * r2)
        return np.exp(-s) * (1 + s if self.nu == 1.5 else 1 + s + s * s / 3)

    def with_decay(self, r2: Array) -> tuple[Array, Array]:
        """Return the correlation k and −2·dk/dr²."""
        if self.nu == math.inf:
            k = np.exp(-0.5 * r2)
            return k, k
        s = np.sqrt(2 * self.nu * r2)
        e = np.exp(-s)
        return (e * (1 + s), 3 * e) if self.nu == 1.5 else (e * (1 + s + s * s / 3), 5 / 3 * (1 + s) * e)

    @property
    def factor(self) -> float:
        """What `in_place` wants r² multiplied by."""
        return -0.5 * math.log2(math.e) if self.nu == math.inf else 2 * self.nu

    def in_place(self, tensor: Any) -> None:
        """Turn a torch tensor of factor·r² into the correlation."""
        if self.nu == math.inf:
            tensor.exp2_()
            return
        s = tensor.abs_().sqrt()
        decay = (s * -math.log2(math.e)).exp2_()
        if self.nu == 1.5:
            tensor.copy_(decay).addcmul_(s, decay)
        else:
            tensor.copy_(decay.addcmul_(s.add_(tensor, alpha=1 / 3), decay))


KERNELS = {
    kernel.name: kernel
    for kernel in (Kernel("squared-exponential", math.inf), Kernel("matern52", 2.5), Kernel("matern32", 1.5))
}
