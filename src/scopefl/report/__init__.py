"""Statistics and figures, from run folders."""

from scopefl.report.methods import MethodRuns
from scopefl.report.metrics import Metric
from scopefl.report.race import Race
from scopefl.report.report import Report, load_report
from scopefl.report.statistics import Interval, mean_interval, paired_difference
from scopefl.report.tables import Table

__all__ = [
    "Interval",
    "MethodRuns",
    "Metric",
    "Race",
    "Report",
    "Table",
    "load_report",
    "mean_interval",
    "paired_difference",
]
