"""A solver's outputs are paid for once, whatever the margin makes of them."""

import csv
import functools
import math
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import activerel as ar
from activerel import config
from activerel.evaluation import ModelEvaluator, Store
from activerel.evaluation.composed import first_rows
from activerel.evaluation.forms import Form, Row, packed, unpacked

FIXTURES = Path(__file__).parents[1] / "fixtures"
posix = pytest.mark.skipif(sys.platform == "win32", reason="the solver is a shell script")
R, S = ar.Normal(mean=10, std=1), ar.Normal(mean=3, std=0.5)
PLATE = {"R": R, "S": S, "t0": ar.Normal(mean=1, std=0.02), "rate": ar.Lognormal(mean=0.01, cov=0.2)}


def solver(S):
    return {"stress": 2 * S, "sag": np.multiply.outer(S, [0.1, 0.2]), "spare": math.nan, "log": "job.log"}


def problem(margin=lambda R, stress: R - stress, function=solver, inputs=None, **options):
    return ar.Problem(ar.Model(function, margin), inputs or {"R": R, "S": S}, **options)


def plate(thickness=lambda t0, rate, t: t0 - rate * t, function=lambda S, thickness: {"stress": 2 * S / thickness}):
    model = ar.Model(
        function, lambda R, stress: R - stress, derived={"thickness": thickness}, inputs=["S", "thickness"]
    )
    return ar.Problem(model, PLATE, ar.Time(0, 10, nodes=3))


def sample(each, store, samples=30):
    return ar.analyze(each, "mcs", samples=samples, rng=0, store=store)


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def db(tmp_path):
    return tmp_path / "calls.db"


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_points_with_the_same_solver_inputs_are_one_call(db, stored, vectorized):
    seen = []

    @functools.wraps(solver)
    def counted(**inputs):
        seen.extend(np.ravel(inputs["S"]).tolist())
        return solver(**inputs)

    store = Store(db, same_model=True) if stored else None
    form = ar.analyze(problem(function=counted, vectorized=vectorized), "form", store=store)
    assert form.beta == pytest.approx(4 / math.sqrt(2)) and form.calls == len(seen) == len(set(seen))
    assert form.calls < ar.analyze(ar.Problem(lambda R, S: R - 2 * S, {"R": R, "S": S}), "form").calls
    assert not form.stored_calls
    span = ar.Time(0, 5, nodes=11)
    ageing = problem(lambda R, stress, t: R - t - stress, counted, time=span, vectorized=vectorized)
    whole = ar.Problem(lambda R, S, t: R - t - 2 * S, {"R": R, "S": S}, span)
    result = sample(ageing, store)
    assert result.calls == 30 and np.array_equal(result.curve.pf, sample(whole, None).curve.pf)


def test_points_that_are_started_one_by_one_share_a_call():
    evaluator = ModelEvaluator(problem())
    for point in ([10.0, 3], [11.0, 3]):
        evaluator.start(np.array(point))
    points, response = evaluator.finished()
    assert points[:, 0].tolist() == [10, 11] and response.values.tolist() == [4, 5] and evaluator.calls == 1


@pytest.mark.parametrize(
    "changed",
    [
        problem(lambda R, stress: ar.Margin(0.7 * R, stress)),
        problem(lambda R, sag, k: R / k - max(sag), inputs={"R": R, "S": S, "k": 16}),
        problem(inputs={"R": ar.Lognormal(mean=7, cov=0.1), "S": S}),
        problem(lambda R, stress, sag: {"yield": R - 1.5 * stress, "sag": 0.3 - sag[0]}, system="parallel"),
    ],
)
def test_a_new_margin_reuses_every_call(db, changed):
    sample(problem(), db)
    again = sample(changed, db)
    assert (again.calls, again.stored_calls) == (0, 30) and 0 < again.pf == sample(changed, None).pf


