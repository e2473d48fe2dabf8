"""The stored form of a surrogate: its calls and hyperparameters as plain data, from which it is rebuilt.

Format 2 adds outputs, bounds and more warps to format 1, which reads as it is.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.evaluation import Response
from activerel.problem.arrays import Array
from activerel.solution import plain
from activerel.surrogate.censored.members import Classifier, Gated
from activerel.surrogate.composite.model import Composite, Sides
from activerel.surrogate.composite.shared import SharedKriging
from activerel.surrogate.direct import Direct
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.piecewise.member import Extreme, Piecewise

FORMAT = 2
_COMPOSITE = ("names", "mode_names", "scale", "sided", "constants")


class _ForeignMemberError(Exception):
    pass


def _numbers(values: Any) -> list[Any]:
    """Return numbers for strict JSON: null for NaN, and text for an infinite one."""
    return [str(v) if np.isinf(v) else None if np.isnan(v) else v for v in np.asarray(values, dtype=float).tolist()]


def _array(values: Any) -> Array:
    return np.array([np.nan if v is None else float(v) for v in values])


def to_dict(surrogate: Any, warm: bool) -> dict[str, Any] | None:
    """Return plain data, or None if a member is not ours."""
    model, response, composite = surrogate.fitted, surrogate.response, isinstance(surrogate.fitted, Composite)
    rows, values = _training(
        surrogate.points,
        surrogate.inputs if composite else None,
        response,
        composite,
        len(model.names) if composite else 0,
    )
    data = {
        key: getattr(surrogate, key)
        for key in ("columns", "constants", "system", "points", "failed", "fingerprint", "spaces", "inputs")
    }
    parts = {key: {k: _numbers(v) for k, v in getattr(response, key).items()} for key in ("sides", "modes", "outputs")}
    data |= {"format": FORMAT, "response": {"values": _numbers(response.values), **parts}}
    try:
        for key, ensembles in (("modes", model.learned), ("sides", {} if composite else model.sides)):
            data[key] = {k: _written_ensemble(e, rows, values.get(k), warm) for k, e in ensembles.items()}
    except _ForeignMemberError:
        return None
    if composite:
        rest = model.rest and {
            "names": model.rest.names,
            "prior": _prior(model.rest.prior),
            "variance": model.rest.error.variance,
            "loadings": model.rest.loadings,
        }
        data["composite"] = {key: getattr(model, key) for key in _COMPOSITE} | {"rest": rest}
    return plain(data)


def _training(
    points: Array, inputs: Array | None, response: Response, composite: bool, width: int
) -> tuple[Array, dict[str, Array]]:
    """Return the rows and the values from which a member is rebuilt, unless it has its own."""
    if composite:
        return points[:, :width] if inputs is None else inputs, {**response.sides, **response.outputs}
    return points, {**response.sides, **(response.modes or {"g": response.values})}


def _written_ensemble(ensemble: Ensemble, rows: Array, values: Array | None, warm: bool) -> dict[str, Any]:
    values = None if values is None else values - ensemble.origin
    data = {
        "lead": _written(ensemble.map_model, rows, values),
        "members": [_written(member, rows, values) for member in ensemble.members],
        "limits": _numbers([ensemble.ceiling, *ensemble.exact]),
        **{key: getattr(ensemble, key) for key in ("weights", "roughness", "origin", "step", "phase")},
    }
    data |= {"whole": _written(ensemble.whole, rows, values)} if ensemble.whole else {}
    data |= {"known": _written_ensemble(ensemble.known, rows, values, warm)} if ensemble.known and warm else {}
    return data | ({"warm_start": ensemble.warm_start} if warm else {})


def _prior(prior: Hyperparameters) -> dict[str, Any]:
    return plain(prior) | {"kernel": prior.kernel.name}


def _written(member: Any, rows: Array, values: Array | None) -> Any:
    """Describe a member. A process has its own calls where it took only some, or soft ones that stand for bounds."""
    if member is None or isinstance(member, float):
        return member
    if isinstance(member, Gated):
        return {key: _written(getattr(member, key), rows, None) for key in ("gate", "above", "below")}
    if isinstance(member, Classifier):
        parts = {key: _written(getattr(member, key), rows, None) for key in ("process", "guide")}
        return parts | {"sides": member.sides, "factor": member.factor}
    if isinstance(member, Extreme):
        data = {"sign": member.sign, "pieces": [_written(piece, rows, None) for piece in member.pieces]}
        return data | ({"labels": member.labels, "values": member.h} if isinstance(member, Piecewise) else {})
    if not isinstance(member, GaussianProcess):
        raise _ForeignMemberError
    usual = values is not None and np.array_equal(member.points, rows) and not member.slack.any()
    if usual and values is not None and np.array_equal(member.h, member.prior.warped(values, rows)[0]):
        return _prior(member.prior) | {"variance": member.variance}
    return _prior(member.prior) | {key: getattr(member, key) for key in ("variance", "points", "h", "slack")}


def _read(stored: Any, rows: Array, values: Any) -> Any:
    if not isinstance(stored, Mapping):
        return float(stored)
    if "gate" in stored:
        return Gated(*(_read(stored[key], rows, values) for key in ("gate", "above", "below")))
    if "guide" in stored:
        process, guide = (stored[key] and _read(stored[key], rows, values) for key in ("process", "guide"))
        return Classifier(process, _array(stored["sides"]), guide, stored["factor"])
    if "pieces" in stored:
        pieces = tuple(_read(piece, rows, values) for piece in stored["pieces"])
        if "labels" not in stored:
            return Extreme(stored["sign"], pieces)
        return Piecewise(
            stored["sign"], pieces, np.array(stored["labels"], dtype=int), _array(stored.get("values", values))
        )
    prior = Hyperparameters.from_dict(stored)
    if "slack" in stored:
        points, h, slack = (np.array(stored[key], dtype=float) for key in ("points", "h", "slack"))
        return GaussianProcess(prior, points, h, stored["variance"], slack=slack)
    return GaussianProcess(prior, rows, prior.warped(values, rows)[0], stored["variance"])


def _read_ensemble(stored: Mapping[str, Any], rows: Array, values: Any) -> Ensemble:
    values = None if values is None else values - stored.get("origin", 0.0)
    ceiling, low, high = _array(stored.get("limits", ["inf", "-inf", "inf"])).tolist()
    return Ensemble(
        _read(stored["lead"], rows, values),
        tuple(_read(member, rows, values) for member in stored["members"]),
        np.array(stored["weights"], dtype=float),
        whole=_read(stored["whole"], rows, values) if "whole" in stored else None,
        known=_read_ensemble(stored["known"], rows, values) if "known" in stored else None,
        ceiling=ceiling,
        exact=(low, high),
        **{key: stored[key] for key in ("warm_start", "roughness", "origin", "step", "phase") if key in stored},
    )


def fields_from(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of the surrogate that `data` describes."""
    try:
        if data["format"] > FORMAT:
            raise InputError(f"This surrogate has format {data['format']}. Upgrade activerel to read it.")
        return _fields(data)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"This is not a whole activerel surrogate ({type(error).__name__}: {error}).") from None


