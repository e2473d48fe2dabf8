"""The surrogate of a model under random processes: a recurrence for each output, and the exact margin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from activerel.problem import steps
from activerel.problem.arrays import Array
from activerel.problem.runs import Runs, least
from activerel.surrogate.histories.identification import Form, Identified, Records
from activerel.surrogate.histories.selection import select

_BEYOND = 0.5  # of a typical margin: what a run does once it has failed by this much is not learned


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The recurrences of the outputs that the margin reads.

    Attributes:
        rows: the runs that were fitted, and `known` the instants of each that were.
        units: each mode's typical margin, so that modes can be compared.
    """

    runs: Runs
    outputs: Mapping[str, Identified]
    rows: np.ndarray
    known: np.ndarray
    units: Mapping[str, float]

    @classmethod
    def of(
        cls,
        runs: Runs,
        points: Array,
        outputs: Mapping[str, Array],
        forms: Mapping[str, Form],
        rng: np.random.Generator | None = None,
        thorough: bool = False,
    ) -> "Dynamics | None":
        """Fit the `forms`, or with `rng` search for better ones from there. It takes two runs that gave something."""
        names, margins = runs.composition.outputs_read(outputs), runs.margins(outputs, points)
        if not names:
            return None
        histories = {name: steps.on_grid(outputs, name, runs.grid) for name in names}
        units = {
            mode: float(np.median(np.abs(g[np.isfinite(g)]))) if np.isfinite(g).any() else 0
            for mode, g in margins.items()
        }
        units = {mode: unit or 1.0 for mode, unit in units.items()}
        beyond = np.any([g < -_BEYOND * units[mode] for mode, g in margins.items()], axis=0)
        ended = np.asarray(~np.isfinite(list(histories.values())).all(axis=0))
        ended[:, 1:] |= np.where(beyond[:, :1], False, beyond[:, :-1])
        known = ~np.logical_or.accumulate(ended, axis=1)
        if len(rows := np.flatnonzero(known[:, 1])) < 2:
            return None
        x, loads = _inputs(runs, points[rows])
        central = runs.is_central(points[rows]) & known[rows, -1]
        fitted = {}
        for name, y in histories.items():
            records = Records(
                x, loads, np.where(known, y, np.nan)[rows], int(central.argmax()) if central.any() else None
            )
            form = forms.get(name)
            fitted[name] = select(
                records, form, thorough, rng or np.random.default_rng(0), search=bool(rng) or not form
            )
        return cls(runs, fitted, rows, known[rows], units)

    @property
    def forms(self) -> dict[str, Form]:
        """The form of each output."""
        return {name: fitted.form for name, fitted in self.outputs.items()}

    @property
    def left_out(self) -> dict[str, Array]:
        """The outputs of the `rows`, each as predicted from other runs."""
        return {name: fitted.left_out for name, fitted in self.outputs.items()}

    def __call__(self, points: Array) -> dict[str, Array]:
        """Return the outputs, each of shape (runs, instants)."""
        inputs = _inputs(self.runs, points)
        return {name: fitted(*inputs) for name, fitted in self.outputs.items()}

    def margin(self, points: Array, outputs: Mapping[str, Array] | None = None) -> Array:
        """Return the least mode in `units` at each instant, for these `outputs` or else as predicted.

        A predicted output at which the margin has no value counts as failure.
        """
        margins = self.runs.margins(self(points) if outputs is None else outputs, points)
        scaled = [g / self.units.get(mode, 1.0) for mode, g in margins.items()]
        g = scaled[0] if len(scaled) == 1 else least(np.stack(scaled, axis=-1))
        return np.clip(np.where(np.isnan(g), -1, g) if outputs is None else g, -1e6, 1e6)


def _inputs(runs: Runs, points: Array) -> tuple[Array, Array]:
    """Return the numbers that reach the solver, shape (runs, numbers), and the paths, (paths, runs, instants)."""
    size, named = len(points), dict(zip(runs.parts.names, runs.parts.inputs(runs.split(points)), strict=True))
    numbers = [v for name, v in named.items() if name not in runs.timed]
    paths = [np.broadcast_to(v, (size, len(runs.grid))) for name, v in named.items() if name in runs.timed - {"t"}]
    return np.hstack([np.empty((size, 0)), *numbers]), np.reshape(paths, (-1, size, len(runs.grid)))
