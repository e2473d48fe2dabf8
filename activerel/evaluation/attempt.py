"""One call of the model. This is all that runs on a worker."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.errors import ModelError
from activerel.evaluation import blame
from activerel.evaluation.evaluator import Response
from activerel.evaluation.shipping import Shipment


@dataclass(slots=True)
class Outcome:
    """What came of a call: a `response`, or none and the `error` that the model raised.

    `differences` names the data in which the worker's copy of the model is not like ours.
    """

    response: Response | None
    error: str = "The model returned NaN or infinity."
    seconds: float = 0.0
    cause: BaseException | None = None
    differences: frozenset[str] = frozenset()

    @property
    def answer(self) -> Response:
        """The response of a call at one point, which is NaN after an error."""
        return self.response or Response(np.full(1, np.nan))

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's exception may not survive pickling.
        return Outcome, (self.response, self.error, self.seconds, None, self.differences)


def attempt(model: Callable[..., Any] | Shipment, arguments: dict[str, Any], size: int, system: str | None) -> Outcome:
    """Call the model once. A failure that is not its own is raised as a `ModelUnavailableError`."""
    if isinstance(model, Shipment):
        model, differences = model.open()
        return replace(attempt(model, arguments, size, system), differences=differences)
    started, error = time.perf_counter(), None
    with blame.undisturbed(), np.errstate(all="ignore"):
        try:
            output = model(**arguments)
        except (Exception, SystemExit) as raised:
            error = raised
    if error is None:
        return Outcome(Response.of(output, size, system), seconds=time.perf_counter() - started)
    if outside := blame.of_exception(error):
        raise outside
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    text = f"The model raised {type(error).__name__}: {error} ({frame.f_code.co_filename}, line {line})"
    return Outcome(None, str(error) if isinstance(error, ModelError) else text, time.perf_counter() - started, error)
