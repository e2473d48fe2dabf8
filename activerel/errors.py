"""The exceptions and warnings of activerel."""

from typing import Any


class ActiveRelError(Exception):
    """Base of every error that activerel raises on purpose."""

    result: Any = None
    """Where the error ended a learning method midway, its result so far, which `start=` can go on from."""


class InputError(ActiveRelError, ValueError):
    """A problem, option or file is wrong. The message names the place and the fix."""


class ModelError(ActiveRelError):
    """The user's model failed, or returned something that is not a margin."""


class ModelUnavailableError(ModelError):
    """The model cannot be run now, for a cause outside it.

    That says nothing about the point, so it stops the run and never counts as a failed call. A model can raise it
    too, say when no licence is free.
    """


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended an analysis. `result` is the estimate so far, or None if there was none yet."""

    result: Any = None


class StoreError(ActiveRelError):
    """The store of model calls cannot be opened, trusted or written."""


class ActiveRelWarning(UserWarning):
    """A result that must not be taken at face value, such as one that did not converge."""