def test_a_margin_may_be_added_to_a_plain_model_and_removed(db):
    def stress(S):
        return 7 - 2 * S

    first = sample(ar.Problem(stress, {"S": S}), db)
    assert sample(problem(lambda output: output - 1, stress, {"S": S}), db, 60).calls == 30
    again = sample(ar.Problem(ar.Model(stress), {"S": S}), db, 60)
    assert again.calls == 0 and first.pf > 0 and again.pf == sample(ar.Problem(stress, {"S": S}), None, 60).pf


def test_the_margin_of_a_model_that_is_split_in_two_is_no_output(db):
    first = sample(ar.Problem(lambda S: 7 - 2 * S, {"S": S}), db)
    split = problem(lambda output: 7 - output, lambda S: 2 * S, {"S": S})
    with pytest.raises(ar.StoreError, match="has changed"):
        sample(split, db)
    again = sample(split, Store(db, same_model=True))
    assert (again.calls, again.pf) == (0, first.pf)


def test_another_solver_is_refused_also_where_only_an_unread_output_shows_it(db, tmp_path):
    def reading(S):
        return {"stress": 2 * S, "sag": S * float((tmp_path / "factor").read_text())}

    (tmp_path / "factor").write_text("1")
    sample(problem(function=reading), db)
    assert sample(problem(lambda R, stress: R - 2 * stress, reading), db).repeated_calls == 1
    (tmp_path / "factor").write_text("2")
    with pytest.raises(ar.StoreError, match=r"at S = .*, sag is"):
        sample(problem(function=reading), db)
    with pytest.raises(ar.StoreError, match="has changed"):
        sample(problem(), db)


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (lambda R, stres: R - stres, "Did you mean 'stress'"),
        (lambda R, spare: R - spare, "no number for the output spare"),
        (lambda R, stress: R - stress.value, "AttributeError"),
        (lambda R, stress: R - math.sqrt(-stress), "math domain error"),
    ],
)
def test_a_slip_in_the_margin_stops_the_run_and_loses_no_call(db, margin, message):
    with pytest.raises(ar.ModelError, match=message):
        sample(problem(margin), db)
    paid = Store(db).count()
    assert 0 < paid <= 3 and sample(problem(), db).calls == 30 - paid


def test_a_derived_quantity_without_a_value_costs_no_call():
    result = sample(plate(lambda t0, rate, t: math.sqrt(t0 - 1) + rate * t), None)
    assert result.calls + result.failed_calls == 90 and 20 < result.failed_calls < 70
    assert any("derived quantity thickness raised ValueError" in text for text in result.warnings)


def test_stored_calls_have_points_that_map_to_their_keys_under_any_derivation(db):
    sample(plate(), db)
    with Store(db).open(plate()) as ledger:
        keys = ledger.keys(ledger.calls(own=None)[0])
    other = plate(lambda t0, rate, t: t0 * math.exp(-1.3 * rate * t))
    for each in (other, plate().replace(inputs={"R": ar.Normal(mean=1e4, std=1)})):
        with Store(db).open(each) as ledger:
            points, values = ledger.calls(own=None)
            assert ledger.keys(points) == keys and len(keys) == 90 and np.abs(each.to_normal(points)).max() < 9
            np.testing.assert_allclose(values, [each.model(**dict(zip(each.columns, p, strict=True))) for p in points])
            evaluator = ModelEvaluator(each, ledger=ledger)
            assert np.array_equal(evaluator(points), ledger.answers(points).values) and evaluator.calls == 0


