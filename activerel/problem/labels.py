"""The unit and the description of an input. They only label the output: no value is ever converted."""

from collections.abc import Mapping
from typing import Any

from activerel import checks
from activerel.errors import InputError

LABELS = ("unit", "description")


class Labelled:
    """An input that may carry labels."""

    unit = ""
    description = ""

    def _label(self, unit: str, description: str, inner: Any = None) -> None:
        """Set the labels. One that is left out is taken from `inner`, the distribution that this input is made of."""
        for key, text in zip(LABELS, (unit, description), strict=True):
            setattr(self, key, _text(key, text) or getattr(inner, key, ""))


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text, not {value!r:.60}.")
    return " ".join(value.split())


def labels_of(inputs: Mapping[str, Any], given: Any) -> dict[str, dict[str, str]]:
    """Return the labels of those inputs that have any: their own, and over them the `given` ones."""
    if not isinstance(given, Mapping) or not all(isinstance(entry, Mapping) for entry in given.values()):
        raise InputError("labels must be a dict by input, as in {'span': {'unit': 'm', 'description': 'Clear span'}}.")
    for name in given.keys() - inputs.keys():
        raise InputError(f"labels: there is no input {name!r}. {checks.suggestion(name, inputs)}")
    found = {}
    for name, value in inputs.items():
        own = {key: getattr(value, key) for key in LABELS} if isinstance(value, Labelled) else {}
        with checks.about(f"labels of {name}"):
            own |= {checks.one_of("label", key, LABELS): _text(key, text) for key, text in given.get(name, {}).items()}
        found[name] = {key: text for key, text in own.items() if text}
    return {name: entry for name, entry in found.items() if entry}
