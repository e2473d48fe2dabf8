"""Dang, Valdebenito and Faes: single-loop Bayesian active learning.

Tables 2, 4, 6, 8 and 10: calls and Pf over repeated runs. Each example's folder gets a report with the curves.
"""

from study import Study, study

from activerel import benchmarks
from activerel.comparison import Summary
from activerel.report.tables import Table
from activerel.report.text import MISSING, number, percent, probability

EXAMPLES = ("polynomial", "beam-10y", "tube", "dome", "bridge")
METHODS = ("ibio-ilcb", "ibio-ipi", "ibio-iei", "silk")


def statistics(current: Study, name: str, summary: list[Summary]) -> None:
    """Show the paper's table for one example, with our runs under it."""
    benchmark, rerun = benchmarks.get(name), {s.method for s in summary}
    rows = []
    for row in benchmark.published:
        label = f"{row.method}, published" + ", not rerun" * (row.method not in rerun)
        rows.append([label, number(row.calls), MISSING, probability(row.pf), MISSING, MISSING])
    for s in summary:
        calls = [number(s.calls_mean), percent(s.calls_std / s.calls_mean)]
        rows.append([f"{s.method}, ours", *calls, probability(s.pf_mean), percent(s.pf_cov), number(s.seconds_mean, 2)])
    title = f"{benchmark.title}: reference {probability(benchmark.reference)}, seeds: {current.options.seeds}"
    current.table(title, Table(["Method", "Calls", "CoV", "Pf", "CoV", "Time (s)"], rows))


def main() -> None:
    """Run the examples."""
    examples = {"nargs": "+", "choices": EXAMPLES, "default": EXAMPLES}
    methods = {"nargs": "+", "choices": METHODS, "default": METHODS}
    with study("ibio", __doc__, seeds=20, examples=examples, methods=methods) as current:
        for name in current.options.examples:
            # The paper has no SILK result for the dome either: it ran out of memory.
            chosen = [method for method in current.options.methods if (name, method) != ("dome", "silk")]
            if chosen:
                statistics(current, name, current.example(name, chosen).summary)
        current.examples()


if __name__ == "__main__":
    main()