def test_an_export_carries_the_outputs_to_another_margin(db, tmp_path):
    sample(plate(), db)
    Store(db).export_calls(tmp_path / "calls.csv")
    row = rows_of(tmp_path / "calls.csv")[0]
    assert float(row["stress"]) == 2 * float(row["S"]) / float(row["thickness"])
    model = ar.Model(plate().model.function, lambda R, stress: R - 2 * stress, derived=plate().model.derived)
    changed, copy = plate().replace(model=model), Store(tmp_path / "copy.db")
    assert [copy.import_calls(tmp_path / "calls.csv", changed) for _ in range(2)] == [90, 0]
    again = sample(changed, copy)
    assert again.calls == 0 and 0 < again.pf == sample(changed, None).pf


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("S,a,b\n3,1,\n", "row 2: give all of a, b"),
        ("S,a,b\n3,1,2\n3,1,2.5\n", "row 3: b is 2.5 here"),
        ("R,a,b\n3,1,2\n", "row 2: S is missing"),
        ("S,stress\n3,1\n", "needs a column for a, b, c"),
        ("S,R,a,b,g\n3,10,1,2,-7\n", "row 2: g is -7, but the margin of the outputs is 7"),
        ("S,g\n3,7\n", "row 2: R is missing"),
    ],
)
def test_a_bad_table_of_outputs_imports_nothing(db, tmp_path, table, message):
    (tmp_path / "runs.csv").write_text(table)
    model = ar.Model(None, lambda R, a, b: R - a - b, inputs=["S"], outputs=["a", "b", "c"])
    with pytest.raises(ar.InputError, match=message):
        Store(db).import_calls(tmp_path / "runs.csv", ar.Problem(model, {"R": R, "S": S}))
    assert Store(db).count() == 0


def test_a_blank_output_is_asked_for_when_a_margin_needs_it_and_a_failure_stands(db, tmp_path):
    (tmp_path / "runs.csv").write_text("S,stress,SAG[0],sag[1]\n3,6,,\n4,failed,,\n2,4,1,inf\n")
    outputs, points = ["stress", "sag"], np.array([[10.0, 3], [10, 4], [10, 2]])
    first = ar.Problem(ar.Model(solver, lambda R, stress: R - stress, outputs=outputs), {"R": R, "S": S})
    assert Store(db).import_calls(tmp_path / "runs.csv", first) == 3
    second = first.replace(model=ar.Model(solver, lambda R, sag: R - sag.max(), outputs=outputs))
    for each, values, calls in ((first, [4, np.nan, 6], 0), (second, [9.4, np.nan, -np.inf], 1)):
        with Store(db).open(each) as ledger:
            np.testing.assert_allclose((evaluator := ModelEvaluator(each, ledger=ledger))(points), values)
            assert evaluator.calls == calls


def test_a_study_hands_out_what_reaches_the_solver_and_takes_outputs(db):
    by_hand = plate(function=None)
    for _ in range(2):
        study = ar.Study(by_hand, "lean", rng=0, store=db)
        for point in study.ask(2):
            assert list(point) == ["S", "thickness"] and point in study.pending
            rounded = {name: round(value, 5) for name, value in point.items()}
            study.tell(rounded, {"stress": 2 * point["S"] / point["thickness"]})
    study.tell({"S": 3.3, "thickness": 0.9}, {"stress": 6.6 / 0.9})
    study.tell({"S": 3.3, "thickness": -500.0}, None)
    assert not study.pending and Store(db).count() == 6
    for value, message in ((3.0, "a number for stress"), ({"stress": 1}, "same point")):
        with pytest.raises(ar.InputError, match=message):
            study.tell({"S": 3.3, "thickness": 0.9}, value)
    with Store(db).open(plate()) as ledger:
        points, values = ledger.calls(own=None)
    np.testing.assert_allclose(values, [plate().model(**dict(zip(by_hand.columns, p, strict=True))) for p in points])
    assert len(points) == 5
    with pytest.raises(ar.InputError, match="ask and tell"):
        ar.analyze(by_hand)


def program(folder, old="", new=""):
    if not (folder / "solver.sh").exists():
        shutil.copytree(FIXTURES / "store-1-margin", folder, dirs_exist_ok=True)
    text = (FIXTURES / "store-1-margin" / "problem.toml").read_text()
    (folder / "problem.toml").write_text(text.replace(old, new))
    return config.load(folder / "problem.toml").problem


def form(each, store):
    return ar.analyze(each, "form", rng=0, store=store)


SAG = 'outputs.sag = { pattern = "sag = {number}" }\noutputs.stress'


