"""An output as a weighted sum of filtered pasts: of the loads, and perhaps of the output itself.

    y(t) = Σ_c Σ_k w_ck · (F_k … F_1 s_c)(t),    (F_k s)(t) = a_k · (F_k s)(t − 1) + (1 − a_k) · s(t − 1)

Each signal s_c is a product of loads, outputs and the time. With all a_k = 0 the filters are lags, and this is a
polynomial NARX model. Without signals of the output it is a bank of filters, which is always stable.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from activerel.problem.arrays import Array

_REACH, _BOUND = 2.0, 8.0  # times the largest value in the runs: for the arguments of powers, and for the output


class Structure(NamedTuple):
    """Which signals and filters a recurrence has.

    Attributes:
        order: the number of filters.
        feedback: whether the output's own past counts.
        shortest, longest: the least and greatest time constant of the filters, as shares of the period; 0 for lags.
        load_degree, output_degree: the highest powers of the loads, and of the output and its rate.
        mixed: whether the output is multiplied by the loads.
        ageing: whether loads and output are multiplied by the time.
        guided: whether the output of the run at the medians is a signal. It shows loads that are not random.
    """

    order: int
    feedback: bool
    shortest: float = 0.0
    longest: float = 0.0
    load_degree: int = 1
    output_degree: int = 1
    mixed: bool = False
    ageing: bool = False
    guided: bool = False


class Signal(NamedTuple):
    """The product of `factors`, which enters through the filters from `first` to `last`; 0 is no filter."""

    factors: tuple[str | int, ...]
    first: int
    last: int


def signals_of(structure: Structure, loads: int) -> list[Signal]:
    """Return the signals. A factor is a load by its number, or "y", "rate", "time", "guide" or "start"."""
    s, each = structure, range(loads)
    few = min(s.order, 2) if s.feedback else s.order
    powers: list[tuple[int, ...]] = [(i,) * power for i in each for power in range(2, s.load_degree + 1)]
    powers += itertools.combinations(each, 2) if s.load_degree > 1 else ()
    signals = [Signal((), 0, 0), Signal(("start",), 0, s.order), *(Signal((i,), 0, s.order) for i in each)]
    signals += [Signal(("start", i), 0, min(s.order, 2)) for i in each]
    signals += [Signal(factors, 0, few) for factors in powers]
    signals += [Signal(("guide",), 0, s.order)] * s.guided
    if s.ageing:
        signals += [Signal(("time",) * power, 0, 0) for power in (1, 2, 3)]
        signals += [Signal(("time",) * power + (i,), 0, few) for i in each for power in (1, 2)]
    if s.feedback:
        signals += [Signal(("y",), 1, s.order), *[Signal(("y", "time"), 1, few)] * s.ageing]
        for degree in range(2, s.output_degree + 1):
            signals.append(Signal(("y",) * degree, 1, min(s.order, 3)))
            signals += [Signal(("y",) * k + ("rate",) * (degree - k), 1, 1) for k in range(degree) if s.order > 1]
        products = itertools.product([(i,) for i in each] + powers, range(1, min(s.output_degree, 2) + 1))
        signals += [Signal(factors + ("y",) * power, 1, few) for factors, power in products if s.mixed]
    return signals


@dataclass(frozen=True, eq=False)
class Recurrence:
    """A structure on one grid. Loads and output are in units of their scatter, and within `sizes` in the runs.

    Attributes:
        guide: the output of the run at the medians.
        sizes: the largest size of each load, of the output and of its rate.
    """

    structure: Structure
    guide: Array
    sizes: Array

    @property
    def signals(self) -> list[Signal]:
        """The signals, in the order of their weights."""
        return signals_of(self.structure, len(self.sizes) - 2)

    @property
    def poles(self) -> Array:
        """The a_k. With feedback, the first filter is a lag."""
        s = self.structure
        if not s.shortest:
            return np.zeros(s.order)
        steps = np.geomspace(s.shortest, max(s.longest, s.shortest), s.order - s.feedback) * (len(self.guide) - 1)
        return np.r_[[0.0] * s.feedback, np.exp(-1 / steps)]

    def features(self, loads: Array, y: Array) -> Array:
        """Return what each weight multiplies, shape (runs, instants, weights). `loads` has a first axis more."""
        rate, instants = np.diff(y, axis=1, prepend=y[:, :1]), np.arange(y.shape[1])
        columns, signals = [], self.signals
        for each, values in zip(signals, self._values(signals, loads, y, rate, instants), strict=True):
            values = np.broadcast_to(values, y.shape).astype(float)
            for k, pole in enumerate(np.r_[0, self.poles][: each.last + 1]):
                values = signal.lfilter([0, 1 - pole], [1, -pole], values) if k else values
                columns += [values] * (k >= each.first)
        return np.stack(columns, axis=-1)

    def run(self, loads: Array, weights: Array) -> Array:
        """Return the output, shape (runs, instants), for `weights` of shape (weights, runs)."""
        signals, poles, size = self.signals, self.poles[:, None], weights.shape[1]
        parts = np.split(np.ascontiguousarray(weights), np.cumsum([s.last + 1 - s.first for s in signals])[:-1])
        terms = list(zip(signals, parts, strict=True))
        driving, fed_back = ([term for term in terms if term[0].first == first] for first in (0, 1))
        loads, bound = np.ascontiguousarray(loads.transpose(2, 0, 1)), _BOUND * self.sizes[-2]
        # Row k holds all that has yet to pass the filters k to 1, so each filter runs once for all signals.
        y, state, lags = np.zeros((len(loads), size)), np.zeros((len(poles) + 1, size)), not poles.any()
        for i, now in enumerate(loads):
            driving = driving if i != 1 else [term for term in driving if "start" not in term[0].factors]
            inflow = state.copy()
            self._add(inflow, driving, now, 0.0, 0.0, i)
            np.minimum(np.maximum(inflow[0], -bound), bound, out=y[i])
            self._add(inflow, fed_back, now, y[i], y[i] - y[max(i - 1, 0)], i)
            state[:-1] = inflow[1:] if lags else inflow[1:] + poles * (state[:-1] - inflow[1:])
        return y.T

    def _add(self, inflow: Array, terms: Sequence[tuple[Signal, Array]], *now: Any) -> None:
        for (each, weights), values in zip(terms, self._values([term[0] for term in terms], *now), strict=True):
            inflow[each.first : each.last + 1] += weights * values

    def _values(self, signals: Sequence[Signal], loads: Array, y: Any, rate: Any, instant: Any) -> Iterator[Any]:
        plain: dict[Any, Any] = dict(enumerate(loads)) | {"y": y, "rate": rate, "start": instant == 0}
        plain |= {"time": 2 * instant / (len(self.guide) - 1) - 1, "guide": self.guide[instant]}
        products: dict[tuple[Any, ...], Any] = {}
        for factors in (each.factors for each in signals):
            for count, factor in enumerate(factors if len(factors) > 1 else (), 1):
                if (factor,) not in products:
                    column = {"y": -2, "rate": -1}.get(str(factor), factor)
                    reach = np.inf if isinstance(column, str) else _REACH * self.sizes[column]
                    products[(factor,)] = np.minimum(np.maximum(plain[factor], -reach), reach)
                if factors[:count] not in products:
                    products[factors[:count]] = products[factors[: count - 1]] * products[(factor,)]
            yield products[factors] if len(factors) > 1 else plain[factors[0]] if factors else 1.0
