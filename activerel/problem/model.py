"""A model in parts: derived quantities, an expensive solver, and a cheap margin of its outputs."""

import functools
import inspect
import keyword
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from activerel import checks
from activerel.errors import InputError, ModelUnavailableError
from activerel.problem.margin import Margin, difference

LONE_OUTPUT = "output"
IF_HISTORY = "If one run gives all instants, state the model with history=True, as in Model(solver, history=True)."
_ITEM = re.compile(r"(.+)\[(\d+)\]")


@functools.lru_cache(maxsize=2**16)
def array_of(column: str) -> tuple[str, int | None]:
    """Return the output that a column belongs to, and its position there if that is an array.

    >>> array_of("stress[2]"), array_of("uy")
    (('stress', 2), ('uy', None))
    """
    item = _ITEM.fullmatch(column)
    return (item[1], int(item[2])) if item else (column, None)


@dataclass(frozen=True)
class Arguments:
    """The `names` that a function takes, those of them that it `needs`, and whether it takes any others too."""

    names: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    open_ended: bool = False

    @classmethod
    def named(cls, names: Iterable[str]) -> "Arguments":
        """Return the arguments of a function that needs exactly `names`."""
        names = tuple(dict.fromkeys(names))
        return cls(names, names)

    @classmethod
    def of(cls, function: Callable[..., Any], what: str) -> "Arguments":
        """Read the signature of a function, which is called `what` in messages."""
        if not callable(function):
            raise InputError(f"{what} must be a function, not {function!r:.60}.")
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            return cls(open_ended=True)
        for p in parameters:
            if p.kind is p.POSITIONAL_ONLY and p.default is p.empty:
                raise InputError(f"{what} takes {p.name!r} by position only. It must take its arguments by name.")
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        needs = tuple(p.name for p in named if p.default is p.empty)
        return cls(tuple(p.name for p in named), needs, any(p.kind is p.VAR_KEYWORD for p in parameters))

    def among(self, offered: Iterable[str]) -> list[str]:
        """Return those of the `offered` names that the function gets."""
        taken = set(self.names)
        return [name for name in offered if self.open_ended or name in taken]

    def signature(self) -> inspect.Signature:
        """Return a signature, by which a problem checks a model that is not a plain function."""
        legal = [name for name in self.names if name.isidentifier() and not keyword.iskeyword(name)]
        kind, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
        named = [inspect.Parameter(name, kind, default=empty if name in self.needs else None) for name in legal]
        rest = [inspect.Parameter("_others", inspect.Parameter.VAR_KEYWORD)]
        return inspect.Signature(named + rest * (self.open_ended or len(legal) < len(self.names)))


_ALL = Arguments(open_ended=True)


