"""Whether a model's arguments match the inputs."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

from activerel import checks
from activerel.errors import InputError
from activerel.problem.model import Wrapper


def check_arguments(model: Callable[..., Any] | None, names: list[str], timed: bool) -> bool:
    """Refuse a model that cannot be called with these names, and return whether it takes the time."""
    if model is None:
        return timed
    if not callable(model):
        raise InputError(f"The model must be a function of the inputs by name, not {model!r}.")
    try:
        parameters = inspect.signature(model).parameters.values()
    except (TypeError, ValueError):
        return timed
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters)
    by_name = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    offered = [*names, "t"] if timed else names
    for p in parameters:
        if p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            continue
        if p.kind is p.POSITIONAL_ONLY:
            raise InputError(f"The model takes {p.name!r} by position only. It must take its inputs by name.")
        if p.name not in offered:
            spare = [name for name in offered if name not in by_name]
            fix = checks.suggestion(p.name, spare) if spare else "Add it to the inputs."
            if p.name == "t":
                fix = "Give the problem a period: time=Time(start, stop), or in a file a [time] table."
            elif len(by_name) == 1 and len(spare) > 1:
                fix = f"It must take each input by name, and not a vector: def margin({', '.join(offered)})."
            raise InputError(f"The model needs the argument {p.name!r}, which is not among the inputs. {fix}")
    for name in names:
        if name not in by_name and not open_ended:
            raise InputError(f"The model takes no argument {name!r}. Add it to the model, or remove the input.")
    return timed and (open_ended or "t" in by_name)


class WithoutInputs(Wrapper):
    """A model that is not given some of the inputs: those on which only the distributions of others depend."""

    def __init__(self, model: Callable[..., Any], left_out: list[str]) -> None:
        self.__wrapped__, self.left_out = model, left_out

    def __call__(self, /, **inputs: Any) -> Any:
        return self.__wrapped__(**{name: value for name, value in inputs.items() if name not in self.left_out})

    def fingerprint(self) -> dict[str, Any]:
        """Return the model."""
        return {"": self.__wrapped__}


def not_taken(model: Callable[..., Any] | None, names: Collection[str]) -> list[str]:
    """Return those of `names` for which the model has no argument."""
    try:
        parameters = inspect.signature(model).parameters  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return []
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return [name for name in names if name not in parameters and not open_ended]
