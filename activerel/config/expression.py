"""Arithmetic in problem files. The text is parsed here into steps on arrays, and never reaches Python's `eval`."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from scipy import special

from activerel import checks, limits
from activerel.config.synonyms import suggestion
from activerel.errors import InputError


def _compare(function: Callable[..., Any], a: Any, b: Any) -> Any:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


def _items(values: tuple[Any, ...]) -> Any:
    """Return several values, or the items of one array, along the first axis."""
    return np.array(np.broadcast_arrays(*values)) if len(values) > 1 else np.atleast_1d(values[0])


def _extreme(pair: np.ufunc, *values: Any) -> Any:
    return functools.reduce(pair, values) if len(values) > 1 else pair.reduce(_items(values))


def _mean(*values: Any) -> Any:
    return _items(values).mean(axis=0)


def _smallest(k: float, *values: Any) -> Any:
    items = _items(values)
    return np.where(np.isnan(items).any(axis=0), np.nan, np.partition(items, int(k) - 1, axis=0)[int(k) - 1])


def _largest(k: float, *values: Any) -> Any:
    return -_smallest(k, *map(np.negative, values))


def _item(array: Any, position: float) -> Any:
    if position >= (size := len(array) if np.ndim(array) else 0):
        has = f"its positions go from 0 to {size - 1}" if size else "it is no array"
        raise InputError(f"the formula asks for position [{position:g}] of an output, but {has}.")
    return array[int(position)]


def _sinc(x: Any) -> Any:
    return np.sinc(x / np.pi)


_NUMPY = "sqrt cbrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh abs sign floor ceil radians degrees"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY.split()},
    **{prefix + name: (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan") for prefix in ("a", "arc")},
    "ln": (np.log, 1),
    "sinc": (_sinc, 1),
    "erf": (special.erf, 1),
    "gamma": (special.gamma, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "where": (_where, 3),
    **dict.fromkeys(("min", "series"), (functools.partial(_extreme, np.minimum), None)),
    **dict.fromkeys(("max", "parallel"), (functools.partial(_extreme, np.maximum), None)),
    "sum": (functools.partial(_extreme, np.add), None),
    "mean": (_mean, None),
    "smallest": (_smallest, None),
    "largest": (_largest, None),
}
"""Each function and its number of arguments, where None is two or more values, or one array."""

_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{sign: (1, functools.partial(_compare, function)) for sign, function in _COMPARISONS.items()},
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (3, np.multiply),
    "/": (3, np.divide),
    "^": (5, np.power),
}
_SIGN = 4  # binds tighter than a product and looser than a power: -x^2 is -(x^2)
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">="}
    | {"⁻": "-", "⁺": "+"}
    | dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789", strict=True))
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|[<>]=|\*\*|\S")
_HINTS = {
    ",": "Write decimals with a point, as in 1.5.",
    ";": "Separate a function's arguments with commas, as in min(a, b).",
    "=": "Write only the right-hand side; failure is where it is 0 or below.",
    "%": "Write 10% as 0.1, and a remainder as mod(a, b).",
    ".": "Write functions by their bare names, as in sqrt(x).",
    "[": "Use round brackets.",
    ")": "Check the brackets.",
}

Step = float | str | tuple[Callable[..., Any], int]


def spelled(name: str) -> str:
    """Return one spelling for names that look alike, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFKC", name)


class Expression:
    """A formula in the variables `known`, of which it uses `names`. `constants` are put in at once.

    The names in `outputs` are variables too, and may be arrays, whose items lie along the first axis.
    """

    def __init__(
        self,
        text: str,
        known: Iterable[str] = (),
        constants: Mapping[str, float] | None = None,
        outputs: Container[str] = (),
    ) -> None:
        checks.count("the length of the expression", len(text), least=0, most=limits.EXPRESSION_LENGTH)
        parser = _Parser(text, known, constants or {}, outputs)
        self.text, self.steps, self.constants_used = text, parser.steps, parser.constants_used
        self.names = {step for step in self.steps if isinstance(step, str)}

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, tuple):
                    function, count = step
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(np.asarray(values[step], dtype=float) if isinstance(step, str) else step)
        return stack[0]

    def fingerprint(self) -> str:
        """Return what the formula does, whatever its spacing."""
        return repr([(_label(step[0]), step[1]) if isinstance(step, tuple) else step for step in self.steps])


def _label(function: Any) -> str:
    return (function.args[0] if isinstance(function, functools.partial) else function).__name__


