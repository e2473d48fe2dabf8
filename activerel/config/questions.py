"""The table [questions] of a problem file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from activerel import checks, limits
from activerel.config.dependence import DEPENDENCE, read_dependence
from activerel.config.inputs import SHARED_KEYS, Inputs, is_constant
from activerel.config.toml import Section, as_typed
from activerel.errors import InputError
from activerel.learning import ActiveLearning
from activerel.learning.convergence.goal import grid_indices, target_probability
from activerel.problem import Problem, Time
from activerel.questions import Answer
from activerel.questions.factors import check_characteristic
from activerel.questions.modes import takes_observations
from activerel.questions.outputs import FRACTILES, checked_fractiles
from activerel.questions.periods import survival_edges, year_edges
from activerel.result import Result

Ask = Callable[[Result], Answer]

_OVER_TIME = ("service_life", "annual", "survival", "next_inspection")
_DEFAULT_CALLS = 20


@dataclass(frozen=True)
class Questions:
    """What a file asks of its result, the changed problems by name, and the calls allowed to refine each answer."""

    asked: tuple[Ask, ...] = ()
    what_if: Mapping[str, Problem] = field(default_factory=dict)
    refine: int = 0


def read_questions(root: Section, problem: Problem, method: Any) -> Questions:
    """Read [questions], and refuse now whatever `method` could not answer after its calls are spent."""
    section = root.section("questions").settings(
        *_OVER_TIME, "sensitivity", "mode_shares", "distribution", "partial_factors", "what_if", "refine"
    )
    section = replace(section, data={k: v for k, v in section.data.items() if as_typed(v) is not False})
    learns = isinstance(method, ActiveLearning)
    for key in section.data:
        if key in _OVER_TIME and not problem.time:
            raise section.error(key, "it needs a period. Add a [time] table, or remove this question.")
        if key not in _OVER_TIME and not learns:
            raise section.error(key, f"it needs a learning method such as auto, not {method.name}. Change one of them.")
        without = key in ("sensitivity", "partial_factors") or (
            key == "mode_shares" and not takes_observations(problem.describe())
        )
        if problem.observations and without:
            raise section.error(key, "it cannot take these observations into account. Ask it in a file without them.")
    asked = [*_service_lives(section), *_inspections(section, problem), *_periods(section, problem)]
    asked += [*_distributions(section, problem), *_factors(section, problem)]
    for key, ask in (("sensitivity", Result.sensitivity), ("mode_shares", Result.mode_shares)):
        with section.at(key):
            asked += [ask] * (key in section and checks.flag("it", as_typed(section.data[key])))
    if "mode_shares" in section and not problem.system:
        raise section.error("mode_shares", "the model has no named modes. Remove this question.")
    unasked = "mode_shares" not in root.section("questions").settings()
    asked += [Result.mode_shares] * bool(
        problem.system and learns and unasked and takes_observations(problem.describe())
    )
    cases = section.section("what_if")
    for key in cases.data.keys() & {"inputs", "time", *DEPENDENCE}:
        raise cases.error(key, f"give the case a name, as in [questions.what_if.heavier], and put {key} under it.")
    changed = {name: _changed(root, cases.section(name), problem) for name in cases.data}
    refine = as_typed(section.data.get("refine", 0))
    with section.at("refine"):
        refine = _DEFAULT_CALLS if refine is True else checks.count("it", refine, 0, limits.LEARNING_CALLS)
    return Questions(tuple(asked), changed, refine)


def _table(section: Section, key: str, example: str, *known: str) -> dict[str, Any]:
    if not isinstance(section.data[key], dict):
        raise section.error(key, f"write it as {key} = {example}.")
    return section.section(key).settings(*known).options()


def _service_lives(section: Section) -> list[Ask]:
    if "service_life" not in section:
        return []
    given = _table(section, "service_life", "{ pf = 1e-3 } or { beta = 3.8 }", "pf", "beta")
    targets = [{key: v} for key, values in given.items() for v in (values if isinstance(values, list) else [values])]
    with section.at("service_life"):
        for target in targets or [{}]:
            target_probability(target.get("pf"), target.get("beta"))
    return [partial(Result.service_life, **target) for target in targets]


def _inspections(section: Section, problem: Problem) -> list[Ask]:
    if "next_inspection" not in section:
        return []
    given = _table(
        section, "next_inspection", "{ beta = 3.8 } or { pf = 1e-4, annual = true }", "pf", "beta", "annual", "year"
    )
    with section.at("next_inspection"):
        target_probability(given.get("pf"), given.get("beta"))
        if checks.flag("annual", given.setdefault("annual", "year" in given)):
            year_edges(problem.times, given.get("year", 1.0))
    return [partial(Result.next_inspection, **given)]


def _factors(section: Section, problem: Problem) -> list[Ask]:
    if "partial_factors" not in section:
        return []
    if as_typed(section.data["partial_factors"]) is True:
        return [Result.partial_factors]
    keys = ("characteristic", "fractiles")
    _table(section, "partial_factors", "true, or { fractiles = { R = 0.05 }, characteristic = { S = 40 } }", *keys)
    table = section.section("partial_factors").settings()
    values, fractiles = ({name: as_typed(v) for name, v in table.section(key).data.items()} for key in keys)
    with table.at():
        check_characteristic(problem, values, fractiles)
    return [partial(Result.partial_factors, characteristic=values, fractiles=fractiles)]


def _distributions(section: Section, problem: Problem) -> list[Ask]:
    if "distribution" not in section:
        return []
    given = _table(
        section, "distribution", '{ output = "stress", fractiles = [0.5, 0.95] }', "output", "fractiles", "at"
    )
    outputs = given.pop("output", [])
    names = [str(name) for name in (outputs if isinstance(outputs, list) else [outputs])]
    declared = problem.composition.model.declared if problem.composition else None
    with section.at("distribution"):
        if not names:
            raise InputError('it needs the name of an output, as in output = "stress".')
        for name in set(names) - set(declared or names):
            raise InputError(f"there is no output {name!r}. {checks.suggestion(name, declared or ())}")
        checked_fractiles(given.get("fractiles", FRACTILES))
        grid_indices("at", [checks.number("at", given.get("at", problem.times[-1]))], problem.times)
    return [partial(Result.distribution, output=name, **given) for name in names]


def _periods(section: Section, problem: Problem) -> list[Ask]:
    asked: list[Ask] = []
    if "annual" in section:
        plain = as_typed(section.data["annual"]) is True
        year = 1.0 if plain else _table(section, "annual", "true, or { year = 12 }", "year").get("year", 1.0)
        with section.at("annual"):
            year_edges(problem.times, year)
        asked.append(partial(Result.annual_pf, year=year))
    if "survival" in section:
        given = _table(section, "survival", "{ now = 20, until = 30 }", "now", "until")
        if "now" not in given:
            raise section.error("survival", "it needs the time up to which the structure has survived, as in now = 20.")
        with section.at("survival"):
            survival_edges(problem.times, given["now"], given.get("until"))
        asked.append(partial(Result.given_survival, **given))
    return asked


def _changed(root: Section, case: Section, problem: Problem) -> Problem:
    """Return the problem with the changes of one case, whose tables are like the file's own."""
    case = case.settings("inputs", "time", *DEPENDENCE)
    if not any(case.data.values()):
        raise case.error("", "it changes nothing. Add a line such as inputs.F = { mean = 3850 }, or time.stop = 5.")
    given, own = case.section("inputs"), root.section("inputs")
    for name, value in given.data.items():
        if name in problem.constants or is_constant(own.data.get(name, {})):
            raise given.error(name, "the calls know only one value of a constant. Change random inputs, or run anew.")
        if name not in problem.names:
            raise given.error(name, f"there is no such random input. {checks.suggestion(name, problem.names)}")
        if is_constant(value):
            raise given.error(name, "it must stay random. Give what changes in a table, as in { mean = 10 }.")
    merged = {name: _merged(own.section(name).settings().data, given.section(name)) for name in given.data}
    inputs = Inputs(replace(given, data={**own.data, **merged}), timed=bool(problem.time)).values if merged else {}
    dependence = read_dependence(case)
    restated = {frozenset(names) for table in dependence.values() for names in table}
    for key, table in dependence.items():
        dependence[key] = {k: v for k, v in getattr(problem, key).items() if frozenset(k) not in restated} | table
    with case.at():
        changes = {name: inputs[name] for name in merged}
        return problem.replace(inputs=changes, time=_period(case, problem), **dependence)


