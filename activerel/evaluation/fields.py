"""The fields of a template: how a value is written into one, and whether it fits."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.errors import InputError, ModelUnavailableError
from activerel.evaluation.composed import solver_inputs
from activerel.problem import Problem
from activerel.problem.arrays import Array

FIELD = re.compile(r"\{\{[ \t]*([^\W\d]\w*)[ \t]*(?::([^{}\n]*?)[ \t]*)?\}\}")
_FITTED = re.compile(r"(fit|nastran) ?([1-9]\d?)", re.IGNORECASE)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")

_RANGE = 8.0
"""The standard normal score up to which a field must hold its input."""
_ROUNDING = 0.01
"""The largest rounding error, in standard deviations. At β = 4 it can change Pf by 4%."""
_CONSTANT_COV = 0.05
"""A constant must be as precise as an input with this coefficient of variation."""
_SAMPLES, _NEIGHBOURS = 400, 6


@dataclass(frozen=True)
class Field:
    """`{{name:style}}`. The style is empty for full precision, a Python format, "fitN" or "nastranN"."""

    name: str
    style: str = ""

    def __post_init__(self) -> None:
        if _FITTED.fullmatch(self.style):
            return
        try:
            text = self._written(12345.678)
        except ValueError:
            raise InputError(f"{self} has no valid format. Write one such as .12e, or fit16 for 16 columns.") from None
        if "%" in text:
            raise InputError(f"{self} would be written as a percentage. Use a format such as .12e.")
        if re.search(r"\d[,_]\d", text):
            raise InputError(f"{self} would write {text.strip()}, which a solver misreads. Use a format such as .12e.")

    def __str__(self) -> str:
        return "{{" + self.name + f":{self.style}" * bool(self.style) + "}}"

    @classmethod
    def of(cls, match: re.Match[str]) -> "Field":
        """Return the field that `FIELD` has matched."""
        return cls(match[1], match[2] or "")

    @property
    def width(self) -> float:
        """The number of columns, which is infinite if the style names none."""
        fitted, plain = _FITTED.fullmatch(self.style), _WIDTH.match(self.style)
        return int(fitted[2] if fitted else (plain and plain[1]) or 0) or math.inf

    def text(self, value: float) -> str:
        """Return `value` as the solver gets it. One that is too wide stops the analysis, as no fault of the model."""
        text = self._written(value)
        if len(text) > self.width:
            raise ModelUnavailableError(self._too_wide(value))
        return text

    def check(self, samples: Array) -> float:
        """Refuse a field that is too narrow or too coarse for `samples`, which are laid out as by `sample_inputs`.

        Return the largest rounding error of a random value, in standard deviations.
        """
        samples = samples[:, np.isfinite(samples).all(axis=0)]
        if not self.style or not samples.size:
            return 0.0
        values = samples[0]
        texts = [self._written(value) for value in values.tolist()]
        wide = np.array([len(text) > self.width for text in texts])
        if wide.any():
            raise InputError(self._too_wide(min(values[wide].tolist(), key=lambda x: abs(x - np.median(values)))))
        # The local standard deviation, so that a skewed input is judged by its short tail too.
        std = np.abs(samples[1:] - values).max(axis=0) / 2
        scale = np.where(std > 0, std, np.ptp(values) / 4 or _CONSTANT_COV * abs(values[0]) or 1)
        errors = np.abs([_value(text) for text in texts] - values) / scale
        worst = int(errors.argmax())
        if errors[worst] > _ROUNDING:
            size = f", an error of {errors[worst]:.2g} standard deviations" * bool(std[worst])
            raise InputError(
                f"{self} writes {self.name} = {values[worst]:.9g} as {texts[worst].strip()}{size}. {self._advice()}"
            )
        return float(errors[std > 0].max(initial=0))

    def _written(self, value: float) -> str:
        if fitted := _FITTED.fullmatch(self.style):
            return fit(float(value), int(fitted[2]), "E" if fitted[1].lower() == "fit" else "")
        return format(value, self.style) if self.style else repr(value if isinstance(value, int) else float(value))

    def _too_wide(self, value: float) -> str:
        text = self._written(value)
        return (
            f"{self} has {self.width} columns, but {self.name} = {value:.6g} takes {len(text)}: {text!r}. "
            f"The solver may read another number. {self._advice()}"
        )

    def _advice(self) -> str:
        if _FITTED.fullmatch(self.style):
            return "Use a wider field, or other units."
        if math.isinf(self.width):
            return f"Give it more digits, as in {Field(self.name, '.12e')}."
        fitted = Field(self.name, f"fit{min(self.width, 99)}")
        return f"Write {fitted} for the most digits that fit, or a format with no width if columns do not matter."


def fields_in(text: str) -> Iterator[Field]:
    """Return the fields of a template or an argument, in order."""
    return map(Field.of, FIELD.finditer(text))


def filled(text: str, values: Mapping[str, Any]) -> str:
    """Return `text` with each field replaced by its value. A line that has a path is written once for each instant.

    >>> filled("*TABLE {{k}}\\n{{t}}, {{F}}", {"k": 2, "t": np.array([0.0, 1.0]), "F": np.array([5.0, 7.5])})
    '*TABLE 2\\n0.0, 5.0\\n1.0, 7.5'
    """
    paths = {name: value.tolist() for name, value in values.items() if np.ndim(value)}
    if not paths:
        return FIELD.sub(lambda match: Field.of(match).text(values[match[1]]), text)

    def repeated(line: re.Match[str]) -> str:
        names = [field.name for field in fields_in(line[0])]
        count = max((len(paths[name]) for name in names if name in paths), default=1)
        each = ({name: paths[name][i] if name in paths else values[name] for name in names} for i in range(count))
        return ("\r\n" if "\r\n" in text else "\n").join(filled(line[0], instant) for instant in each)

    return re.sub(r"[^\r\n]+", repeated, text)


def fit(value: float, width: int, letter: str = "E") -> str:
    """Return the text of `width` columns that is nearest to `value`, or a longer one if none fits.

    It always has a decimal point, without which Fortran and Nastran read a field differently. With no `letter`, the
    exponent is written as Nastran writes it.

    >>> fit(-2000.126, 8), fit(2.1e11, 8), fit(1.23456e-7, 8, letter="")
    ('-2000.13', '  2.1E11', '1.2346-7')
    """
    if not math.isfinite(value):
        return repr(value).rjust(width)
    for digits in range(min(width - 1, 17), 0, -1):
        mantissa, _, exponent = f"{abs(value):.{digits - 1}e}".partition("e")
        figures, power = mantissa.replace(".", ""), int(exponent)
        figures = figures.rstrip("0") or "0"
        padded = figures.ljust(power + 1, "0")
        plain = f"{padded[: power + 1]}.{padded[power + 1 :]}"
        small = [f"{zero}.{'0' * (-power - 1)}{figures}" for zero in ("0", "")]
        # Moving the point can save a digit of the exponent: 1.234E-10 is also .1234E-9.
        shifted = [
            f"{figures[:point]}.{figures[point:]}{letter}{power + 1 - point:{'' if letter else '+'}d}"
            for point in (1, 0, *range(2, len(figures) + 1))
        ]
        for text in (*([plain] if power >= 0 else small), *shifted):
            text = "-" * (value < 0) + text
            if len(text) <= width and math.isfinite(_value(text)):
                return text.rjust(width)
    return f"{value:#.0E}".rjust(width + 1)


def _value(text: str) -> float:
    """Return the number in a field, whatever it is padded with."""
    return float(re.sub(r"(?<=[\d.])(?=[-+]\d)", "e", re.sub(r"[^-+.\deE]", "", text)))


def sample_inputs(problem: Problem) -> dict[str, Array]:
    """Return the solver's inputs over their whole range and the period, each of shape (1 + neighbours, samples).

    Row 0 holds the samples. The other rows hold their neighbours at the same instant, in which some inputs have moved
    two standard deviations towards their medians, or more from a far tail. So the differences show how much a value
    scatters there, also for any function of these arrays.
    """
    rng, shape = np.random.default_rng(0), (_SAMPLES, problem.dimension)
    u = rng.permuted(np.broadcast_to(np.linspace(-_RANGE, _RANGE, _SAMPLES)[:, None], shape), axis=0)
    t = problem.times[np.linspace(0, len(problem.times) - 1, _SAMPLES).round().astype(int)]
    u[:2] = u[-2:] = [[-_RANGE], [_RANGE]]
    t[:2], t[-2:] = problem.times[[0, -1], None]
    moves = rng.random((1 + _NEIGHBOURS, *shape)) < 0.5
    moves[0], moves[1] = False, True
    inner = np.clip(u - np.copysign(2, u), -3, 3)
    points = problem.from_normal(np.where(moves, inner, u).reshape(-1, shape[1]), np.tile(t, 1 + _NEIGHBOURS))
    return {name: column.reshape(-1, _SAMPLES) for name, column in solver_inputs(problem, points).items()}
