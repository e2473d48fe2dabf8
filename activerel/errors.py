"""The exceptions and warnings of activerel."""


class ActiveRelError(Exception):
    """Base of every error that activerel raises on purpose."""


class InputError(ActiveRelError, ValueError):
    """A problem, option or file is wrong. The message names the place and the fix."""


class ModelError(ActiveRelError):
    """The user's model failed, or returned something that is not a margin."""


class StoreError(ActiveRelError):
    """The store of model calls cannot be opened, trusted or written."""


class ActiveRelWarning(UserWarning):
    """A result that must not be taken at face value, such as one that did not converge."""
