"""A pool of weighted paths that is never held whole: each chunk is drawn again from its own seed when needed."""

from dataclasses import dataclass, replace

import numpy as np

from activerel.sampling.centres import Centres
from activerel.sampling.paths import Paths
from activerel.sampling.sampler import PathSampler

_CHUNK_POINTS = 2**17


@dataclass(frozen=True, eq=False)
class Pool:
    """Chunks of `sizes` paths: plain ones, or importance samples around `centres`."""

    sampler: PathSampler
    seed: int
    centres: Centres | None = None
    sizes: tuple[int, ...] = ()

    def __len__(self) -> int:
        return sum(self.sizes)

    def grown(self, paths: int) -> "Pool":
        """Return the pool with `paths` more paths; those that it has stay as they are."""
        width = max(len(self.sampler.grid), 8 if self.centres is None else self.sampler.tilts(self.centres) // 4)
        most = max(min(48, 8 * _CHUNK_POINTS // width), _CHUNK_POINTS // width, 1)
        count = max(-(-paths // most), 2 if paths > 1000 else 1)
        return replace(self, sizes=self.sizes + tuple(np.diff(np.arange(count + 1) * paths // count).tolist()))

    def chunk(self, index: int) -> Paths:
        """Return one chunk, the same at every call."""
        rng = np.random.default_rng([self.seed, index])
        if self.centres is None:
            return self.sampler.draw(rng, self.sizes[index])
        return self.sampler.draw_around(self.centres, rng, self.sizes[index])
