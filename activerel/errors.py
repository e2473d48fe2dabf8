"""The exceptions and warnings of activerel."""

from typing import Any


class ActiveRelError(Exception):
    """The base of every error that activerel raises on purpose.

    >>> [issubclass(kind, ActiveRelError) for kind in (InputError, ModelError, StoreError, Interrupted)]
    [True, True, True, False]
    """

    result: Any = None
    """Where the error ended a learning method midway, its result so far, which `start=` can go on from."""


class InputError(ActiveRelError, ValueError):
    """A problem, option or file is wrong. The message names the place and the fix.

    >>> import activerel as ar
    >>> ar.Normal(mean=5, std=-1)
    Traceback (most recent call last):
    activerel.errors.InputError: Normal: std must be positive, not -1.
    """


class ModelError(ActiveRelError):
    """The user's model failed, or returned something that is not a margin.

    >>> import activerel as ar
    >>> verdict = ar.Problem(lambda R: "safe", {"R": ar.Normal(mean=5, std=1)})
    >>> ar.analyze(verdict, "form")  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    activerel.errors.ModelError: ...
    """


class ModelUnavailableError(ModelError):
    """The model cannot be run now, for a cause outside it.

    That says nothing about the point, so it stops the run and never counts as a failed call. A model can raise it
    too, say when no licence is free.

    >>> import activerel as ar
    >>> def margin(R):
    ...     raise ar.ModelUnavailableError("No licence is free.")
    >>> ar.analyze(ar.Problem(margin, {"R": ar.Normal(mean=5, std=1)}), "form")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    activerel.errors.ModelUnavailableError: ...No licence is free...
    """


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended an analysis. `result` is the estimate so far, or None if there was none yet.

    >>> import activerel as ar
    >>> def press_ctrl_c(step):
    ...     raise KeyboardInterrupt
    >>> problem = ar.Problem(lambda R: R, {"R": ar.Normal(mean=0, std=1)}, vectorized=True)
    >>> try:
    ...     ar.analyze(problem, "mcs", rng=0, progress=press_ctrl_c)
    ... except ar.Interrupted as interrupt:
    ...     print(round(interrupt.result.pf, 1), interrupt.result.converged)
    0.5 False
    """

    result: Any = None


class StoreError(ActiveRelError):
    """The store of model calls cannot be opened, trusted or written.

    >>> import activerel as ar
    >>> from pathlib import Path
    >>> _ = Path("notes.txt").write_text("This is no store.")
    >>> problem = ar.Problem(lambda R: R, {"R": ar.Normal(mean=3, std=1)})
    >>> ar.analyze(problem, "form", store="notes.txt")  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    activerel.errors.StoreError: ...
    """


class ActiveRelWarning(UserWarning):
    """A result that must not be taken at face value, such as one that did not converge.

    >>> import warnings
    >>> import activerel as ar
    >>> problem = ar.Problem(lambda R: R, {"R": ar.Normal(mean=5, std=1)})
    >>> with warnings.catch_warnings(action="error", category=ar.ActiveRelWarning):
    ...     ar.analyze(problem, "mcs", samples=100, rng=0)
    Traceback (most recent call last):
    activerel.errors.ActiveRelWarning: Not converged: only 0 of 100 samples failed. Raise samples.
    """
