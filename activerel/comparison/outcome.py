"""A finished comparison, and the files that it writes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from activerel.comparison import page, tables
from activerel.comparison.plan import Plan
from activerel.comparison.run import Run
from activerel.comparison.summary import Summary, summarise
from activerel.report import markup
from activerel.report.tables import Table, markdown_text
from activerel.tables import write_file


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns: the `runs` of a `plan`, by problem, method and seed.

    `reused` is the number of runs that come from an earlier start.

    >>> from activerel.comparison import compare
    >>> comparison = compare("rp8", ["form", "sorm"], seeds=2)
    >>> len(comparison.runs), [row.method for row in comparison.summary]
    (4, ['form', 'sorm'])
    """

    plan: Plan
    runs: Sequence[Run]
    reused: int = 0

    @cached_property
    def summary(self) -> list[Summary]:
        """The statistics of each method on each problem. `pandas.DataFrame` takes them, and `runs`, as they are."""
        groups: dict[tuple[str, str], list[Run]] = defaultdict(list)
        for run in self.runs:
            groups[run.problem, run.method].append(run)
        labels = [variant.label for variant in self.plan.variants]
        return [
            summarise(case, groups[case.name, label], groups[case.name, labels[0]])
            for case in self.plan.cases
            for label in labels
        ]

    @property
    def table(self) -> Table:
        """The main figures as text, with `markdown()` and `latex()`."""
        return tables.summary_table(self.summary)

    def write(self, folder: str | Path) -> Path:
        """Write runs.csv, summary.csv, .md and .tex, and report.html into `folder`. Return the path of the report."""
        folder, title = Path(folder), markdown_text(self.plan.title or "Comparison of methods")
        write_file(folder / "runs.csv", tables.runs_csv(self.plan.cases, self.runs))
        write_file(folder / "summary.csv", tables.summary_csv(self.summary))
        write_file(folder / "summary.md", f"# {title}\n\n{self.table.markdown()}")
        write_file(folder / "summary.tex", self.table.latex())
        return write_file(folder / "report.html", page.report(self.plan, self.runs, self.summary))

    def __repr__(self) -> str:
        return self.table.aligned()

    def _repr_html_(self) -> str:
        return markup.table(self.table)
