"""A problem with a known answer, and what its paper reported."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from activerel.problem import Problem


@dataclass(frozen=True)
class Published:
    """A paper's `pf` over the whole period and its `calls`, by one `method`; means where the paper repeats the run.

    >>> from activerel import benchmarks
    >>> all(figure.calls > 0 for figure in benchmarks.get("polynomial").published)
    True
    """

    method: str
    pf: float
    calls: float


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """A problem with a known answer.

    Attributes:
        name, title: its name for `get`, and the same in words.
        build: makes the problem.
        source: the paper and the example.
        reference: Pf over the whole period, for untruncated processes on the problem's grid.
        reference_cov: its sampling error.
        obtained: how the reference was computed.
        earlier: pairs (t, reference Pf) for shorter periods.
        published: the paper's own figures. A stand-in has none, since its model is not the paper's.
        note: what a reader must know before comparing with the paper.

    >>> from activerel import benchmarks
    >>> benchmark = benchmarks.get("four-branch")
    >>> benchmark.problem.name == benchmark.title, 0 < benchmark.reference < 0.01
    (True, True)
    """

    name: str
    title: str
    source: str
    build: Callable[[], Problem]
    reference: float
    reference_cov: float
    obtained: str
    earlier: tuple[tuple[float, float], ...] = ()
    published: tuple[Published, ...] = ()
    note: str = ""

    @cached_property
    def problem(self) -> Problem:
        """The problem, built on first use."""
        return self.build().replace(name=self.title)


SIMULATED = "Simulation by a program that shares no code with the library."


def entry(
    table: list[Benchmark], name: str, source: str, reference: float, cov: float, *earlier: tuple[float, float]
) -> Callable[[Callable[[], Problem]], Callable[[], Problem]]:
    """Return a decorator that lists a function in `table`. Its docstring's first sentence is the title."""

    def listed(build: Callable[[], Problem]) -> Callable[[], Problem]:
        title, obtained = (build.__doc__ or name).split(".")[0], SIMULATED if cov else "That of the collection."
        known = {"reference": reference, "reference_cov": cov, "obtained": obtained, "earlier": earlier}
        table.append(Benchmark(name=name, title=title, source=source, build=build, **known))  # type: ignore[arg-type]
        return build

    return listed