class _Parser:
    """Precedence climbing, which leaves `steps` in postfix order with the constant parts worked out."""

    def __init__(
        self, text: str, known: Iterable[str], constants: Mapping[str, float], outputs: Container[str]
    ) -> None:
        self.text = spelled(_SUPERSCRIPT.sub(r"^(\g<0>)", text).translate(_TYPESET))
        self.known = {spelled(name): name for name in (*known, *constants)}
        self.constants, self.outputs = constants, outputs
        self.constants_used: set[str] = set()
        self.tokens = list(_TOKEN.finditer(self.text))[::-1]
        self.steps: list[Step] = []
        if self._formula(1, 0) in _COMPARISONS:
            raise InputError("the expression is a comparison. Write a difference, such as R - S for R > S.")
        if self.tokens:
            self._unexpected()

    def _peek(self) -> str:
        return self.tokens[-1][0].replace("**", "^") if self.tokens else ""

    def _accept(self, sign: str) -> bool:
        return self._peek() == sign and bool(self.tokens.pop())

    def _unexpected(self, fix: str = "Put an operator such as * before it; if it is a unit, leave it out.") -> NoReturn:
        if not self.tokens:
            raise InputError("the expression ends too soon. Check its brackets and its last operator.")
        token = self.tokens[-1]
        before = " ".join(self.text[max(token.start() - 20, 0) : token.start()].split())
        if not (token.lastgroup or self._peek() in ("(", *_OPERATORS)):
            fix = _HINTS.get(token[0], "Only numbers, names, + - * / ^ and functions are allowed.")
        raise InputError(f"unexpected {token[0]!r:.40} {f'after {before!r}' if before else 'at the start'}. {fix}")

    def _formula(self, weakest: int, depth: int) -> str:
        """Read operators that bind at least as tightly as `weakest`, and return the last."""
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"the expression is nested deeper than the limit of {limits.EXPRESSION_DEPTH}. Split it.")
        sign = self._operand(depth + 1)
        while self._peek() in _OPERATORS and _OPERATORS[self._peek()][0] >= weakest:
            if sign in _COMPARISONS and self._peek() in _COMPARISONS:
                self._unexpected("Write a < x < b as (a < x) * (x < b).")
            sign = self._peek()
            strength, function = _OPERATORS[sign]
            self.tokens.pop()
            self._formula(strength + (sign != "^"), depth + 1)
            if sign == "^" and isinstance(power := self.steps[-1], float) and abs(power) > limits.EXPRESSION_POWER:
                raise InputError(f"the power {power:g} is above the limit of {limits.EXPRESSION_POWER}.")
            self._apply(function, 2)
        return sign

    def _operand(self, depth: int) -> str:
        sign = self._peek()
        if self._accept("("):
            inner = self._formula(1, depth)
            self._close()
            return inner
        if self._accept("-") or self._accept("+"):
            self._formula(_SIGN, depth)
            self._apply(np.negative if sign == "-" else np.positive, 1)
            return ""
        if not self.tokens or not self.tokens[-1].lastgroup:
            self._unexpected("A number, a name or a bracket must stand there.")
        if self.tokens.pop().lastgroup == "number":
            self._constant(float(sign))
        elif self._accept("("):
            self._call(sign, depth)
        else:
            self._name(sign)
        return ""

    def _close(self) -> None:
        if not self._accept(")"):
            self._unexpected()

    def _name(self, word: str) -> None:
        name = self.known.get(word)
        if name and name in self.constants:
            self.constants_used.add(name)
            self._constant(float(self.constants[name]))
        elif name is not None:
            self._variable(name)
        elif word.lower() in _CONSTANTS:
            self._constant(_CONSTANTS[word.lower()])
        elif self._peek() in (".", "="):
            self._unexpected()
        elif word in self.outputs:
            self._variable(word)
        else:
            fix = checks.suggestion(word, self.known.values()) if self.known else "Give a number, or a constant."
            fix = "Time needs a [time] table, and in an input a correlation too." if word == "t" else fix
            raise InputError(f"the name {word!r:.40} is not known here. {fix}")

    def _variable(self, name: str) -> None:
        self.steps.append(name)
        if name in self.outputs and self._accept("["):
            if not (self._peek().isascii() and self._peek().isdigit()):
                raise InputError(f"the position in an array is a whole number from 0, as in {name}[0].")
            self.steps += [float(self.tokens.pop()[0]), (_item, 2)]
            if not self._accept("]"):
                self._unexpected()

    def _call(self, name: str, depth: int) -> None:
        if name.lower() not in FUNCTIONS:
            fix = f"For a product, write {name} * (...)." if name in self.known else suggestion(name, FUNCTIONS)
            raise InputError(f"there is no function {name!r:.40}. {fix}")
        function, needs = FUNCTIONS[name.lower()]
        arguments: list[list[Step]] = []
        while not arguments or self._accept(","):
            start = len(self.steps)
            self._formula(1, depth)
            arguments.append(self.steps[start:])
        self._close()
        count, ranked = len(arguments), function in (_smallest, _largest)
        of_array = count == 1 + ranked and any(isinstance(s, str) and s in self.outputs for s in arguments[-1])
        if ranked:
            k, most = arguments[0][-1], limits.OUTPUT_ITEMS if of_array else count - 1
            if not (isinstance(k, float) and k.is_integer() and 1 <= k <= most and (of_array or most > 1)):
                raise InputError(f"{name} takes a whole number k and then k or more values, as in {name}(2, a, b, c).")
        elif count != (needs or max(count, 1 if of_array else 2)):
            raise InputError(f"{name} takes {needs or 'two or more'} argument{'s' * (needs != 1)}, not {count}.")
        self._apply(function, count)

    def _apply(self, function: Callable[..., Any], count: int) -> None:
        operands = self.steps[-count:]
        if not all(isinstance(operand, float) for operand in operands):
            self.steps.append((function, count))
            return
        del self.steps[-count:]
        with np.errstate(all="ignore"):
            self._constant(float(function(*operands)))

    def _constant(self, value: float) -> None:
        if not math.isfinite(value):
            raise InputError(f"a part of the expression is always {value}. Check its powers, roots and divisions.")
        self.steps.append(value)
