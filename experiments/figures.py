"""Measures the figures of the manual, and writes each table into its place in docs/.

python experiments/figures.py                 all tables, which takes a few hours on one core
python experiments/figures.py paper traps     only these

Every run, or every table of a short study, is saved under out/figures as it ends, so a stopped command goes on where
it was. Delete that folder to measure anew. A table stands in the docs between the comments
 <!-- figures: NAME --> and <!-- end -->.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import learning_tables

from activerel.tables import write_file

ROOT = Path(__file__).parents[1]
_FIRST = f"--first {learning_tables.FIRST_SEED}"
SCRIPTS = {
    "updating": f"decisions.py updating {_FIRST} --out {{out}}/decisions.jsonl",
    "design": f"decisions.py design --first {learning_tables.LATER_SEED} --out {{out}}/decisions.jsonl",
    "questions": f"questions.py time {_FIRST} --seeds 4 --refine 4",
    "what-if": f"questions.py what-if {_FIRST}",
    "systems": f"questions.py systems {_FIRST}",
    "bias": f"solvers.py bias {_FIRST}",
    "scatter": f"solvers.py scatter {_FIRST} --seeds 40",
    "on-surrogate": f"solvers.py surrogate {_FIRST} --seeds 2",
    "workers": f"parallel_calls.py {_FIRST}",
    "store": "store_cost.py",
    "speed": "speed.py",
    "prediction": "prediction_speed.py",
}


def printed(name: str, out: Path) -> str:
    """Return the table that a script prints. It is kept, so that the script runs once."""
    if not (kept := out / f"{name}.md").exists():
        script, *words = (word.format(out=out) for word in SCRIPTS[name].split())
        command = [sys.executable, str(ROOT / "experiments" / script), *words]
        write_file(kept, subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout)
    return kept.read_text(encoding="utf-8")


TABLES: dict[str, Callable[[Path], str]] = learning_tables.TABLES | {name: partial(printed, name) for name in SCRIPTS}


def place(name: str, text: str) -> None:
    """Replace the table of that name, wherever it stands."""
    text = re.sub(r"\\([`_])", r"\1", text)  # a table escapes its cells, but here backticks do mark code
    marked = re.compile(f"(<!-- figures: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        if marked.search(before := page.read_text(encoding="utf-8")):
            write_file(page, marked.sub(lambda found: f"{found[1]}\n{text.strip()}\n\n{found[2]}", before))


def main() -> None:
    """Measure the tables that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "figures")
    given = parser.parse_args()
    for name in set(given.names) - set(TABLES):
        parser.error(f"There is no table {name!r}. Choose from: {', '.join(TABLES)}.")
    for name in given.names or TABLES:
        print(f"Measuring {name}", file=sys.stderr, flush=True)
        place(name, text := TABLES[name](given.out))
        print(text, flush=True)


if __name__ == "__main__":
    main()
