"""Ask and tell in Python."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from problems import U
from scipy import special

import activerel as ar
from activerel.study import Study
from activerel.surrogate import Averaged

PROBLEM = ar.Problem(None, {"a": U, "b": U, "c": 2})


def solver(a, b, c):
    return c - 0.6 * a - 0.8 * b


def test_one_at_a_time_it_is_the_same_analysis():
    study = Study(PROBLEM, "lean", rng=0)
    while points := study.ask():
        study.tell(points[0], solver(**points[0]))
    result, direct = study.result(), ar.analyze(PROBLEM.replace(model=solver), "lean", rng=0)
    assert study.finished and (result.pf, result.calls, result.converged) == (direct.pf, direct.calls, True)


def test_opened_anew_for_every_call_it_is_the_same_analysis(tmp_path):
    while points := (study := Study(PROBLEM, rng=0, store=tmp_path / "db")).ask():
        study.result()
        study.tell(points[0], solver(**points[0]))
    result, direct = study.result(), ar.analyze(PROBLEM.replace(model=solver), rng=0)
    assert (result.pf, result.calls, result.history) == (direct.pf, direct.calls, direct.history)
    assert result.audit == direct.audit and result.audit["calls"] > 0


def test_a_stored_study_goes_on(tmp_path):
    """The file holds seven told calls of `auto`, of which the last two were the audit's, and one open point."""
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "store-1-study.db", tmp_path / "db")
    study = Study(PROBLEM, rng=0, store=tmp_path / "db")
    assert len(study.pending) == 1 and study.result().calls == 7 and study.result().audit["calls"] == 2
    while points := study.pending or study.ask():
        study.tell(points[0], solver(**points[0]))
    assert study.result().pf == pytest.approx(special.ndtr(-2), rel=0.06)


def test_a_study_takes_over_where_an_analysis_ended(tmp_path):
    first = ar.analyze(PROBLEM.replace(model=solver), rng=0, max_calls=7, store=tmp_path / "db")
    study = Study(PROBLEM, rng=0, max_calls=7, store=tmp_path / "db")
    assert study.finished and not study.ask() and (study.result().calls, study.result().pf) == (7, first.pf)


@pytest.mark.parametrize("damage", [None, "null", '{"format": [1, 1]}', "values"])
def test_reopening_costs_no_fit_with_a_checkpoint_and_one_without(tmp_path, monkeypatch, damage):
    study = Study(PROBLEM, rng=0, store=tmp_path / "db")
    for _ in range(6):
        study.tell(point := study.ask()[0], solver(**point))
    before, fits, fit = study.result(), [], Averaged.fit
    with closing(sqlite3.connect(tmp_path / "db")) as sql, sql:
        if damage == "values":
            sql.execute("UPDATE facts SET json = json_set(json, '$.values[0]', 9) WHERE name LIKE 'checkpoint%'")
        elif damage:
            sql.execute("UPDATE facts SET json = ? WHERE name LIKE 'checkpoint%'", [damage])
    monkeypatch.setattr(Averaged, "fit", lambda *given: fits.append(1) or fit(*given))
    after = Study(PROBLEM, rng=0, store=tmp_path / "db").result()
    assert len(fits) == bool(damage) and after.calls == 6 and np.array_equal(after.values, before.values)
    assert damage or after.history == before.history


def test_what_has_ended_at_a_jump_stays_ended(tmp_path):
    problem = ar.Problem(None, {"a": U})
    study = Study(problem, "lean", rng=0, store=tmp_path / "db")
    while points := study.ask():
        study.tell(points[0], 2.5 - points[0]["a"] - 1.5 * (points[0]["a"] > 2))
    again = Study(problem, "lean", rng=0, store=tmp_path / "db")
    assert again.finished and again.result().status == study.result().status
    assert again.result().interval[0] <= 0.02275 <= again.result().interval[1]


def test_results_may_come_days_apart_in_any_order_in_part_and_rounded(tmp_path):
    told = []
    while not (study := Study(PROBLEM, rng=0, store=tmp_path / "db")).finished:
        study.ask(3 - len(study.pending))
        *later, point = study.pending
        study.tell({name: round(value, 5) for name, value in point.items()}, solver(**point))
        assert study.pending == later and point not in told and len(told) < 40
        told.append(point)
    result = study.result()
    assert result.converged and result.calls == len(told)
    assert result.pf == pytest.approx(special.ndtr(-2), rel=0.06)


def test_a_value_replaces_a_failure_but_never_another_value():
    study = Study(PROBLEM, "lean", rng=0)
    first, second = study.ask(2)
    study.tell(first, None)
    study.tell(second, 1.0)
    assert study.result().values.tolist() == [1]
    study.tell(first, 2.0)
    study.tell(first, 2.0)
    with pytest.raises(ar.InputError, match="same point"):
        study.tell(first, 2.5)
    assert sorted(study.result().values) == [1, 2] and not study.result().converged


@pytest.mark.parametrize(
    ("point", "value", "message"),
    [
        ({"a": 0}, 1, "point's b"),
        ({"a": 0, "bb": 0}, 1, "Did you mean 'b'"),
        ({"a": 0, "b": 0, "c": 3}, 1, "c = 3"),
        ({"a": 0, "b": 0}, "high", "must return a number"),
    ],
)
def test_a_bad_result_is_refused(point, value, message):
    with pytest.raises(ar.InputError, match=message):
        Study(PROBLEM).tell(point, value)


def test_a_classical_method_is_refused():
    with pytest.raises(ar.InputError, match="needs a learning method"):
        Study(PROBLEM, "form")
