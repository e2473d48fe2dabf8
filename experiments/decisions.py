"""Measures updating and design on problems with known answers.

Each run is added to a file as it ends, and a later start skips the runs that it holds.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import activerel as ar
from activerel.benchmarks.decisions import SIZING, UPDATING
from activerel.report.tables import Table


def updating(name: str, seed: int) -> dict[str, Any]:
    """Analyse a problem, and go on from there with its observations."""
    case = UPDATING[name]()
    first = ar.analyze(case.problem, rng=seed)
    result = ar.analyze(case.problem.given(case.observations), start=first, rng=seed)
    assert result.interval
    held = result.interval[0] <= case.after <= result.interval[1]
    figures = {"error": result.pf / case.after - 1, "held": held, "evidence": result.evidence}
    return {"first": first.calls, "calls": result.calls, "converged": result.converged} | figures


def sizing(name: str, seed: int) -> dict[str, Any]:
    """Design, and compare the true β and the cost with their targets."""
    case = SIZING[name]()
    best = ar.design(case.problem, case.variables, target_beta=case.target_beta, cost=case.cost, rng=seed)
    spare = min(beta - row["target"] for beta, row in zip(case.betas(**best.values), best.targets, strict=True))
    figures = {"spare": spare, "cost": best.cost / case.cost(**case.best) - 1, "values": best.values}
    return {"calls": best.calls, "converged": best.converged} | figures


def row(name: str, runs: list[dict[str, Any]]) -> list[str]:
    """Summarise the runs of one problem."""
    of = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    common = [name, f"{of['converged'].sum()}/{len(runs)}", f"{of['calls'].mean():.1f}, {of['calls'].max()}"]
    if name in UPDATING:
        return [
            *common,
            f"{of['first'].mean():.1f}",
            f"{np.abs(of['error']).max():.1%}",
            f"{of['held'].sum()}/{len(runs)}",
        ]
    return [
        *common,
        "{:+.3f} to {:+.3f}".format(*np.sort(of["spare"])[[0, -1]]),
        f"{of['cost'][np.abs(of['cost']).argmax()]:+.2%}",
    ]


def main() -> None:
    """Do the runs that are missing, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["updating", "design"])
    parser.add_argument("--problems", nargs="+", choices=[*UPDATING, *SIZING])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("out", "decisions.jsonl"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ar.ActiveRelWarning)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    lines = options.out.read_text().splitlines() if options.out.exists() else []
    done = {(name, seed): run for name, seed, run in (json.loads(line) for line in lines if line.endswith("}]"))}
    known, run = (UPDATING, updating) if options.study == "updating" else (SIZING, sizing)
    names, seeds = (
        [n for n in options.problems or known if n in known],
        range(options.first, options.first + options.seeds),
    )
    for name, seed in ((name, seed) for seed in seeds for name in names if (name, seed) not in done):
        done[name, seed] = run(name, seed)
        with options.out.open("a") as file:
            file.write(f"\n{json.dumps([name, seed, done[name, seed]])}")
    header = ["Problem", "Converged", "Calls, mean and most"]
    header += ["Calls before", "Largest error", "Held"] if run is updating else ["True β less target", "Cost, at worst"]
    print(Table(header, [row(name, [done[name, seed] for seed in seeds]) for name in names]).markdown())


if __name__ == "__main__":
    main()
