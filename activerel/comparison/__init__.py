"""Comparisons of methods, or of the parts of one, over problems and shared seeds."""

from activerel.comparison.cases import Case
from activerel.comparison.outcome import Comparison
from activerel.comparison.run import Run
from activerel.comparison.runner import compare, compare_file
from activerel.comparison.summary import Summary
from activerel.comparison.variants import grid

__all__ = ["Case", "Comparison", "Run", "Summary", "compare", "compare_file", "grid"]
