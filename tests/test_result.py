import copy
import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import standard
from scipy import special

import activerel as ar
from activerel.result import Curve, Step

STORED = Path(__file__).parent / "fixtures" / "result-1.json"


def made(pf=1e-3, **fields):
    return ar.Result(pf, Curve([0.0], [pf]), **{"converged": True, "status": "Done."} | fields)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@given(beta=st.floats(-5, 30))
def test_beta_inverts_pf_and_both_survive_json(beta):
    result = made(special.ndtr(-beta))
    assert result.beta == pytest.approx(beta, abs=1e-8) and result.curve.beta[0] == result.beta
    assert ar.Result.from_json(result.to_json()).pf == result.pf


@pytest.mark.parametrize("pf", [0.0, 1.0, math.nan])
def test_numbers_that_are_not_finite_give_strict_json_and_no_beta(pf):
    result = made(pf, interval=(0, 1), history=(Step(1, pf),), details={"cov": np.float64("inf")})
    content, back = strict(result.to_json()), ar.Result.from_json(result.to_json())
    assert content["beta"] is None and content["details"] == {"cov": None} and "Beta" not in repr(result)
    np.testing.assert_equal([back.pf, back.curve.pf[0], back.history[0].pf, back.history[0].low], [pf] * 3 + [np.nan])


def test_a_result_is_frozen_and_its_details_read_as_attributes():
    result = made(details={"cov": 0.1})
    assert result.cov == copy.deepcopy(result).cov == 0.1
    with pytest.raises(AttributeError, match="details are: cov"):
        _ = result.rate
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0
    with pytest.raises(ValueError, match="read-only"):
        result.curve.pf[0] = 0


def test_terminal_and_notebook_show_the_figures_and_each_warning_once():
    result = made(interval=(9e-4, 1.1e-3), calls=1234, status="Not yet.", warnings=("Not yet.", "a <b> c"))
    for text in (repr(result), result._repr_html_()):
        assert all(part in text for part in ("0.001", "0.0009 to 0.0011", "3.0902", "1,234"))
        assert text.count("Not yet.") == 1
    assert "a <b> c" in repr(result) and "a &lt;b&gt; c" in result._repr_html_()


def test_a_learners_result_comes_back_whole_and_says_how_to_repeat_it(tmp_path):
    problem = standard(lambda a, b: 1 - a * b, "a b", name="Träger")
    result = ar.analyze(problem, "ak-mcs", samples=3_000, cov=0.2)
    result.to_json(tmp_path / "r.json")
    back = ar.Result.load(tmp_path / "r.json")
    assert back.to_dict() == strict(result.to_json()) and back.description["name"] == "Träger" and back.problem is None
    assert np.array_equal(back.surrogate.predict(back.points), result.surrogate.predict(result.points))
    assert ar.analyze(problem, back.method, rng=back.seed, **back.options).pf == result.pf
    assert back.versions["activerel"] == ar.__version__


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_stays_readable(encoding, tmp_path):
    """The file holds `lean` on g = 3 − u − t for t = 0, 0.5 and 1."""
    (tmp_path / "r.json").write_text(STORED.read_text(), encoding=encoding)
    result = ar.Result.load(tmp_path / "r.json")
    assert (result.method, result.converged, result.seed) == ("lean", True, 0)
    assert result.curve.pf == pytest.approx(special.ndtr([-3, -2.5, -2]), rel=0.1)
    assert result.interval[0] < result.pf < result.interval[1] and result.history[-1].calls == result.calls
    assert result.values == pytest.approx(3 - result.points["u"] - result.points["t"])
    assert result.surrogate.predict({"u": 1, "t": 0.5})[0] == pytest.approx(1.5, abs=0.01)


def test_format_2_stays_readable():
    """The file holds `lean` on g = R − S, with normal R (25, 4) and S (10, 3), from a problem file with [report]."""
    result = ar.Result.load(STORED.with_name("result-2.json"))
    assert result.beta == pytest.approx(3, abs=0.05) and "pass, against beta = 2.5" in repr(result)
    assert result.record["model"] == [["Margin g", "R - S"]] and result.record["author"] == "A. Rossi"
    assert result.record["repeat"].startswith("activerel run tie.toml") and list(result.record["files"]) == ["tie.toml"]
    assert result.record["design_point"]["value"]["S"] == pytest.approx(15.4, abs=0.1)
    assert result.surrogate.predict({"R": 20, "S": 12})[0] == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not a whole"),
        (lambda text: "[]", "not a whole"),
        (lambda text: text.replace('"curve"', '"bend"'), "curve"),
        (lambda text: text.replace('"format": 1', '"format": 3', 1), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_named(change, message, tmp_path):
    (tmp_path / "r.json").write_text(change(STORED.read_text()))
    with pytest.raises(ar.InputError, match=rf"r\.json.*{message}"):
        ar.Result.load(tmp_path / "r.json")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ar.InputError, match=r"none\.json"):
        ar.Result.load(tmp_path / "none.json")


def test_a_result_is_saved_to_a_new_folder_and_only_as_what_it_is(tmp_path):
    problem = ar.Problem(lambda a: 3 - a, {"a": ar.Normal(mean=0, std=1)})
    result = ar.analyze(problem, "form", on="model")
    result.to_json(tmp_path / "new" / "result.json")
    assert ar.Result.load(tmp_path / "new").beta == pytest.approx(3)
    with pytest.raises(ar.InputError, match="is HTML"):
        result.report(tmp_path / "report.pdf")
    for wrong, fix in (({"progress": True}, "function"), ({"seed": 0}, "rng"), ({"on": result}, "result.surrogate")):
        with pytest.raises(ar.InputError, match=fix):
            ar.analyze(problem, "form", **wrong)
