"""The parts from which a report's figures are made, for figures of your own in the same style."""

from scopefl.report.methods import describe_seeds, figure_labels
from scopefl.report.plots import accuracy_figure, box_figure, draw_intervals, time_figure
from scopefl.report.run_figures import map_figure
from scopefl.report.statistics import count_seeds
from scopefl.report.style import (
    COLUMN,
    FONT,
    PAGE,
    Style,
    add_legend,
    assign_styles,
    dress,
    new_figure,
    render,
)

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
