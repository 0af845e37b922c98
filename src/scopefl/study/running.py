"""A study from its design to its runs: tune on some seeds, then run the best on the others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from scopefl.config.arguments import new_config
from scopefl.config.choices import GROUPS
from scopefl.config.layers import merged, typed_values
from scopefl.config.loading import load_methods
from scopefl.errors import InputError
from scopefl.methods.references import loading_files_once
from scopefl.report import Report, load_report
from scopefl.report.runs import TUNING, write_names
from scopefl.runfolder.folder import INFO
from scopefl.study import tuning
from scopefl.study.design import Cell, Entry, Settings, Study
from scopefl.study.index import Job, Workloads
from scopefl.study.launching import Launcher, print_line
from scopefl.study.tuning import as_typed
from scopefl.system.messages import Listener, counted, redirected, warn


@dataclass(frozen=True, eq=False)
class Results:
    """A study's finished runs.

    Attributes:
        folder: the study's ``out``.
        runs: the folder of each reported run, by world, method and seed.
        chosen: the settings that tuning chose, by world and method.
        tuning: a row for each setting tried in each world, with its mean validation accuracy or R².
    """

    folder: Path
    runs: dict[Entry, Path]
    chosen: dict[Cell, Settings]
    tuning: pd.DataFrame

    def report(self, mix_code: bool = False) -> Report:
        """Return the report on the runs. ``mix_code`` is as for ``load_report``."""
        return load_report(self.folder, mix_code=mix_code)


def run_study(
    study: Study | Mapping[str, Any] | str | PathLike[str],
    *overrides: str,
    mix_code: bool = False,
    skip: Callable[[Entry], bool] | None = None,
    say: Listener = print_line,
    **settings: Any,
) -> Results:
    """Tune and run a study's methods, and do only the work that ``out`` lacks.

    ::

        scopefl.run_study("study.yaml", out="runs/study").report().write("runs/study/report")

    Args:
        study: its file, a dict of the same form, or a ``Study``.
        overrides: ``KEY=VALUE`` for ``out``, other ``seeds`` or ``tuning_seeds``, a launcher, or a
            setting of every run.
        mix_code: keeps the runs whose code, files or starting weights have been edited since.
        skip: says of a reported run that it is to be left out.
        say: is given each line of progress.
        settings: the same as ``overrides``, as Python values.

    Returns:
        The runs' folders, and what tuning chose.
    """
    name = Path(study).stem if isinstance(study, str | PathLike) else "study"
    design = Study.load(study)
    given, for_hydra = _parse(overrides, settings)
    out = Path(given.pop("out", None) or Path("runs", name)).expanduser().absolute()
    if "seed" in given:
        raise InputError("a study sets each run's seed; list them, as in seeds=[0,1,2]")
    design = design.changed(**{k: given.pop(k) for k in ("seeds", "tuning_seeds") if k in given})
    return complete_study(design, given, Launcher(out, for_hydra, mix_code, say), skip)


def complete_study(
    study: Study,
    given: Settings,
    launcher: Launcher,
    skip: Callable[[Entry], bool] | None = None,
    chosen: Mapping[Cell, Settings] | None = None,
) -> Results:
    """Carry out the tuning and the runs that a study's folder lacks.

    Args:
        study: the design.
        given: settings that go over all of the study's.
        launcher: where and how the runs happen.
        skip: says of a reported run that it is to be left out.
        chosen: the settings of the cells that are not to be tuned again.
    """
    out, chosen = launcher.out, dict(chosen or {})
    if (out / INFO).exists() or out.is_file():
        raise InputError(f"{out} holds a single run or is a file; choose another out=")
    table = out / f"{TUNING}.csv"
    tuning.stored_rows(table)  # A table that cannot be kept is refused now, and not at the end.
    # By seed first, so that a study that is cut short has all its methods under some seeds.
    everything = product(study.seeds, study.worlds, study.methods)
    entries = [Entry(world, method, seed) for seed, world, method in everything]
    entries = [entry for entry in entries if not (skip and skip(entry))]
    tried = {
        cell: [chosen[cell]] if cell in chosen else _candidates(study, cell, given)
        for cell in dict.fromkeys((world, method) for world, method, _ in entries)
    }
    # Each config is checked now, so that a typo in the last run stops the first.
    jobs = {cell: [plan(study, cell, each, given) for each in tried[cell]] for cell in tried}
    with redirected(launcher.say):
        _check_overruled(study, given, jobs)

    tuned = {cell: own for cell, own in jobs.items() if len(own) > 1}
    if study.tuning_size:
        held_out = given | {"dataset.tuning_size": study.tuning_size}
        tuned = {c: [plan(study, c, each, held_out) for each in tried[c]] for c in tuned}
    if tuned:  # If the study is cut short, a report knows the tuning's runs by this file.
        out.mkdir(parents=True, exist_ok=True)
        table.open("a").close()
    best, rows = dict.fromkeys(tried, 0), []
    for cell, scores in tuning.score_candidates(study, tuned, launcher).items():
        best[cell] = scores.index(max(scores))
        for place, (setting, score) in enumerate(zip(tried[cell], scores, strict=True)):
            rows.append((*cell, as_typed(setting), score, place == best[cell]))
    winners = {cell: jobs[cell][place] for cell, place in best.items()}
    folders = launcher.run("runs", [winners[entry[:2]].with_seed(entry.seed) for entry in entries])

    by_entry = {job.entry: folder for job, folder in folders.items()}
    in_order = (Entry(*each) for each in product(study.worlds, study.methods, study.seeds))
    results = Results(
        folder=out,
        runs={entry: by_entry[entry] for entry in in_order if entry in by_entry},
        chosen={cell: tried[cell][place] for cell, place in best.items()},
        tuning=pd.DataFrame(rows, columns=tuning.COLUMNS),
    )
    out.mkdir(parents=True, exist_ok=True)
    with FileLock(out / ".names.lock"):
        named = [(folder, world, method) for (world, method, _), folder in results.runs.items()]
        write_names(out, named, baseline=study.baseline, target=study.target)
        tuning.write_rows(table, results.tuning, tried)
    return results


def plan(study: Study, cell: Cell, candidate: Settings, given: Settings) -> Job:
    """Check a method's run in a world, and return its job under seed 0."""
    try:
        config = new_config([], study.settings(*cell, candidate, given))
        with loading_files_once():
            load_methods(config)
            return replace(Job.of(config), entry=Entry(*cell, 0))
    except InputError as error:
        raise InputError(f"{cell[1]} in the world {cell[0]}: {error}") from None