def _fields(data: Mapping[str, Any]) -> dict[str, Any]:
    points, failed = (
        np.array(data[key], dtype=float).reshape(-1, len(data["columns"])) for key in ("points", "failed")
    )
    inputs = None if data.get("inputs") is None else np.array(data["inputs"], dtype=float)
    parts = {
        key: {k: _array(v) for k, v in data["response"].get(key, {}).items()} for key in ("sides", "modes", "outputs")
    }
    response, composite = Response(_array(data["response"]["values"]), **parts), data.get("composite")
    rows, values = _training(points, inputs, response, bool(composite), len(composite["names"]) if composite else 0)
    learned, sides = (
        {k: _read_ensemble(e, rows, values.get(k)) for k, e in data[key].items()} for key in ("modes", "sides")
    )
    fitted: Direct | Composite = Direct(learned, data["system"], sides)
    if composite:
        names, modes, scale, sided, constants = (composite[key] for key in _COMPOSITE)
        rest = composite["rest"] and _shared(composite["rest"], rows, values)
        composition = None if response.outputs else Sides(names)
        fitted = Composite(
            learned, data["system"], rest, composition, tuple(names), tuple(modes), scale, sided, None, constants
        )
    return {
        **{key: data.get(key) for key in ("constants", "system", "fingerprint")},
        "columns": tuple(data["columns"]),
        "points": points,
        "response": response,
        "fitted": fitted,
        "failed": failed,
        "spaces": data.get("spaces") and tuple(map(_space, data["spaces"])),
        "inputs": inputs,
    }


def _shared(stored: Mapping[str, Any], rows: Array, values: Mapping[str, Array]) -> SharedKriging:
    stood = ~np.isnan([values[name] for name in stored["names"]]).any(axis=0)
    outputs = {name: values[name][stood] for name in stored["names"]}
    rest = SharedKriging.of(Hyperparameters.from_dict(stored["prior"]), rows[stood], outputs)
    error = GaussianProcess(rest.prior, rows[stood], rest.error.h, stored["variance"])
    return replace(rest, error=error, loadings=np.array(stored["loadings"], dtype=float))


def _space(stored: Mapping[str, Any]) -> Space:
    times = None if stored["times"] is None else np.array(stored["times"], dtype=float)
    return Space(Coordinates.from_dict(stored["physical"]), Coordinates.from_dict(stored["logarithmic"]), times)
