"""The stored form of a surrogate: its calls and hyperparameters as plain data, from which it is rebuilt."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.evaluation import Response
from activerel.problem.arrays import Array
from activerel.solution import plain
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.kriging.warp import warp
from activerel.surrogate.piecewise.member import Piecewise

FORMAT = 1


def to_dict(surrogate: Any) -> dict[str, Any] | None:
    """Return plain data, or None if a member is not our Gaussian process."""
    if not all(isinstance(mode.unsplit, GaussianProcess) for mode in surrogate.modes.values()):
        return None

    def ensembles(outputs: Mapping[str, Ensemble]) -> dict[str, Any]:
        return {
            name: {
                "lead": _written(e.map_model),
                "members": [_written(member) for member in e.members],
                "weights": e.weights,
                "roughness": e.roughness,
                **({"whole": _written(e.whole)} if e.whole else {}),
            }
            for name, e in outputs.items()
        }

    keys = ("columns", "constants", "system", "points", "response", "failed", "fingerprint")
    simple = {key: getattr(surrogate, key) for key in keys}
    return plain({"format": FORMAT, **simple, "modes": ensembles(surrogate.modes), "sides": ensembles(surrogate.sides)})


def _written(member: Any) -> dict[str, Any]:
    """Describe a member. A piece has values of its own, since soft ones stand for its bounds."""
    if isinstance(member, Piecewise):
        pieces = [_written(p) | {"points": p.points, "h": p.h, "slack": p.slack} for p in member.pieces]
        return {"sign": member.sign, "labels": member.labels, "pieces": pieces}
    return plain(member.prior) | {"kernel": member.prior.kernel.name, "variance": member.variance}


def _read(stored: Mapping[str, Any], points: Array, values: Array) -> Any:
    if "pieces" in stored:
        pieces = tuple(_read(piece, points, values) for piece in stored["pieces"])
        return Piecewise(stored["sign"], pieces, np.array(stored["labels"], dtype=int), values)
    prior = Hyperparameters.from_dict(stored)
    if "slack" in stored:
        points, h, slack = (np.array(stored[key], dtype=float) for key in ("points", "h", "slack"))
        return GaussianProcess(prior, points, h, stored["variance"], slack=slack)
    return GaussianProcess(prior, points, warp(values, prior.bend), stored["variance"])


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
    sides, modes = (
        {name: np.array(v, dtype=float) for name, v in data["response"][key].items()} for key in ("sides", "modes")
    )
    response = Response(np.array(data["response"]["values"], dtype=float), sides, modes)

    def ensembles(stored: Mapping[str, Any], outputs: Mapping[str, Array]) -> dict[str, Ensemble]:
        return {
            name: Ensemble(
                _read(e["lead"], points, outputs[name]),
                tuple(_read(member, points, outputs[name]) for member in e["members"]),
                np.array(e["weights"], dtype=float),
                roughness=e.get("roughness", 0.0),
                whole=_read(e["whole"], points, outputs[name]) if "whole" in e else None,
            )
            for name, e in stored.items()
        }

    return {
        "columns": tuple(data["columns"]),
        "constants": data["constants"],
        "system": data["system"],
        "points": points,
        "response": response,
        "modes": ensembles(data["modes"], modes or {"g": response.values}),
        "sides": ensembles(data["sides"], sides),
        "failed": failed,
        "fingerprint": data.get("fingerprint"),
    }
