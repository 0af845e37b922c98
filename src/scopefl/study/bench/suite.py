"""Running the suite: for a newcomer, for the shipped rows again, or for those that are missing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from scopefl.config.layers import merged
from scopefl.config.settings import identity, public_settings, without_defaults
from scopefl.errors import InputError
from scopefl.runfolder.folder import open_run
from scopefl.study.bench.bounds import BOUNDS, RATE, bounds_of
from scopefl.study.bench.rows import SHIPPED, Row, read_rows, row_of
from scopefl.study.bench.tracks import write_jsonl
from scopefl.study.design import Cell, Entry, Settings, Study
from scopefl.study.index import short_digest
from scopefl.study.launching import Launcher
from scopefl.study.running import complete_study, plan
from scopefl.system.messages import note

SUITE = Path(__file__).with_name("suite.yaml")
BASELINE = "random"

# The paper's baselines are there for the verdict on it, and the aggregators for the attacks.
_ONLY_IN = {
    **dict.fromkeys(("da", "ias", "maaim"), ("mild", "skewed", "city")),
    **dict.fromkeys(("median", "fltrust", "flame"), ("attacked",)),
}
# Under attack, random selection does best with whatever recipe learns least. That would hold back
# every defence, so they get the recipe of the same world without its attackers.
_RECIPE_FROM = {"attacked": "mild"}

_OTHER_DATA = (
    "this data differs from that of the shipped rows, so your method cannot be ranked against "
    "them. Give dataset.path the original Fashion-MNIST and MNIST, or add --replay "
    "(replay=True in Python) to run the built-in methods on your data too"
)


def with_recipes(suite: Study, shipped: Sequence[Row]) -> Study:
    """Return the suite with each world's recipe: the settings that tuning chose for random."""
    recipes = {row.world: row.setting for row in shipped if row.method == BASELINE}
    worlds = {
        name: merged([own, recipes.get(_RECIPE_FROM.get(name, name), {})])
        for name, own in suite.worlds.items()
    }
    return suite.changed(worlds=worlds)


def study_of(suite: Study, method: str, shipped: Sequence[Row]) -> Study:
    """Return the study of one of the suite's methods or bounds, in the worlds that it runs in."""
    if method in BOUNDS:
        rates = [each.get(RATE, suite.base.get(RATE)) for each in suite.candidates(BASELINE)]
        return bounds_of(suite, [*dict.fromkeys(rates)]).only(methods=[method])
    worlds = [name for name in suite.worlds if name in _ONLY_IN.get(method, suite.worlds)]
    return with_recipes(suite, shipped).only(worlds, [method])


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


def replay(suite: Study, shipped: Sequence[Row], given: Settings, launcher: Launcher) -> list[Row]:
    """Run some shipped rows again, with the settings that their tuning chose.

    ``suite`` has its recipes already.
    """
    chosen, rows = {row.entry[:2]: row.setting for row in shipped}, []
    for method in dict.fromkeys(row.method for row in shipped):
        worlds = [world for world, name in chosen if name == method]
        rows += run_rows(study_of(suite, method, []).only(worlds), given, launcher, chosen)
    return rows


def check_data(study: Study, shipped: Sequence[Row], given: Settings, launcher: Launcher) -> None:
    """Refuse, before any training, data that gives a run other examples than its shipped row had.

    This tries one row of each dataset. ``refuse_other_data`` can compare all once the runs exist.
    """
    tried = {
        study.settings(*row.entry[:2]).get("dataset"): row
        for row in reversed(shipped)
        if row.method not in BOUNDS
    }
    for row in tried.values():
        job = plan(study, row.entry[:2], row.setting, given).with_seed(row.seed)
        data = launcher.workloads.identity(job, always_load=True).data
        if not any(digest.startswith(row.data) for _, digest in data.digests):
            raise InputError(_OTHER_DATA)


def refuse_other_data(rows: Sequence[Row], shipped: Sequence[Row]) -> None:
    """Refuse rows that were trained or tested on other examples than the shipped ones."""
    if data_differs(rows, shipped):
        raise InputError(_OTHER_DATA)


def data_differs(rows: Sequence[Row], shipped: Sequence[Row]) -> bool:
    """Tell whether a row had other examples than a shipped one of its world and seed."""
    known = {(row.world, row.seed): row.data for row in shipped if row.method not in BOUNDS}
    compared = (row for row in rows if row.method not in BOUNDS)
    return any(known.get((row.world, row.seed), row.data) != row.data for row in compared)


def _design_digest(study: Study, cell: Cell) -> str:
    """Return a digest of the settings that a method's runs in a world depend on.

    It is for results that are kept without their runs. It holds no path of this machine, and no key
    that is at its default, so a new key outdates nothing.
    """
    candidates = study.candidates(cell[1], cell[0])
    parts: list[object] = [(study.tuning_seeds, study.tune_over)] if len(candidates) > 1 else []
    if parts and study.tuning_size:
        parts.append(study.tuning_size)
    for candidate in candidates:
        own = without_defaults(public_settings(plan(study, cell, candidate, {}).config))
        tables = {k: Path(v).read_text("utf-8") for k, v in own.items() if k.endswith(".path")}
        parts.append(identity(own | tables))
    return short_digest(parts)


def stale_cells(study: Study, shipped: Sequence[Row]) -> dict[Cell, str]:
    """Return today's design of each method in each world whose rows are missing or outdated."""
    designs = {cell: _design_digest(study, cell) for cell in product(study.worlds, study.methods)}
    held = {row.entry: row.design for row in shipped}
    return {
        cell: today
        for cell, today in designs.items()
        if any(held.get(Entry(*cell, seed)) != today for seed in study.seeds)
    }


def update(
    suite: Study,
    given: Settings,
    launcher: Launcher,
    file: Path = SHIPPED,
    worlds: list[str] | None = None,
    methods: list[str] | None = None,
) -> None:
    """Tune and run the suite's missing or outdated rows, or all of some ``methods``, and ship them.

    The file is written after each method, so that little is lost if this is stopped.
    """
    rows = {row.entry: row for row in read_rows(file)}
    names, part = [*suite.methods, *BOUNDS], suite.only(worlds, without_bounds(methods))
    order = [Entry(*each) for each in product(suite.worlds, names, suite.seeds)]
    for method in sorted(methods or names, key=lambda name: name != BASELINE):
        study = study_of(suite, method, [*rows.values()])
        stale = stale_cells(study, [] if methods else [*rows.values()])
        stale_worlds = [world for world, _ in stale if world in part.worlds]
        for row in run_rows(study.only(stale_worlds), given, launcher) if stale_worlds else ():
            rows[row.entry] = replace(row, design=stale[row.entry[:2]])
        write_jsonl(file, [rows[entry] for entry in order if entry in rows])
        note(f"{method}: {'updated' if stale_worlds else 'up to date'}")


def without_bounds(methods: list[str] | None) -> list[str] | None:
    """Return those of the methods that are in the suite's file."""
    return methods and [name for name in methods if name not in BOUNDS]
