"""The leaderboard as tables, as a figure and as files."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from scopefl.report import Table
from scopefl.report.statistics import number
from scopefl.report.style import PAGE, dress, new_figure
from scopefl.report.tables import as_markdown
from scopefl.study.bench.bounds import BOUNDS, CEILING, FLOOR
from scopefl.study.bench.standings import ACCURACY, GAP_CLOSED, TARGETS, Leaderboard, Measure
from scopefl.study.bench.suite import BASELINE
from scopefl.study.bench.tracks import PAGE_FILE, draw_seeds, write_page

_ALL_FILES = (
    *(f"leaderboard.{kind}" for kind in ("md", "csv", "png", "pdf")),
    *("runs.csv", "overview.tex"),
    *(f"{own}{world.replace(' ', '_')}.tex" for world in TARGETS for own in ("", "yours_")),
)


def overview(board: Leaderboard) -> Table:
    """Return each world's accuracy with the places, ranked by the mean share of the gap closed."""
    places = {world: board.places(world, ACCURACY) for world in board.worlds}
    gaps, rows = _mean_gaps(board), []
    for method in _order(board):
        cells = [method, number(gaps[method], ".0f") if method in gaps else "-"]
        for world in board.worlds:
            has_run = method in board.values(world, ACCURACY)
            level = _level(board, world, ACCURACY, method) if has_run else "-"
            place = places[world].get(method)
            cells.append(f"{level} ({place})" if place else level)
        rows.append(cells)
    caption = (
        f"Test accuracy in % after {board.seconds:g} simulated seconds, by world, and the mean "
        f"share of the gap from {FLOOR} to {CEILING} that it closes. Places are in brackets, and "
        "close ones are within the noise."
    )
    return Table("overview", caption, ["method", GAP_CLOSED.title, *board.worlds], rows)


def world_table(board: Leaderboard, world: str) -> Table:
    """Return every measure of every method, and its lead in accuracy over the reference."""
    measures, rival = board.measures(world), board.reference
    bounds = [name for name in BOUNDS if name in board.values(world, ACCURACY)]
    rows = [
        [
            method,
            *(_level(board, world, measure, method) for measure in measures),
            _lead(board, world, ACCURACY, method, rival),
        ]
        for method in [*map(str, board.places(world, ACCURACY).index), *bounds]
    ]
    header = [world, *(measure.title for measure in measures), f"accuracy minus {rival}'s"]
    return Table(world.replace(" ", "_"), f"All methods in the world {world}.", header, rows)


def own_table(board: Leaderboard, world: str, method: str) -> Table:
    """Return a method's place by each measure, against the best other and random selection."""
    rows = []
    for measure in board.measures(world):
        if not (measure.is_cost or board.level(world, measure, method).n):
            continue
        places = board.places(world, measure)
        best = str(places.drop(method).index[0])
        rivals = [best, BASELINE] if BASELINE in places else [best]
        cells = [_level(board, world, measure, method), f"{places[method]} of {len(places)}", best]
        leads = [_lead(board, world, measure, method, rival) for rival in rivals]
        rows.append([measure.title, *cells, *leads])
    header = [world, "yours", "place", "best other", "against it", f"against {BASELINE}"]
    caption = f"{method} in the world {world}. Differences are paired by seed, with 95% intervals."
    return Table(f"yours_{world.replace(' ', '_')}", caption, header[: len(rows[0])], rows)


def headlines(board: Leaderboard) -> Iterator[Table]:
    """Yield the overview, and the newcomer's table of each world in which it has a rival."""
    yield overview(board)
    if board.newcomer:
        is_rival = ~board.runs["method"].isin([board.newcomer, *BOUNDS])
        for world in board.runs["world"][is_rival].unique():
            yield own_table(board, world, board.newcomer)


def leaderboard_tables(board: Leaderboard) -> list[Table]:
    """Return a ``board``'s overview, your method's tables if any, and then each world's."""
    return [*headlines(board), *(world_table(board, world) for world in board.worlds)]


def leaderboard_figure(board: Leaderboard) -> Figure:
    """Draw each method's accuracy in each world of a ``board``."""
    order = _order(board)
    title = f"Test accuracy after {board.seconds:g} simulated seconds"
    notes = [
        "A dot is the mean, and a stroke a seed. The line is random selection's.",
        f"What ends 8 points below {FLOOR} is not shown.",
        *board.notes,
    ]
    figure = new_figure(title, " ".join(notes), PAGE, 0.9 + 0.15 * len(order))
    panels = figure.subplots(1, len(board.worlds), sharey=True, squeeze=False)[0]
    for axes, world in zip(panels, board.worlds, strict=True):
        values = board.values(world, ACCURACY)
        draw_seeds(axes, values, order, board.newcomer, BASELINE)
        if FLOOR in values:  # A method that has collapsed would squeeze all the others together.
            axes.set_xlim(values[FLOOR].mean() - 8, values.max().max() + 1)
        dress(axes, "%", title=world)
    return figure


def write_leaderboard(board: Leaderboard, folder: Path) -> Path:
    """Write the page, with its figure and its tables as CSV and LaTeX, and return its path."""
    notes = map(as_markdown, board.notes)
    opening = ["# Leaderboard", *notes, "![Accuracy by method and world](leaderboard.png)"]
    tables, frames = leaderboard_tables(board), {"leaderboard": board.table, "runs": board.runs}
    # A leaderboard that has no list of its files is known by its page.
    earlier = _ALL_FILES if (folder / PAGE_FILE).exists() else ()
    return write_page(folder, opening, tables, frames, leaderboard_figure(board), earlier)


def _mean_gaps(board: Leaderboard) -> "pd.Series[float]":
    """Return the mean share of the gap that is closed, for the methods that are in every world."""
    gaps = board.runs.groupby(["method", "world"])[GAP_CLOSED.name].mean().unstack()
    return gaps.dropna().mean(axis=1)


def _order(board: Leaderboard) -> list[str]:
    """Sort the methods by the mean gap that they close, and any without one by accuracy."""
    accuracy = board.runs.groupby("method", sort=False)[ACCURACY.name].mean()
    table = pd.DataFrame({"gap": _mean_gaps(board).reindex(accuracy.index), "accuracy": accuracy})
    return list(table.sort_values(["gap", "accuracy"], ascending=False, kind="stable").index)


def _level(board: Leaderboard, world: str, measure: Measure, method: str) -> str:
    """Return the cell with a method's mean, or with how many of its seeds reached a target."""
    found = board.level(world, measure, method)
    if found.n:
        return number(found.mean, measure.spec)
    values = board.values(world, measure)[method]
    if not measure.is_cost or method in BOUNDS:
        return "-"
    return f"{values.count()} of {len(values)} seeds" if values.count() else "never"


def _lead(board: Leaderboard, world: str, measure: Measure, method: str, rival: str) -> str:
    """Return the cell with a method's lead over a rival."""
    found = board.lead(world, measure, method, rival)
    if method == rival or not found.n:
        return "-"
    return f"x{found.text('.2f')}" if measure.is_cost else found.text(f"+{measure.spec}")
