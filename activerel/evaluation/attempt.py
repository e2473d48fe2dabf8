"""One call of the model. This is all that runs on a worker."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.errors import ModelError
from activerel.evaluation import blame
from activerel.evaluation.composed import MissingOutputError, Reader
from activerel.evaluation.evaluator import Response
from activerel.evaluation.shipping import Shipment

NO_NUMBER = "The model returned NaN."


@dataclass(slots=True)
class Outcome:
    """What came of a call: a `response`, or none and the `error` that the model raised.

    `differences` names the data in which the worker's copy of the model is not like ours. `fault` is a slip in the
    margin, which ends the run once the call is stored.
    """

    response: Response | None
    error: str = NO_NUMBER
    seconds: float = 0.0
    cause: BaseException | None = None
    differences: frozenset[str] = frozenset()
    fault: ModelError | None = None

    @property
    def answer(self) -> Response:
        """The response of a call at one point, which is NaN after an error."""
        return self.response or Response(np.full(1, np.nan))

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's exception may not survive pickling.
        return Outcome, (self.response, self.error, self.seconds, None, self.differences)


def attempt(model: Callable[..., Any] | Shipment, arguments: dict[str, Any], size: int, read: Reader) -> Outcome:
    """Call the model, or its solver, once. A failure that is not its own is raised as a `ModelUnavailableError`."""
    if isinstance(model, Shipment):
        model, differences = model.open()
        return replace(attempt(model, arguments, size, read), differences=differences)
    started, error = time.perf_counter(), None
    with blame.undisturbed(), np.errstate(all="ignore"):
        try:
            output = model(**arguments)
        except (Exception, SystemExit) as raised:
            error = raised
    if error is None:
        return Outcome(read(output, size), seconds=time.perf_counter() - started)
    if outside := blame.of_exception(error):
        raise outside
    if isinstance(error, MissingOutputError) and error.outputs and not (read.is_margin or read.vectorized):
        return Outcome(read(error.outputs, size), str(error), time.perf_counter() - started, error)
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    text = f"The model raised {type(error).__name__}: {error} ({frame.f_code.co_filename}, line {line})"
    return Outcome(None, str(error) if isinstance(error, ModelError) else text, time.perf_counter() - started, error)
