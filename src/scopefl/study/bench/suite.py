"""Running the suite: for a newcomer, for the shipped rows again, or for those that are missing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from scopefl.errors import InputError
from scopefl.runfolder.folder import open_run
from scopefl.study.bench.rows import SHIPPED, Row, read_rows, row_of, write_rows
from scopefl.study.design import Cell, Entry, Settings, Study
from scopefl.study.launching import Launcher
from scopefl.study.running import complete_study, design_digest, plan
from scopefl.system.messages import note

SUITE = Path(__file__).with_name("suite.yaml")


def run_rows(
    study: Study, given: Settings, launcher: Launcher, chosen: Mapping[Cell, Settings] | None = None
) -> list[Row]:
    """Carry out a part of the suite, and return a row for each of its runs."""
    results = complete_study(study, given, launcher, chosen=chosen)
    rows = []
    for entry, folder in results.runs.items():
        tried = len(study.candidates(entry.method, entry.world))
        rows.append(row_of(entry, open_run(folder), results.chosen[entry[:2]], tried))
    return rows


def replay(study: Study, shipped: Sequence[Row], given: Settings, launcher: Launcher) -> list[Row]:
    """Run the shipped rows again, with the settings that their tuning chose."""
    return run_rows(study, given, launcher, {row.entry[:2]: row.setting for row in shipped})


def check_data(study: Study, shipped: Sequence[Row], given: Settings, launcher: Launcher) -> None:
    """Refuse, before any training, data that gives a run other examples than its shipped row had.

    This tries one row. ``refuse_other_data`` can compare all of them once the runs are there.
    """
    for row in shipped[:1]:
        job = plan(study, row.entry[:2], row.setting, given).with_seed(row.seed)
        data = launcher.workloads.identity(job, always_load=True).data
        if not any(digest.startswith(row.data) for _, digest in data.digests):
            raise _other_data()


def refuse_other_data(rows: Sequence[Row], shipped: Sequence[Row]) -> None:
    """Refuse rows that were trained or tested on other examples than the shipped ones."""
    if data_differs(rows, shipped):
        raise _other_data()


def data_differs(rows: Sequence[Row], shipped: Sequence[Row]) -> bool:
    """Tell whether a row had other examples than a shipped one of its world and seed."""
    known = {(row.world, row.seed): row.data for row in shipped}
    return any(known.get((row.world, row.seed), row.data) != row.data for row in rows)


def _other_data() -> InputError:
    return InputError(
        "this data differs from that of the shipped rows, so your method cannot be ranked against "
        "them. Give dataset.path the original Fashion-MNIST, or add --replay (replay=True in "
        "Python) to run the built-in methods on your data too"
    )


def stale_cells(study: Study, shipped: Sequence[Row]) -> dict[Cell, str]:
    """Return today's design of each method in each world whose rows are missing or outdated."""
    designs = {cell: design_digest(study, cell) for cell in product(study.worlds, study.methods)}
    held = {row.entry: row.design for row in shipped}
    return {
        cell: today
        for cell, today in designs.items()
        if any(held.get(Entry(*cell, seed)) != today for seed in study.seeds)
    }


def update(
    suite: Study,
    part: Study,
    again: bool,
    given: Settings,
    launcher: Launcher,
    file: Path = SHIPPED,
) -> None:
    """Tune and run the stale rows of a part of the suite, or ``again`` all, and ship them.

    The file is written after each method, so that little is lost if this is stopped.
    """
    rows = {row.entry: row for row in read_rows(file)}
    order = [Entry(*each) for each in product(suite.worlds, suite.methods, suite.seeds)]
    for method in part.methods:
        stale = stale_cells(part.only(methods=[method]), [] if again else [*rows.values()])
        if stale:
            own = part.only([world for world, _ in stale], [method])
            for row in run_rows(own, given, launcher):
                rows[row.entry] = replace(row, design=stale[row.entry[:2]])
        write_rows(file, [rows[entry] for entry in order if entry in rows])
        note(f"{method}: {'updated' if stale else 'up to date'}")
