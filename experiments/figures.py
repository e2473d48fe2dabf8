"""Measures the figures of the manual, and writes each table into its place in docs/.

python experiments/figures.py                 all tables, which takes a few hours on one core
python experiments/figures.py paper traps     only these

Every run is saved under out/figures as it ends, so a stopped command goes on where it was. Delete that folder to
measure anew. A table stands in the docs between the comments <!-- figures: NAME --> and <!-- end -->.
"""

import argparse
import re
import sys
from pathlib import Path

from learning_tables import TABLES

from activerel.tables import write_file

ROOT = Path(__file__).parents[1]


def place(name: str, text: str) -> None:
    """Replace the table of that name, wherever it stands."""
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
