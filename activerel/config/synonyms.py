"""Words from other tools and from textbooks, for which the nearest spelling would be the wrong advice."""

from collections.abc import Collection

from activerel import checks

_SYNONYMS = {
    # keys
    "inputs": "variables parameters",
    "stop": "end duration life",
    "nodes": "step steps dt",
    "distribution": "dist type",
    "mean": "mu",
    "std": "sigma standard_deviation error",
    "low": "a min lower",
    "high": "b max upper",
    "mode": "peak most_likely",
    "xi": "shape ξ",
    "fractile": "quantile percentile characteristic",
    "probabilities": "weights probs",
    "rate": "frequency intensity",
    "interval": "period",
    "unit": "units",
    "description": "label",
    "df": "nu dof",
    "rank_correlation": "spearman",
    "length": "correlation_length corr_length",
    "expression": "g margin formula limit_state",
    "observations": "inspections measurements evidence",
    "measured": "measurement quantity",
    "at": "t time year",
    "cost": "objective minimize minimise",
    "constraints": "side_conditions conditions subject_to",
    "sizes": "values choices catalogue",
    "target_beta": "beta target",
    "partial_factors": "design_point",
    # distributions and correlation functions
    "lognormal": "ln",
    "gumbel_l": "gumbel_min",
    "invweibull": "frechet fréchet",
    "normal": "truncated_normal",
    "triangular": "triangle",
    "binom": "binomial",
    "squared-exponential": "gaussian gauss rbf",
    # processes
    "block": "fbc ferry_borges yearly annual",
    "renewal": "square_wave rectangular_wave",
    "pulse": "spike impulse",
    # functions
    "where": "if",
}
_MEANT = {word: ours for ours, words in _SYNONYMS.items() for word in words.split()}


def suggestion(word: str, known: Collection[str]) -> str:
    """Return a sentence with our word for `word` if that is among the `known`, and else with the nearest of them."""
    meant = _MEANT.get(word.lower().replace("-", "_").replace(" ", "_"))
    return f"Did you mean {meant!r}?" if meant in known else checks.suggestion(word, known)
