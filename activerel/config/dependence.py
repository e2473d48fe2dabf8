"""The tables [correlation], [rank_correlation] and [copulas] of a problem file."""

from typing import Any

from activerel import checks
from activerel import problem as ar
from activerel.config.toml import Section, as_typed

DEPENDENCE = ("correlation", "rank_correlation", "copulas")
_COPULAS: dict[str, Any] = {"gumbel": ar.GumbelCopula, "clayton": ar.ClaytonCopula, "student": ar.StudentCopula}
_EXAMPLE = '"a, b" = { kind = "gumbel", tau = 0.5 }'


def read_dependence(root: Section) -> dict[str, Any]:
    """Return the three tables as the arguments of `Problem`."""
    pearson, spearman, copulas = (root.section(key) for key in DEPENDENCE)
    return dict(zip(DEPENDENCE, (_pairs(pearson), _pairs(spearman), _copulas(copulas)), strict=True))


def _pairs(section: Section) -> dict[tuple[str, str], float]:
    """Read lines such as `a.b = 0.5` or `"a, b" = 0.5`."""
    pairs: dict[tuple[str, str], float] = {}
    for key, value in section.data.items():
        entries = {f"{key},{other}": v for other, v in value.items()} if isinstance(value, dict) else {key: value}
        for both, rho in entries.items():
            first, _, second = (part.strip() for part in both.partition(","))
            if not second or (first, second) in pairs:
                raise section.error(key, "give each pair of inputs once, as in a.b = 0.5.")
            pairs[first, second] = as_typed(rho)
    return pairs


def _copulas(section: Section, before: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    """Read lines such as `"a, b" = { kind = ... }` or `a.b = { kind = ... }`."""
    found: dict[tuple[str, ...], Any] = {}
    for key, value in section.data.items():
        names = (*before, *(part.strip() for part in key.split(",")))
        if not isinstance(value, dict) or not value:
            raise section.error(key, f"give a copula after the names of its inputs, as in {_EXAMPLE}.")
        if all(isinstance(inner, dict) for inner in value.values()):
            entries = _copulas(section.section(key), names)
        elif len(names) < 2:
            raise section.error(key, f"name two or more inputs, as in {_EXAMPLE}.")
        else:
            entries = {names: _copula(section.section(key).settings())}
        if entries.keys() & found.keys():
            raise section.error(key, "these inputs have a copula already. Keep one.")
        found |= entries
    return found


def _copula(table: Section) -> Any:
    if "kind" not in table:
        raise table.error("", f"it needs its kind, one of {', '.join(_COPULAS)}, as in {_EXAMPLE}.")
    with table.at():
        kind = checks.choose("copula", table.get("kind", str), _COPULAS)
        options = table.settings("kind", "tau", *(("rho", "df") if kind is ar.StudentCopula else ("theta",))).options()
        return kind(**{key: value for key, value in options.items() if key != "kind"})
