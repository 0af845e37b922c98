"""The parts from which a report's figures are made, for figures of your own in the same style."""

from scopefl.report.figures.maps import map_figure
from scopefl.report.figures.plots import accuracy_figure, box_figure, draw_intervals, time_figure
from scopefl.report.figures.style import COLUMN, FONT, PAGE, add_legend, dress, new_figure, render
from scopefl.report.method_styles import Style, assign_styles
from scopefl.report.methods import describe_seeds, figure_labels
from scopefl.report.statistics import count_seeds

__all__ = [
    "COLUMN",
    "FONT",
    "PAGE",
    "Style",
    "accuracy_figure",
    "add_legend",
    "assign_styles",
    "box_figure",
    "count_seeds",
    "describe_seeds",
    "draw_intervals",
    "dress",
    "figure_labels",
    "map_figure",
    "new_figure",
    "render",
    "time_figure",
]
