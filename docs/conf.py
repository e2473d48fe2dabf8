"""The settings of the site. `make docs` builds it into out/site."""

import inspect
import re
from pathlib import Path
from typing import Any

project = "activerel"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
suppress_warnings = ["ref.python"]  # several classes have an attribute of the same name

_INTERNAL = """
aimed_pool as_examined as_margin as_points believing call calls_for changed check combine deciding fingerprint fit grid
grown in_step_with increment independent inflation keywords learner log_likelihood log_odds margin_fingerprint
margin_inputs nodes of of_error open order_in output outputs_read parameter_time point_in_time residuals scores
solver_fingerprint solver_rows surprises takes tested train warnings warp_spread weighted_pool widened with_sides
"""


def is_internal(name: str, member: Any) -> bool:
    """Return whether only the library calls this method. tests/test_docstrings.py checks all others."""
    return name in _INTERNAL.split() and inspect.isroutine(member) and "." in getattr(member, "__qualname__", "")


def _readme_first(app: Any, page: str, source: list[str]) -> None:
    """Open the site with the README, whose links start one folder up."""
    if page == "index":
        app.env.note_dependency(readme := Path(__file__).parents[1] / "README.md")
        text = re.sub(r"\]\((?!https?:|#)", "](../", readme.read_text(encoding="utf-8"))
        source[0] = f"{text}\n{source[0]}"


def setup(app: Any) -> None:
    app.connect("source-read", _readme_first)
    app.connect("autodoc-skip-member", lambda app, what, name, member, *rest: is_internal(name, member) or None)