@posix
def test_a_new_output_of_a_program_is_no_change_of_the_others(tmp_path):
    store = tmp_path / "new.db"
    sample(program(tmp_path), store, 4)
    misspelt = sample(program(tmp_path, "outputs.stress", SAG.replace("sag = {n", "sak = {n")), store, 5)
    assert misspelt.calls == 1 and not misspelt.failed_calls and any("sag was missing" in w for w in misspelt.warnings)
    needed = program(tmp_path, 'stress"\noutputs.stress', f'stress + sag"\n{SAG}')
    assert [sample(needed, store, 5).calls for _ in range(2)] == [5, 0]
    assert sample(program(tmp_path, "k = 1", "k = 2"), store, 5).calls == 0
    with pytest.raises(ar.StoreError, match=r"<output>\.sag"):
        sample(program(tmp_path, "outputs.stress", SAG.replace("sag = {n", "stress = {n")), store, 5)


@posix
def test_migrated_calls_serve_their_own_margin_and_no_other(tmp_path, db):
    changed = [program(tmp_path, "k * stress", "1.1 * k * stress")]
    changed += [program(tmp_path, 'resistance = "R"\nload = "k * stress"', 'expression = "min(R - k * stress, 9)"')]
    before = db.read_bytes()
    assert Store(db).export_calls(tmp_path / "old.csv") == (count := Store(db).count()) and db.read_bytes() == before
    for _ in range(2):
        for each in changed:
            with pytest.raises(ar.StoreError, match=r"has changed.*margin"):
                form(each, db)
        same = form(program(tmp_path), db)
        assert (same.calls, same.stored_calls) == (0, count) and same.beta == pytest.approx(4 / math.sqrt(2))
    Store(db).export_calls(tmp_path / "new.csv")
    assert rows_of(tmp_path / "old.csv") == rows_of(tmp_path / "new.csv")
    study = ar.Study(program(tmp_path), store=db)
    assert study.pending == [{"R": 9, "S": 3.5, "k": 1}]
    study.tell(study.pending[0], {"stress": 7})
    other = form(changed[0], db)
    assert other.beta == pytest.approx(3.4 / math.hypot(1, 1.1)) and other.stored_calls == 0 and not study.pending
    assert any(f"{count} of the stored calls have no outputs" in text for text in other.warnings)
    assert form(program(tmp_path, "outputs.stress", SAG), db).calls == 0


@posix
def test_a_program_still_takes_its_margin_by_hand_and_its_calls_serve_without_it(tmp_path):
    each, store = program(tmp_path), tmp_path / "new.db"
    study = ar.Study(each, "lean", rng=0, store=store)
    study.tell(point := study.ask()[0], each.model(**point))
    assert not study.pending
    sample(each, store, 3)
    with Store(store).open(each.replace(model=None)) as ledger:
        points, values = ledger.calls(own=None)
        assert len(values) == 4 and np.array_equal(ledger.answers(points).values, values)
    np.testing.assert_allclose(values, points[:, 0] - 2 * points[:, 1])


def test_a_migration_that_is_cut_off_leaves_the_store_as_it_was(db, monkeypatch):
    shutil.copy(FIXTURES / "store-1-study.db", db)
    each = ar.Problem(None, {"a": R, "b": R})
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("activerel.evaluation.schema._form_1", lambda sql: 1 / 0)
        Store(db).import_calls("none.csv", each)
    with closing(sqlite3.connect(db)) as sql:
        assert sql.execute("PRAGMA user_version").fetchone() == (1,) and Store(db).count() == 7


def test_a_store_of_format_2_is_read(db):
    """Its calls were told by hand: two with outputs, a failure, one with only g, and one that is still open."""
    shutil.copy(FIXTURES / "store-2.db", db)
    model = ar.Model(None, lambda R, stress, sag: R - stress - sum(sag), inputs=["S"])
    with Store(db).open(ar.Problem(model, {"R": R, "S": S})) as ledger:
        np.testing.assert_equal(ledger.calls(own=None)[1], [10 - 6 - 3, -np.inf, np.nan])
        assert ledger.asked_points(pending=True).tolist() == [[9, 3.5]] and Store(db).count() == 4


