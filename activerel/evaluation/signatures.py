"""Signatures for models that are not plain functions, so that a problem can check them against its inputs."""

import inspect
import keyword
from collections.abc import Callable, Iterable, Mapping
from typing import Any


def signature_of(names: Iterable[str], open_ended: bool = False) -> inspect.Signature:
    """Return the signature of a model that takes `names`, and with `open_ended` any others too."""
    names = list(dict.fromkeys(names))
    legal = [name for name in names if name.isidentifier() and not keyword.iskeyword(name)]
    rest = [inspect.Parameter("_others", inspect.Parameter.VAR_KEYWORD)] * (open_ended or legal != names)
    return inspect.Signature([*(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in legal), *rest])


def _needs(function: Callable[..., Any]) -> tuple[list[str], bool]:
    parameters = inspect.signature(function).parameters.values()
    named = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.default is p.empty]
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def with_margin(inputs: Iterable[str], outputs: Iterable[str], margin: Callable[..., Any] | None) -> inspect.Signature:
    """Return the signature of a solver that takes `inputs`, and whose `outputs` go on to `margin` with any inputs."""
    named, open_ended = _needs(margin) if margin else ([], False)
    return signature_of([*inputs, *(name for name in named if name not in outputs)], open_ended)


def margin_of(outputs: Mapping[str, float], inputs: Mapping[str, Any], margin: Callable[..., Any] | None) -> Any:
    """Return what the model returns: `margin` of what it names, else the one output, else the outputs as modes."""
    if margin is None:
        return dict(outputs) if len(outputs) > 1 else next(iter(outputs.values()))
    values, taken = {**inputs, **outputs}, inspect.signature(margin).parameters
    return margin(**(values if _needs(margin)[1] else {name: values[name] for name in taken if name in values}))
