"""Statistics and figures, from run folders."""

from scopefl.report.sweeps import Report, load_report

__all__ = ["Report", "load_report"]
