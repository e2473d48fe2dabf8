"""Published examples, traps and margins from practice, each with an independently computed answer."""

from activerel import checks
from activerel.benchmarks.benchmark import Benchmark, Published
from activerel.benchmarks.catalogue import CATALOGUE

__all__ = ["Benchmark", "Published", "get", "names"]


def names() -> list[str]:
    """Return the names that `get` knows.

    >>> "polynomial" in names()
    True
    """
    return list(CATALOGUE)


def get(name: str) -> Benchmark:
    """Return the `Benchmark` with this `name`.

    >>> get("four-branch").problem.dimension
    2
    """
    return checks.choose("benchmark", name, CATALOGUE)
