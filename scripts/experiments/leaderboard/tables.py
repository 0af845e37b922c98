"""The manual's views of the leaderboard, and checks of its order in other worlds.

The leaderboard's own results ship with scopefl: see ``scopefl bench``.
"""

from functools import partial
from pathlib import Path

import pandas as pd
from experiments.leaderboard.variants import HOLDERS
from experiments.recording import RecordedStudy
from result_tables import ROOT, markdown_table, read_results

from scopefl import Run, load_run
from scopefl.report import mean_interval, paired_difference
from scopefl.study import (
    SUITE,
    Leaderboard,
    Study,
    leaderboard_figure,
    leaderboard_tables,
    load_leaderboard,
    run_study,
)

HERE = Path(__file__).parent
OURS, BOUNDS = "coverage", ("server only", "pooled")
CONFIRMED = [OURS, "random+limit", "fedcs"]
"""The leaderboard's best few, which run again with another model and other data."""

_SUITE, _ABLATION = Study.load(SUITE), Study.load(HERE / "ablation.yaml")
ABLATION = _ABLATION.changed(base=_SUITE.base | _ABLATION.base)


def overview_table(_: Path) -> str:
    """Show each method's accuracy in each world."""
    overview = leaderboard_tables(load_leaderboard())[0]
    rows = [[name if name in BOUNDS else f"`{name}`", *cells] for name, *cells in overview.rows]
    return markdown_table(overview.header, rows)


def recipes_table(_: Path) -> str:
    """Show the recipe that tuning chose for random selection in each world."""
    runs = load_leaderboard().runs.query("method == 'random' and world != 'attacked'")
    worlds = runs.drop_duplicates("world").groupby("setting", sort=False).world
    rows = [[", ".join(names), f"`{setting}`"] for setting, names in worlds]
    return markdown_table(["worlds", "recipe"], rows)


def leads_table(_: Path) -> str:
    """Compare ``coverage`` with the best other method and with random selection."""
    board = load_leaderboard()
    rows = [_leads(board, world) for world in board.worlds]
    header = ["world", "gap closed, %", "best other method", "lead over it", "lead over `random`"]
    return markdown_table([*header, "honest updates rejected, %"], rows)


def _leads(board: Leaderboard, world: str) -> list[str]:
    measures = {each.name: each for each in board.measures(world)}
    accuracy = measures["accuracy"]
    best = board.places(world, accuracy).drop(OURS).index[0]
    leads = [board.lead(world, accuracy, OURS, rival).text("+.1f") for rival in (best, "random")]
    gap, rejected = (
        board.level(world, measures[n], OURS) for n in ("gap_closed", "honest_rejected")
    )
    return [world, f"{gap.mean:.0f}", f"`{best}`", *leads, f"{rejected.mean:.1f}"]


def closing_row(run: Run) -> pd.DataFrame:
    """Return a run's accuracy in its last fifth, and how many updates were tested and rejected."""
    limit = run.config["stop"]["seconds"]
    rounds = run.rounds[run.rounds.clock_seconds <= limit].dropna(subset="accuracy")
    last = rounds[rounds.clock_seconds >= min(0.8 * limit, rounds.clock_seconds.max())]
    row = (100 * last.filter(["accuracy", "worst_class"]).astype(float).mean()).round(3).to_dict()
    holders = HOLDERS if "few_holders" in str(run.config["partition"]["function"]) else 30
    seats = run.clients.dropna(subset="server")
    for name, own in (("holders", seats.client < holders), ("all", seats.client >= 0)):
        row[f"{name}_seats"] = own.sum()
        row[f"{name}_rejected"] = (seats.status[own] == "rejected").sum()
    return pd.DataFrame([row])


def confirm(name: str, overrides: list[str]) -> pd.DataFrame:
    """Tune a recipe for random selection, and then tune and run the best few under it."""
    study, out = Study.load(HERE / f"{name}.yaml"), ROOT / "runs/leaderboard" / name
    baseline = run_study(study, *overrides, out=out / "random")
    (recipe,) = baseline.chosen.values()
    best = _SUITE.only(methods=CONFIRMED)
    rivals = study.changed(base=study.base | recipe, methods=best.methods, tune=best.tune)
    rows = []
    for results in (run_study(rivals, *overrides, out=out / "rivals"), baseline):
        for entry, folder in results.runs.items():
            setting = " ".join(f"{key}={value}" for key, value in results.chosen[entry[:2]].items())
            found = closing_row(load_run(folder))[["accuracy", "all_seats", "all_rejected"]]
            rows.append(entry._asdict() | {"setting": setting} | found.to_dict("records")[0])
    return pd.DataFrame(rows)


def elsewhere_table(folder: Path) -> str:
    """Show the best few on Banking77 and with the convolutional network."""
    return _by_world(pd.concat(read_results(folder, n) for n in ("banking77", "convolutional")))


def ablation_table(folder: Path) -> str:
    """Compare ``coverage`` with variants that each lack one of its parts, and with two rivals."""
    return _by_world(read_results(folder, "ablation"))


def _by_world(table: pd.DataFrame) -> str:
    """Return a table of each method's accuracy in each world, and the lead of ``coverage``."""
    accuracy, worlds = table.set_index(["world", "method", "seed"]).accuracy, table.world.unique()
    accuracy, rows = accuracy.sort_index(), []
    for method in table.method.unique():
        row = [method if " " in method else f"`{method}`"]
        for world in worlds:
            own = accuracy[world, method]
            lead = paired_difference(accuracy[world, OURS], own).text("+.1f")
            row += [f"{mean_interval(own).mean:.1f}", "-" if method == OURS else lead]
        rows.append(row)
    header = [title for world in worlds for title in (f"{world}, %", "lead of `coverage`")]
    return markdown_table(["method", *header], rows)


def floor_table(folder: Path) -> str:
    """Show the accuracy of the server alone, by the size of its validation set."""
    means = 100 * read_results(folder, "floor").groupby("world", sort=False).accuracy.mean()
    header = ["validation set", *map(str, means.index)]
    return markdown_table(header, [["server only, %", *(f"{mean:.1f}" for mean in means)]])


RESULTS = {
    "ablation": RecordedStudy(ABLATION, closing_row),
    "floor": RecordedStudy(
        Study.load(HERE / "floor.yaml"), lambda run: run.rounds[["accuracy"]].tail(1)
    ),
    "banking77": partial(confirm, "banking77"),
    "convolutional": partial(confirm, "convolutional"),
}
TABLES = {
    "all": overview_table,
    "recipes": recipes_table,
    "floor": floor_table,
    "leads": leads_table,
    "elsewhere": elsewhere_table,
    "ablation": ablation_table,
}
FIGURES = {"ranking": lambda _: leaderboard_figure(load_leaderboard())}