class Model:
    """An expensive solver, and a cheap margin of its outputs.

    The outputs are stored and learned, and the margin is computed exactly. So an input that only the margin uses
    costs no call, and neither does a change of the margin. Calling the model returns the margin.

    Args:
        function: the solver. It gets the inputs and derived quantities that it names, and `t` if it names that. It
            returns a dict of outputs, or one that is then called `output`. Each is a number or a 1-D array. A
            problem's `vectorized` refers to this function. None serves for ask and tell.
        margin: a function of outputs, inputs, derived quantities and `t` by name, written for one point. It returns
            a number, a `Margin` or a dict of modes. `**others` gets the other outputs, and the inputs that nothing
            else takes. Without a margin, `function` returns the margin itself.
        derived: cheap functions of the inputs, `t` and earlier derived quantities, by the name of their result.
        inputs: what the solver takes, where `function` does not name it.
        outputs: what the solver gives. If they are declared, the margin's names are checked before any call.
        history: whether a call is one run over the whole period. Then `t` is the time grid, each process is its path
            on that grid, and each output is an array over it, or over the solver's own steps if it returns those as
            "t". The margin still takes one instant at a time.

    Example:
        >>> def solver(force, thickness):
        ...     return {"stress": force / thickness}
        >>> thinned = {"thickness": lambda t0, rate, t: t0 - rate * t}
        >>> model = Model(solver, margin=lambda fy, stress: fy - stress, derived=thinned)
        >>> model(force=1600, t0=10, rate=0.1, fy=235, t=20)
        35.0
    """

    _reads: tuple[Any, Arguments] = (None, _ALL)

    def __init__(
        self,
        function: Callable[..., Any] | None,
        margin: Callable[..., Any] | None = None,
        *,
        derived: Mapping[str, Callable[..., Any]] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        history: bool = False,
    ) -> None:
        if function is None and inputs is None:
            raise InputError("A model without a function needs inputs=[...], the names of what its solver takes.")
        if (inner := model_in(function)) and (inner.margin or inner.derived):
            raise InputError("The solver has a margin or derived quantities of its own. Give them in one place.")
        own = _ALL if function is None else Arguments.of(function, "The solver")
        takes = own if inputs is None else Arguments.named(_names("inputs", inputs))
        for name in {*own.needs} - {*takes.names} or {*takes.names} - {*own.among(takes.names)}:
            raise InputError(f"inputs and the solver's own arguments differ in {name!r}. Make them agree.")
        self.function = function
        declared = _names("outputs", outputs) if outputs is not None else inner.declared if inner else None
        self._compose(takes, declared, margin, derived, history or bool(inner and inner.history))

    def _compose(
        self,
        takes: Arguments,
        outputs: Sequence[str] | None,
        margin: Callable[..., Any] | None,
        derived: Mapping[str, Callable[..., Any]] | None,
        history: bool,
    ) -> None:
        self.history = checks.flag("history", history)
        if history and outputs:
            outputs = [name for name in outputs if name != "t"]
        if not isinstance(derived, Mapping | None) or not all(isinstance(name, str) for name in derived or ()):
            raise InputError('derived must be a dict of functions, as in {"area": lambda b, h: b * h}.')
        self.takes, self.margin, self.derived = takes, margin, dict(derived or {})
        self.declared: Sequence[str] | None = outputs
        outputs = outputs and [array_of(name)[0] for name in outputs]
        self.sources = {name: Arguments.of(f, f"The derived quantity {name}") for name, f in self.derived.items()}
        for position, (name, source) in enumerate(self.sources.items()):
            if source.open_ended:
                raise InputError(f"The derived quantity {name} must name its arguments.")
            for later in set(source.names) & set(list(self.derived)[position:]):
                raise InputError(f"The derived quantity {name} uses {later}, which must be derived before it.")
            if name in (outputs or ()):
                raise InputError(f"{name} is both an output and a derived quantity. Rename one of them.")
        reads, before = self.reads, [takes, *self.sources.values()]
        after = [name for name in reads.names if name not in (outputs or ())]
        names = [*(name for part in before for name in part.names), *after]
        needs = [*(name for part in before for name in part.needs), *(set(after) & set(reads.needs) if outputs else ())]
        inputs = tuple(name for name in dict.fromkeys(names) if name not in self.derived)
        open_ended = takes.open_ended or (margin is not None and reads.open_ended)
        self.__signature__ = Arguments(inputs, tuple(needs), open_ended).signature()

    @property
    def reads(self) -> Arguments:
        """The margin's arguments. Without a margin, all the outputs count."""
        if self._reads[0] is not self.margin:
            self._reads = self.margin, _ALL if self.margin is None else Arguments.of(self.margin, "The margin")
        return self._reads[1]

    def margin_inputs(self, offered: Iterable[str]) -> list[str]:
        """Return which of the `offered` inputs and derived quantities the margin gets."""
        if self.margin is None:
            return []
        reads = self.reads
        taken = {"t", *self.takes.among(offered), *(name for source in self.sources.values() for name in source.names)}
        return [name for name in reads.among(offered) if name in reads.names or name not in taken]

    def outputs_read(self, available: Iterable[str]) -> list[str]:
        """Return those of the `available` outputs, or columns of outputs, that the margin takes."""
        reads, declared = self.reads, self.declared and {array_of(name)[0] for name in self.declared}
        taken = declared if reads.open_ended else {name for name in reads.names if not declared or name in declared}
        return [column for column in available if taken is None or array_of(column)[0] in taken]

    def solve(self, /, **inputs: Any) -> Any:
        """Run the solver alone on the `inputs` that it takes, and return what it returns."""
        if self.function is None:
            raise ModelUnavailableError("The model has no solver. Give it one, or use ask and tell.")
        inner = model_in(self.function)
        return inner.solve(**inputs) if inner else self.function(**inputs)

    def __call__(self, /, **inputs: Any) -> Any:
        for name, source in self.sources.items():
            inputs[name] = self.derived[name](**{key: inputs[key] for key in source.among(inputs)})
        given = self.solve(**{name: inputs[name] for name in self.takes.among(inputs)})
        if self.margin is None:
            return self.as_margin(given)
        outputs = as_outputs(given, self.declared)
        if self.history and "t" in outputs:
            inputs["t"], outputs = outputs["t"], {name: v for name, v in outputs.items() if name != "t"}
        values = {name: inputs[name] for name in self.margin_inputs(inputs)}
        return self.margin(**values | {name: outputs[name] for name in self.outputs_read(outputs)})

    def as_margin(self, given: Any) -> Any:
        """Return what the model gives without a margin, from what its solver has `given`."""
        return given if model_in(self.function) is None else lone_or_modes(given)

    def solver_fingerprint(self) -> dict[str, Any]:
        """Return all that decides the outputs."""
        return {"": self.function if model_in(self.function) is None else Solver(self.function)}

    def margin_fingerprint(self) -> dict[str, Any]:
        """Return all else that decides the margin."""
        return {name: part for name, part in (("margin", self.margin), ("derived", self.derived or None)) if part}

    def fingerprint(self) -> dict[str, Any]:
        """Return all that decides the margin."""
        return self.solver_fingerprint() | self.margin_fingerprint()


