"""Paths of the inputs over time, and pools of weighted paths."""

from activerel.sampling.centres import Centres
from activerel.sampling.paths import Paths
from activerel.sampling.pool import Pool
from activerel.sampling.sampler import PathSampler

__all__ = ["Centres", "PathSampler", "Paths", "Pool"]
