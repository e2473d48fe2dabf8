"""What becomes of a call that gives no value."""

from dataclasses import dataclass

import numpy as np

from activerel import checks
from activerel.errors import InputError
from activerel.evaluation.evaluator import Response


@dataclass(frozen=True)
class Policy:
    """A failed call is tried `retries` more times; then it is left "unknown", counts as "failure", or must "stop"."""

    action: str = "unknown"
    retries: int = 0

    @classmethod
    def of(cls, on_failure: str, retries: int | None) -> "Policy":
        """Read the user's settings, where "retry" is "unknown" after two more tries."""
        action = checks.one_of("on_failure", on_failure, ("unknown", "retry", "stop", "failure"))
        if action == "retry" and retries == 0:
            raise InputError("on_failure='retry' needs retries of at least 1.")
        retries = 2 * (action == "retry") if retries is None else checks.count("retries", retries, 0, 100)
        return cls("unknown" if action == "retry" else action, retries)

    def settled(self, attempts: int) -> bool:
        """Whether a stored failure stands, so that the model is not called there again."""
        return self.action != "stop" and attempts > self.retries


def _size(values: np.ndarray) -> float:
    return (float(np.abs(values).mean()) if len(values) else 0.0) or 1.0


class StandIn:
    """Gives failed calls a negative margin of the size of the model's own, taken from the first that it returned."""

    def __init__(self) -> None:
        self._margins: dict[str | None, float] = {}

    def __call__(self, response: Response) -> Response:
        failed = np.isnan(response.values)
        columns: dict[str | None, np.ndarray] = {None: response.values}
        columns.update(response.modes.items())
        if not self._margins and not failed.all():
            self._margins = {name: -_size(v[np.isfinite(v) & ~failed]) for name, v in columns.items()}
        if not (self._margins and failed.any()):
            return response
        filled = {name: np.where(failed, margin, columns.get(name, np.nan)) for name, margin in self._margins.items()}
        modes = {name: v for name, v in filled.items() if name is not None}
        return Response(filled[None], response.sides, modes, response.outputs)
