"""Loads that jump: blocks, renewals and pulses. Each new value is an independent draw from the marginal."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.distribution import Distribution
from activerel.problem.point_in_time import PointInTime
from activerel.problem.process import MappedProcess, RandomProcess

SAME_TIME = 1e-11  # of the period
_MANY, _FASTER, _SHORTER, _WITHIN_A_STEP = 2_000, 200, 1_000, 20
_CORRELATION_STEPS = 10  # on the default grid, a smooth process keeps its value for about this many steps
_MOST_PRESENT, _EMPHASIS = 0.9, 2


@dataclass(frozen=True)
class Clock:
    """When a load takes a new value: after each `interval`, or else at the times of a Poisson process with `rate`.

    The value lasts until the next, or for `duration` if that is shorter. The load is then 0.
    """

    rate: float
    interval: float | None = None
    duration: float = math.inf

    @property
    def pulsed(self) -> bool:
        """Whether the load is 0 between its values."""
        return self.duration < math.inf

    @property
    def hold(self) -> float:
        """About how long a value lasts."""
        return min(1 / self.rate, self.duration)


class JumpProcess(MappedProcess):
    """A load that takes independent values at the times of its `clock`.

    Attributes:
        brief: whether only its highest and its lowest value between two changes of the other loads are followed.
            The problem decides that.
    """

    brief = False
    _start, _span, _step = 0.0, 1.0, 0.0

    def __init__(self, marginal: Any, clock: Clock, unit: str, description: str) -> None:
        super().__init__(marginal, unit, description)
        self.clock = clock

    @property
    def stationary(self) -> bool:
        return not self.marginal.varying

    def in_step_with(self, other: RandomProcess, times: Array) -> bool:
        return isinstance(other, JumpProcess) and other.clock == self.clock

    def point_in_time(self, marginal: Distribution) -> Distribution:
        count = max(self.clock.rate * self._step, 1) if self.brief else 1
        if not self.clock.pulsed:
            return PointInTime(marginal, count, absent=0) if count > 1 else marginal
        # Mostly the heights, since those can fail. But a rare pulse must not hide the failures that need none.
        present = min(_MOST_PRESENT, _EMPHASIS * self.clock.rate * (self._span + self.clock.duration))
        return PointInTime(marginal, count, absent=1 - present)


class BlockProcess(JumpProcess):
    """A load that is drawn anew after each `interval`, from the start of the period (Ferry Borges and Castanheta).

    Args:
        marginal: the distribution of one block, such as a yearly maximum. Parameters that are functions of time are
            taken at the start of each block.
        interval: the length of a block.
        unit, description: labels for the output.

    >>> from activerel import Gumbel
    >>> BlockProcess(Gumbel(mean=4, std=0.6), interval=1)
    BlockProcess(Gumbel(mean=4, std=0.6), interval=1)
    """

    def __init__(self, marginal: Any, interval: float, *, unit: str = "", description: str = "") -> None:
        self.interval = checks.positive("BlockProcess: interval", interval)
        super().__init__(marginal, Clock(1 / self.interval, self.interval), unit, description)

    def parameter_time(self, t: Any) -> Any:
        block = np.ceil((np.subtract(t, self._start) - SAME_TIME * self._span) / self.interval) - 1
        return self._start + self.interval * np.maximum(block, 0)

    def __repr__(self) -> str:
        return f"BlockProcess({self.marginal!r}, interval={self.interval:.10g})"


class RenewalProcess(JumpProcess):
    """A load that is there from the start, and is drawn anew at the times of a Poisson process: a square wave.

    Args:
        marginal: the distribution at an instant. If its parameters change with time, a value keeps its fractile.
        rate: the mean number of renewals in one unit of time.
        unit, description: labels for the output.

    >>> from activerel import Gamma
    >>> RenewalProcess(Gamma(shape=4, scale=0.75), rate=0.2).at(10).mean
    3.0
    """

    def __init__(self, marginal: Any, rate: float, *, unit: str = "", description: str = "") -> None:
        self.rate = checks.positive("RenewalProcess: rate", rate)
        super().__init__(marginal, Clock(self.rate), unit, description)

    def __repr__(self) -> str:
        return f"RenewalProcess({self.marginal!r}, rate={self.rate:.10g})"


class PulseProcess(JumpProcess):
    """A load that is 0 but for pulses, which come at the times of a Poisson process.

    Args:
        marginal: the distribution of a pulse's height.
        rate: the mean number of pulses in one unit of time.
        duration: how long each lasts; a new pulse replaces one that still lasts. With 0, pulses are instantaneous,
            and those of two independent loads never coincide.
        unit, description: labels for the output.

    >>> from activerel import Gumbel
    >>> PulseProcess(Gumbel(mean=0.4, std=0.2), rate=0.5, duration=0.01)
    PulseProcess(Gumbel(mean=0.4, std=0.2), rate=0.5, duration=0.01)
    """

    def __init__(
        self, marginal: Any, rate: float, duration: float = 0.0, *, unit: str = "", description: str = ""
    ) -> None:
        self.rate = checks.positive("PulseProcess: rate", rate)
        self.duration = 0.0 if duration in (0, None) else checks.positive("PulseProcess: duration", duration)
        super().__init__(marginal, Clock(self.rate, duration=self.duration), unit, description)

    def __repr__(self) -> str:
        lasting = f", duration={self.duration:.10g}" * bool(self.duration)
        return f"PulseProcess({self.marginal!r}, rate={self.rate:.10g}{lasting})"


def is_fleeting(load: Any) -> bool:
    """Return whether it is a pulse or a brief load. Its distribution at an instant then only guides the search."""
    return isinstance(load, JumpProcess) and (load.brief or load.clock.pulsed)


def scheduled(
    processes: Mapping[str, RandomProcess], groups: Sequence[Sequence[str]], times: Array
) -> dict[str, JumpProcess]:
    """Return copies of the loads that jump, which know the period and whether they are brief.

    `groups` holds the names of each set of such loads that depend on each other, and so change together.
    """
    loads: dict[str, Any] = {name: copy.copy(processes[name]) for group in groups for name in group}
    span, step = float(np.ptp(times)), float(np.ptp(times)) / max(len(times) - 1, 1)
    smooth = _CORRELATION_STEPS * step if len(loads) < len(processes) else math.inf
    followed = {}
    for group in groups:
        clock = loads[group[0]].clock
        others = min([smooth, *(load.clock.hold for name, load in loads.items() if name not in group)])
        fast = clock.rate * span > _MANY and clock.hold * _FASTER <= others
        short = clock.duration * _SHORTER <= min(others, span) and clock.duration * _WITHIN_A_STEP <= step
        brief = len(group) == 1 and (fast or short)
        for name in group:
            loads[name].__dict__.update(brief=brief, _start=float(times[0]), _span=span, _step=step)
        followed[group[0]] = 0 if brief else clock.rate * (span + (clock.duration if clock.pulsed else 0))
    if sum(followed.values()) > limits.JUMPS:
        name = max(followed, key=followed.__getitem__)
        raise InputError(
            f"Input {name!r}: it changes about {followed[name]:,.0f} times. Loads that depend on each other, or that "
            f"change at a similar pace, may change {limits.JUMPS:,} times in all. Check the unit of its rate or "
            "interval, or give its largest value in a longer interval as a BlockProcess."
        )
    return loads
