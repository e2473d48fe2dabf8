"""The 23-bar plane truss (Tu and Wang, section 4.2), solved anew at each call."""

import numpy as np

from activerel.benchmarks import problems
from activerel.benchmarks.fem.bars import displacements
from activerel.problem import Problem

# Nodes zigzag along the span, the even ones below: a web bar joins neighbours, and a chord skips one.
NODES = np.array([(2.0 * i, 2.0 * (i % 2)) for i in range(13)])
CHORDS = [(i, i + 2) for i in range(11)]
WEB = [(i, i + 1) for i in range(12)]


def margin(E1: float, A1: float, E2: float, A2: float, P: float) -> float:
    """Return 13 cm less the mid-span deflection, with the load P on each upper node."""
    held, loads = np.zeros(NODES.shape, dtype=bool), np.zeros(NODES.shape)
    held[0] = held[12, 1] = True
    loads[1::2, 1] = -P
    rigidity = np.repeat([E1 * A1, E2 * A2], [len(CHORDS), len(WEB)])
    return 0.13 + float(displacements(NODES, np.array(CHORDS + WEB), rigidity, held, loads)[6, 1])


def problem() -> Problem:
    """Return the truss over five years."""
    return problems.truss23().replace(model=margin, vectorized=False, name="23-bar truss")
