"""Playing the suite: a newcomer's rows, the shipped ones again, or those that the package lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from scopefl.config.settings import identity, public_settings, without_defaults
from scopefl.runfolder.folder import open_run
from scopefl.study.bench.rows import SHIPPED, Row, read_rows, row_of, write_rows
from scopefl.study.design import Study
from scopefl.study.folders import Entry, digest
from scopefl.study.playing import Player
from scopefl.study.running import Cell, Settings, plan, play_study

SUITE = Path(__file__).with_name("suite.yaml")


def play_rows(
    study: Study, given: Settings, player: Player, chosen: Mapping[Cell, Settings] | None = None
) -> list[Row]:
    results = play_study(study, given, player, chosen=chosen)
    return [
        row_of(e, open_run(folder), results.chosen[e[:2]], len(study.candidates(e.method, e.world)))
        for e, folder in results.runs.items()
    ]


def replay(study: Study, shipped: Sequence[Row], given: Settings, player: Player) -> list[Row]:
    """Play shipped rows again, with the settings that their tuning chose."""
    return play_rows(study, given, player, {row.entry[:2]: row.setting for row in shipped})


def design(study: Study, cell: Cell) -> str:
    """Return a digest of all that a method's rows in a world depend on, but for the code.

    It holds no path of this machine, and no key that is at its default, so a new key outdates
    nothing. A changed default counts as changed code.
    """
    candidates = study.candidates(cell[1], cell[0])
    parts: list[object] = [(study.tuning_seeds, study.tune_over)] if candidates[1:] else []
    for candidate in candidates:
        own = without_defaults(public_settings(plan(study, cell, candidate, {}).config))
        tables = {k: Path(v).read_text("utf-8") for k, v in own.items() if k.endswith(".path")}
        parts.append(identity(own | tables))
    return digest(parts)


def stale_cells(study: Study, shipped: Sequence[Row]) -> dict[Cell, str]:
    """Return today's design of each method in each world whose rows are missing or outdated."""
    designs = {cell: design(study, cell) for cell in product(study.worlds, study.methods)}
    held = {row.entry: row.design for row in shipped}
    return {
        cell: today
        for cell, today in designs.items()
        if any(held.get(Entry(*cell, seed)) != today for seed in study.seeds)
    }


def update(
    suite: Study, part: Study, again: bool, given: Settings, player: Player, file: Path = SHIPPED
) -> None:
    """Tune and play the stale rows of a part of the suite, or ``again`` all, and ship them.

    The file is written after each method, so that little is lost if this is stopped.
    """
    rows = {row.entry: row for row in read_rows(file)}
    order = [Entry(*each) for each in product(suite.worlds, suite.methods, suite.seeds)]
    for method in part.methods:
        stale = stale_cells(part.only(methods=[method]), [] if again else [*rows.values()])
        if stale:
            for row in play_rows(part.only([world for world, _ in stale], [method]), given, player):
                rows[row.entry] = replace(row, design=stale[row.entry[:2]])
        write_rows(file, [rows[entry] for entry in order if entry in rows])
        player.say(f"{method}: {'played' if stale else 'up to date'}")