def data_digests(study: Study, *overrides: str, **settings: Any) -> set[str]:
    """Return the digests of the whole data that a study's runs would read now.

    Each is what such a run records as ``run.info["data"]["digest"]``. So results that are kept
    without their runs can be checked before more are added to them.

    Args:
        study: the design.
        overrides: as for ``run_study``.
        settings: the same as Python values.

    Returns:
        One digest, or more if the worlds differ in their data.
    """
    given, _ = _parse(overrides, settings)
    for key in ("out", "seeds", "tuning_seeds"):
        given.pop(key, None)
    workloads, digests = Workloads(), set()
    for cell in product(study.worlds, study.methods):
        job = plan(study, cell, _candidates(study, cell, given)[0], given)
        _, digest = workloads.identity(job, always_load=True).data.digests[0]
        digests.add(digest)
    return digests


def describe_tuning(study: Study, results: Results) -> list[str]:
    """Say how many settings each method tried, as unequal effort makes an unfair comparison."""
    counts = results.tuning.value_counts(["world", "method"]).to_dict()
    lines = []
    for method in study.methods:
        most = max(counts.get((world, method), 1) for world in study.worlds)
        if most == 1:
            lines.append(f"{method} tried 1 setting (not tuned)")
            continue
        lines.append(f"{method} tried {counted(most, 'setting')}")
        for world in study.worlds:
            verb = "chose" if (world, method) in counts else "not tuned, kept"
            lines.append(f"  {world}: {verb} {as_typed(results.chosen[world, method])}")
    return lines


def _candidates(study: Study, cell: Cell, given: Settings) -> list[Settings]:
    """Return the settings that a cell tries. A key that is ``given`` for all runs is not tuned."""
    world, method = cell
    listed = study.candidates(method, world)
    fixed = {spelling for key in given for spelling in _spellings(key)}
    if not any(fixed & each.keys() for each in listed):
        return listed
    rest = [{key: value for key, value in each.items() if key not in fixed} for each in listed]
    return list({repr(each): each for each in rest}.values())


def _check_overruled(study: Study, given: Settings, jobs: Mapping[Cell, Sequence[Job]]) -> None:
    """Warn of a given key that the study varies. Refuse it if two methods then are one."""
    candidates = [each for method in study.tune for each in study.candidates(method)]
    layers = [*study.worlds.values(), *study.methods.values(), *candidates]
    for key in given:
        if not any(_spellings(key) & merged([layer]).keys() for layer in layers):
            continue
        own = {
            method: repr([study.settings(world, method).get(k) for k in sorted(_spellings(key))])
            for world, method in jobs
        }
        runs = {cell: [job.signature for job in each] for cell, each in jobs.items()}
        for (world, first), (other_world, second) in combinations(jobs, 2):
            are_one = world == other_world and runs[world, first] == runs[world, second]
            if are_one and own[first] != own[second]:
                raise InputError(
                    f"with one {key} in every run, the methods {first} and {second} would be the "
                    "same; leave it out, or choose one of them with --methods"
                )
        warn(f"{key} is now the same in every run, although the study varies it")


def _spellings(key: str) -> set[str]:
    """Return the keys that set the same as one key."""
    return {key, f"{key}.name", f"{key}.function"} if key in GROUPS else {key}


def _parse(overrides: Sequence[str], settings: Settings) -> tuple[Settings, list[str]]:
    """Return the settings that were given for all runs, and the overrides that are for Hydra."""
    values, for_hydra = typed_values(overrides)
    typed = {key: _single_value(key, each) for key, each in values.items()}
    return merged([typed, settings]), for_hydra


def _single_value(key: str, values: Sequence[Any]) -> Any:
    """Return the value of an override, which may list several only if they are seeds."""
    if key in ("seeds", "tuning_seeds"):
        return values[0] if isinstance(values[0], list) else list(values)
    if len(values) > 1:
        raise InputError(f"{key} lists several values; put them under worlds, methods or tune")
    return values[0]