@given(
    st.dictionaries(st.text(max_size=3), array_shapes(min_dims=0, max_dims=2).flatmap(lambda s: arrays(float, (2, *s))))
)
def test_any_arrays_go_into_a_row_and_back(parts):
    layout, blobs = packed(parts, 2)
    np.testing.assert_equal(unpacked(Form.from_json(Form(layout).to_json()).inputs, blobs), parts)


def test_the_store_holds_load_paths_and_histories_with_their_own_steps(db):
    inputs, calls = {"path": np.arange(4.0)[None], "k": np.ones(1)}, []
    with Store(db).open(problem()) as ledger:
        for steps in (3, 5):
            calls.append({"u": np.sqrt(np.arange(steps))[None], "u@t": np.linspace(0, 1, steps)[None]})
            (taken, (key,)), (given_, (blob,)) = packed(inputs | {"k": np.full(1, steps)}, 1), packed(calls[-1], 1)
            ledger.commit([Row(Form(taken, given_), key, 0.0, outputs=blob)])
        for row, outputs in zip(ledger.database.stored("calls"), calls, strict=True):
            np.testing.assert_equal(unpacked(row.form.outputs, [row.outputs]), outputs)
            assert unpacked(row.form.inputs, [row.inputs])["path"].tolist() == [[0, 1, 2, 3]]


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=8), elements=st.sampled_from([0.0, -0.0, 1, -1, 2])))
def test_equal_rows_are_found(table):
    assert first_rows(table).tolist() == [table.tolist().index(row) for row in table.tolist()]


def test_outputs_come_back_from_workers(db):
    result = ar.analyze(plate(), "mcs", samples=4, rng=0, store=db, workers=2)
    assert result.calls == 12 and sample(plate(), db, 4).calls == 0
    with Store(db).open(plate()) as ledger:
        (strength, load, t0, rate, t), values = ledger.calls(own=None)[0].T, ledger.calls(own=None)[1]
    np.testing.assert_allclose(values, strength - 2 * load / (t0 - rate * t))


def test_learning_resumes_from_the_store_and_starts_from_it_under_another_derivation(db):
    first = ar.analyze(plate(), "lean", rng=0, store=db, max_calls=8)
    again = ar.analyze(plate(), "lean", rng=0, store=db, max_calls=8)
    assert first.calls == Store(db).count() and (again.calls, again.pf) == (0, first.pf)
    other = ar.analyze(plate(lambda t0, rate, t: t0 - 2 * rate * t), "lean", rng=0, store=db, max_calls=1)
    assert other.stored_calls == first.calls and other.calls <= 1


def test_a_call_that_the_store_cannot_take_is_saved_with_its_outputs(db):
    with Store(db).open(plate()) as ledger, pytest.raises(ar.StoreError):
        ledger.database.rows("PRAGMA query_only = ON")
        ModelEvaluator(plate(), ledger=ledger)([[10, 3, 1.1, 0.01, 10]])
    (table,) = db.parent.glob("*unstored*.csv")
    assert Store(db).import_calls(table, plate()) == 1
    with Store(db).open(plate()) as ledger:
        assert ledger.answers(np.array([[12, 3, 1.1, 0.01, 10]])).values == pytest.approx(6)


def test_the_parts_are_found_behind_our_wrappers_and_not_behind_the_users():
    inputs = {"R": ar.Conditional(lambda grade: ar.Normal(mean=grade, std=1)), "grade": R, "S": S}
    assert problem(inputs=inputs).composition.names == ("S",)
    worst = problem(lambda R, **others: R - max(others.values()), lambda S: {"a": S, "b": 2 * S}, inputs)
    assert ModelEvaluator(worst)([[9, 50, 3]]) == 3

    @functools.wraps(model := problem().model)
    def halved(**inputs):
        return model(**inputs) / 2

    assert ModelEvaluator(problem().replace(model=halved))([[10, 3]]) == 2


def test_a_solver_of_constants_is_called_once(db):
    for store in (None, db):
        each = problem(inputs={"R": R, "S": 4.5})
        result = sample(each, store)
        assert result.calls == 1 and result.pf == sample(ar.Problem(lambda R: R - 9, {"R": R}), None).pf > 0
