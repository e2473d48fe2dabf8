"""Results as figures, tables and self-contained HTML."""

from activerel.report.panels import plot
from activerel.report.sections import write_report

__all__ = ["plot", "write_report"]
