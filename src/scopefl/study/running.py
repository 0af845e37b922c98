"""A study from its design to its runs: tune on some seeds, then play the best on the others."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd
from filelock import FileLock

from scopefl.config.arguments import new_config
from scopefl.config.choices import GROUPS
from scopefl.config.fingerprints import fingerprints
from scopefl.config.layers import merged, typed_values
from scopefl.config.loading import load_methods
from scopefl.errors import InputError
from scopefl.methods.references import describe, loading_files_once
from scopefl.report import Report, load_report
from scopefl.report.names import TUNING, write_names
from scopefl.report.tables import to_csv
from scopefl.runfolder.folder import INFO, open_run
from scopefl.study.design import Study
from scopefl.study.folders import Entry, Job, inputs_digest
from scopefl.study.measures import validation_score
from scopefl.study.playing import Player, Say
from scopefl.system.disk import write_whole
from scopefl.system.wording import counted

Settings = dict[str, Any]
Cell = tuple[str, str]
"""A world and a method."""

_COLUMNS = ["world", "method", "setting", "validation_score", "chosen"]


@dataclass(frozen=True, eq=False)
class Results:
    """What a study has played.

    Attributes:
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


def say_at_once(line: str) -> None:
    print(f"{line}\n", end="", flush=True)  # In one write, as other runs may print too.


def run_study(
    study: Study | Mapping[str, Any] | str | PathLike[str],
    *overrides: str,
    mix_code: bool = False,
    skip: Callable[[Entry], bool] | None = None,
    say: Say = say_at_once,
    **settings: Any,
) -> Results:
    """Tune and play a study, given as a file or a dict, and do only the work that ``out`` lacks.

    ::

        scopefl.run_study("study.yaml", out="runs/study").report().write("runs/study/report")

    Args:
        study: its file, a dict of the same form, or a ``Study``.
        overrides: ``KEY=VALUE`` for ``out``, other ``seeds`` or ``tuning_seeds``, a launcher, or a
            setting of every run.
        mix_code: keeps the runs of a plug-in that has been edited since.
        skip: says of a reported run that it is to be left out.
        say: is given each line of progress.
        settings: the same as ``overrides``, as Python values.
    """
    name = Path(study).stem if isinstance(study, str | PathLike) else "study"
    design, (values, launcher) = Study.load(study), typed_values(overrides)
    given = merged([{key: _one(key, each) for key, each in values.items()}, settings])
    out = Path(given.pop("out", None) or Path("runs", name)).expanduser().absolute()
    if "seed" in given:
        raise InputError("a study sets each run's seed; list them, as in seeds=[0,1,2]")
    design = design.changed(**{k: given.pop(k) for k in ("seeds", "tuning_seeds") if k in given})
    return play_study(design, given, Player(out, launcher, mix_code, say), skip)


def play_study(
    study: Study,
    given: Settings,
    player: Player,
    skip: Callable[[Entry], bool] | None = None,
    chosen: Mapping[Cell, Settings] | None = None,
) -> Results:
    """``given`` goes over all other settings. A cell that is in ``chosen`` is not tuned again."""
    out, chosen = player.out, dict(chosen or {})
    if (out / INFO).exists() or out.is_file():
        raise InputError(f"{out} holds a single run or is a file; choose another out=")
    everything = product(study.seeds, study.worlds, study.methods)
    entries = [Entry(world, method, seed) for seed, world, method in everything]
    entries = [entry for entry in entries if not (skip and skip(entry))]
    cells = dict.fromkeys((world, method) for world, method, _ in entries)
    tried = {c: [chosen[c]] if c in chosen else study.candidates(c[1], c[0]) for c in cells}
    # Each config is checked now, so that a typo in the last run stops the first.
    plans = {c: [plan(study, c, each, given, n) for n, each in enumerate(tried[c])] for c in cells}
    _say_what_is_overruled(study, given, player.say)

    tuned = {cell: plans[cell] for cell in cells if len(tried[cell]) > 1}
    if tuned:  # If the study is cut short, a report knows the tuning's runs by this file.
        out.mkdir(parents=True, exist_ok=True)
        (out / f"{TUNING}.csv").open("a").close()
    rows = []
    for cell, scores in _scores(study, tuned, player).items():
        best = max(range(len(scores)), key=scores.__getitem__)
        rows += [
            (*cell, spelt(each), score, place == best)
            for place, (each, score) in enumerate(zip(tried[cell], scores, strict=True))
        ]
        tried[cell], plans[cell] = [tried[cell][best]], [plans[cell][best]]
    folders = player.play("runs", [_seeded(plans[e.world, e.method][0], e.seed) for e in entries])
    runs = {job.entry: folder for job, folder in folders.items()}

    ordered = (Entry(*each) for each in product(study.worlds, study.methods, study.seeds))
    runs = {entry: runs[entry] for entry in ordered if entry in runs}
    tuning = pd.DataFrame(rows, columns=_COLUMNS)
    out.mkdir(parents=True, exist_ok=True)
    with FileLock(out / ".names.lock"):
        named = [(folder, world, method) for (world, method, _), folder in runs.items()]
        write_names(out, named, baseline=study.baseline, target=study.target)
        write_whole(out / f"{TUNING}.csv", to_csv(tuning).encode())
    return Results(out, runs, {cell: each[0] for cell, each in tried.items()}, tuning)