class External(Model):
    """A model whose solver runs outside Python, and returns its declared outputs as a dict."""

    function = None

    def margin_inputs(self, offered: Iterable[str]) -> list[str]:
        return [] if self.margin is None else self.reads.among(offered)

    def as_margin(self, given: Any) -> Any:
        return lone_or_modes(given)


class Wrapper:
    """Stands before a model and leaves its results as they are, so the parts of a `Model` may be used behind it."""

    __wrapped__: Any

    def labels(self) -> dict[str, Any]:
        """Return what it adds to the model's fingerprint."""
        return {}


class Solver:
    """The expensive part of a `Model`, with its wrappers: what is called, sent to workers and fingerprinted."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __call__(self, /, **inputs: Any) -> Any:
        return unwrapped(self.model).solve(**inputs)

    def fingerprint(self) -> dict[str, Any]:
        """Return all that decides the outputs."""
        *wrappers, model = _layers(self.model)
        return model.solver_fingerprint() | {key: label for each in wrappers for key, label in each.labels().items()}


def unwrapped(function: Any) -> Any:
    """Return what stands behind our own wrappers."""
    return _layers(function)[-1]


def code_of(model: Any) -> Any:
    """Return the user's own function in a `Model` or a `Solver`, and any other model as it is."""
    inner = model_in(model.model if isinstance(model, Solver) else model)
    return model if inner is None else code_of(inner.function) if inner.function else inner


def _layers(model: Any) -> list[Any]:
    return [model, *_layers(model.__wrapped__)] if isinstance(model, Wrapper) else [model]


def model_in(model: Any) -> Model | None:
    """Return the `Model` behind our own wrappers. A user's wrapper or subclass may alter the margin, and hides it."""
    inner = unwrapped(model)
    return inner if isinstance(inner, Model) and type(inner).__call__ is Model.__call__ else None


def solver_of(model: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """Return the expensive part of any model, or None if that is run by hand."""
    if (inner := model_in(model)) is None:
        return model
    return Solver(model) if inner.function is not None or isinstance(inner, External) else None


def as_outputs(given: Any, declared: Collection[str] | None) -> Mapping[str, Any]:
    """Return what a solver has `given`, by name."""
    if isinstance(given, Margin):
        return {"resistance": given.resistance, "load": given.load}
    if isinstance(given, Mapping):
        return {name: difference(v) for name, v in given.items()}
    if declared and isinstance(given, tuple) and len(given) == len(declared) > 1:
        return dict(zip(declared, given, strict=True))
    return {next(iter(declared)) if declared and len(declared) == 1 else LONE_OUTPUT: given}


def lone_or_modes(outputs: Mapping[str, Any]) -> Any:
    """Return the one output as the margin, or several as the modes of a system."""
    return dict(outputs) if len(outputs) > 1 else next(iter(outputs.values()))


def without_margin(outputs: Mapping[str, Any], system: str | None) -> Any:
    """Invert `as_outputs`, for a model whose solver gives the margin itself."""
    if outputs.keys() == {"resistance", "load"} and not system:
        return Margin(**outputs)
    return outputs if system else lone_or_modes(outputs)


def _names(what: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, str) or not isinstance(names, Collection) or not all(isinstance(n, str) for n in names):
        raise InputError(f'{what} must be a list of names, as in ["a", "b"], not {names!r:.60}.')
    if not names or len(set(names)) < len(names):
        raise InputError(f"{what} needs at least one name, and each only once.")
    return tuple(names)
