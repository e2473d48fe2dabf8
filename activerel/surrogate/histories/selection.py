"""Chooses the form of a recurrence by its error on whole runs that were left out of the fit."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from activerel.surrogate.histories.identification import MOST_WEIGHTS, Form, Identified, Records
from activerel.surrogate.histories.recurrence import Structure

_SEARCH_RUNS, _SEARCH_FOLDS, _FOLDS = 40, 4, 10
_EXACT = 2e-4  # of the output's scatter: a smaller error is not worth a search
_PRICE = 0.006  # of the error, for each weight
_TRIES, _THOROUGH_TRIES = 6, 45
_POWERS = (-1, -0.5, -0.25, 0, 0.5, 1, 2)
_ORDERS = (1, 2, 3, 4, 6, 8, 11, 14)


def select(
    records: Records, last: Form | None, thorough: bool, rng: np.random.Generator, search: bool = True
) -> Identified:
    """Search from the `last` form, one change at a time. A `thorough` search starts from every family as well."""
    if last and not search and _possible(records, last):
        return Identified.of(records, last, _FOLDS)
    errors, few = dict[Form, float](), records.thinned(_SEARCH_RUNS)

    def tried(form: Form) -> float:
        if form not in errors:
            errors[form] = _error(few, form) * (1 + _PRICE * form.size(len(records.loads)))
        return errors[form]

    starts = [last] if last and _possible(records, last) else []
    if not starts or (thorough and tried(starts[0]) > _EXACT):
        starts += _families(records.y.shape[1])
    starts = sorted((form for form in starts if _possible(records, form)), key=tried) or [Form(Structure(1, False))]
    # The best start has an end of its own in each of the two kinds, with feedback and without.
    for start in {form.structure.feedback: form for form in reversed(starts)}.values():
        best, budget = start, len(errors) + (_THOROUGH_TRIES // 2 if len(starts) > 1 else _TRIES)
        while len(errors) < budget and min(tried(best), *errors.values()) > _EXACT:
            options = [form for form in _neighbours(best, records.y.shape[1]) if form not in errors]
            if not (options := [form for form in options if _possible(records, form)]):
                break
            best = min(best, options[rng.integers(len(options))], key=tried)
    return Identified.of(records, min(errors, key=tried, default=starts[0]), _FOLDS)


def _error(records: Records, form: Form) -> float:
    """Return a typical run's error over the output's scatter. Its peaks count as much as all the rest."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        y = records.y
        squares, rows = (Identified.of(records, form, _SEARCH_FOLDS).left_out - y) ** 2, np.arange(len(y))
        peaks = squares[rows, [np.nanargmax(y, axis=1), np.nanargmin(y, axis=1)]].mean(axis=0)
        each = np.sqrt(np.where(np.isnan(y), 0, squares).mean(axis=1) + peaks)[rows != records.central]
        return float(np.nan_to_num(np.mean(np.sqrt(each)) ** 2 / (np.nanstd(y) or 1), nan=np.inf))
    return np.inf


def _possible(records: Records, form: Form) -> bool:
    structure, size = form.structure, form.size(len(records.loads))
    return (
        size <= max(MOST_WEIGHTS, 6 * len(records.loads))
        and 3 * size <= np.sum(~np.isnan(records.y))
        and not (form.power != 1 and np.nanmin(records.y) <= 0)
        and not (structure.guided and records.central is None)
    )


def _families(instants: int) -> list[Form]:
    step = 1 / (instants - 1)
    structures = [
        Structure(1, True, load_degree=3),
        Structure(1, True, load_degree=3, output_degree=2, mixed=True),
        Structure(2, True, output_degree=3),
        Structure(4, True),
        Structure(8, True),
        Structure(4, True, max(step, 0.01), 0.1),
        Structure(4, True, max(step, 0.01), 0.1, 2, 2, mixed=True),
        Structure(6, True, max(step, 0.01), guided=True),
        Structure(8, False, max(step / 2, 0.002), 0.5),
        Structure(6, False, max(step, 0.005), 0.5, guided=True),
        Structure(6, False, max(step, 0.005), 0.5, load_degree=2),
    ]
    growing = [Form(structures[1], power) for power in (0, -0.5)]
    return growing + [Form(structure, refined=structure.feedback and structure.order > 2) for structure in structures]


def _neighbours(form: Form, instants: int) -> Iterator[Form]:
    s, step = form.structure, 1 / (instants - 1)
    place, shortest = _ORDERS.index(s.order), s.shortest or step / 2
    changes: list[dict] = [{"order": order} for order in _ORDERS[max(place - 1, 0) : place + 3]]
    changes += [{"shortest": min(shortest * 2.5, 1)}, {"shortest": s.shortest / 2.5 * (shortest > step / 2)}]
    changes += [{"longest": min(max(s.longest, s.shortest) * factor, 9)} for factor in (1 / 3, 3) if s.shortest]
    changes += [{"load_degree": degree} for degree in (1, 2, 3, 5)]
    changes += [{"ageing": not s.ageing}, {"guided": not s.guided}]
    if s.feedback:
        changes += [{"mixed": not s.mixed}, *({"output_degree": degree} for degree in (1, 2, 3))]
        yield form._replace(refined=not form.refined)
    yield from (form._replace(structure=s._replace(**change)) for change in changes)
    yield from (form._replace(power=power) for power in _POWERS if abs(power - form.power) <= 1)
    yield form._replace(log_variables=not form.log_variables)
    yield from (form._replace(decay=float(np.clip(form.decay * factor, 0.03, 1))) for factor in (0.5, 2))
    yield from (form._replace(ridge=float(np.clip(form.ridge * factor, 1e-5, 100))) for factor in (0.05, 10))