def plan(study: Study, cell: Cell, candidate: Settings, given: Settings, place: int = 0) -> Job:
    """Return a method's run in a world, checked, under seed 0. ``place`` is in its grid."""
    settings = study.settings(*cell, candidate, given)
    try:
        config = new_config([], settings)
        with loading_files_once():
            load_methods(config)
            plugins = fingerprints(config)
        inputs = inputs_digest(config, settings, (cell, place))
    except InputError as error:
        raise InputError(f"{cell[1]} in the world {cell[0]}: {error}") from None
    return Job(Entry(*cell, 0), config, plugins, inputs)


def spelt(settings: Settings) -> str:
    """Return settings as one would type them."""
    texts = {k: json.dumps(v, default=describe).replace('"', "") for k, v in settings.items()}
    return " ".join(f"{key}={text}" for key, text in texts.items())


def describe_tuning(study: Study, results: Results) -> list[str]:
    """Say how many settings each method tried, as unequal effort makes an unfair comparison."""
    lines = []
    for method in study.methods:
        count = len(study.candidates(method))
        lines.append(f"{method} tried {counted(count, 'setting')}" + " (not tuned)" * (count == 1))
        for world in study.worlds if count > 1 else ():
            verb = "chose" if len(study.candidates(method, world)) > 1 else "not tuned, kept"
            lines.append(f"  {world}: {verb} {spelt(results.chosen[world, method])}")
    return lines


def _scores(
    study: Study, plans: Mapping[Cell, list[Job]], player: Player
) -> dict[Cell, list[float]]:
    """Return each candidate's mean validation score. The test set steers nothing."""
    jobs = {
        job: [_seeded(job, seed) for seed in study.tuning_seeds]
        for each in plans.values()
        for job in each
    }
    folders = player.play(TUNING, [job for each in jobs.values() for job in each])

    def score(job: Job) -> float:
        rounds = open_run(folders[job]).rounds
        return validation_score(rounds, study.tune_over, job.config.stop.seconds)

    return {cell: [fmean(map(score, jobs[job])) for job in each] for cell, each in plans.items()}


def _seeded(job: Job, seed: int) -> Job:
    config = job.config.model_copy(update={"seed": seed})
    return replace(job, entry=job.entry._replace(seed=seed), config=config)


def _one(key: str, values: Sequence[Any]) -> Any:
    if key in ("seeds", "tuning_seeds"):
        return values[0] if isinstance(values[0], list) else list(values)
    if len(values) > 1:
        raise InputError(f"{key} lists several values; put them under worlds, methods or tune")
    return values[0]


def _say_what_is_overruled(study: Study, given: Settings, say: Say) -> None:
    candidates = [each for method in study.tune for each in study.candidates(method)]
    layers = [*study.worlds.values(), *study.methods.values(), *candidates]
    for key in given:
        spellings = {key} if key not in GROUPS else {key, f"{key}.name", f"{key}.function"}
        if any(spellings & merged([layer]).keys() for layer in layers):
            say(f"Warning: {key} is now the same in every run, although the study varies it")