def _merged(own: Mapping[str, Any], change: Section) -> dict[str, Any]:
    """Lay an input's changes over its own table. Another distribution keeps the moments, unless it brings its own."""
    new = dict(change.settings().data)
    if new.keys() & {"distribution", "samples"}:
        stated = ("mean", "std", "cov", "fractile", "low", "high")
        kept: tuple[str, ...] = stated if new.keys() <= {"distribution", "xi", *stated, *SHARED_KEYS} else ()
        bounds_suffice = str(new.get("distribution")).strip().lower() == "uniform" and "low" in new
        kept = kept if own.keys() & {"mean", "fractile"} and not bounds_suffice else ()
        own = {key: value for key, value in own.items() if key in (*SHARED_KEYS, *kept)}
    pairs = [{"std", "cov"}, *[{"mean", "fractile"}] * bool(own.keys() & {"std", "cov"})]
    rivals = {key for pair in pairs if pair & new.keys() for key in pair}
    return {key: value for key, value in own.items() if key not in rivals} | new


def _period(case: Section, problem: Problem) -> Time | None:
    """Return the case's period. Pf refers to the grid, so another stop keeps the step unless `nodes` is given."""
    if "time" not in case:
        return problem.time
    if not problem.time:
        raise case.error("time", "the problem has no period to change. Remove it.")
    given = case.section("time").settings("stop", "nodes").options()
    period = replace(problem.time, **given)
    if "nodes" in given or period.nodes is None:
        return period
    steps = (period.stop - period.start) / (problem.times[1] - problem.times[0])
    return replace(period, nodes=max(round(steps), 1) + 1)
