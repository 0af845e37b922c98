"""A newcomer's method in the suite, beside the shipped rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from scopefl.config.choices import GROUPS
from scopefl.config.layers import merged, typed_values
from scopefl.config.settings import RUNTIME_KEYS, is_among
from scopefl.errors import InputError
from scopefl.methods import references
from scopefl.report.paths import with_short_paths
from scopefl.study.bench import suite
from scopefl.study.bench.bounds import BOUNDS
from scopefl.study.bench.rows import Row, read_rows
from scopefl.study.bench.standings import Leaderboard
from scopefl.study.bench.views import write_leaderboard
from scopefl.study.design import Settings, Study
from scopefl.study.launching import Launcher, print_line
from scopefl.study.running import plan
from scopefl.study.tuning import as_typed
from scopefl.system.messages import Listener, counted, note, redirected

# What the suite holds fixed, so that rows can be compared. Any other key is part of a method.
_FIXED = (
    *("dataset", "partition", "scenario", "model", "clients", "servers", "capacity", "reach"),
    *("devices", "latency", "availability", "rounds", "stop", "seed", "seeds", "tuning_seeds"),
    *("metrics", "test_every", "experiment", "economy.min_quote", "economy.max_quote"),
    *("positions", "task"),
)


def load_leaderboard() -> Leaderboard:
    """Return the standings of the built-in methods, which ship with the package."""
    return Leaderboard(read_rows(), _seconds(Study.load(suite.SUITE)))


class Request(NamedTuple):
    """What ``scopefl bench`` was given.

    Attributes:
        own: the keys of the newcomer's method, and its ``name``.
        grid: the values to tune, by key.
        given: where the data is, and where the runs happen.
    """

    own: Settings
    grid: Settings
    given: Settings
    launcher: Launcher

    @classmethod
    def of(
        cls, overrides: Sequence[str], settings: Settings, mix_code: bool, say: Listener
    ) -> "Request":
        """Split the overrides and the keyword arguments by what they are for."""
        values, for_hydra = typed_values(overrides)
        grid = {key: each for key, each in values.items() if len(each) > 1}
        listed = [key for key in grid if key in GROUPS or is_among(key, RUNTIME_KEYS)]
        if listed:
            raise InputError(
                f"bench ranks one method, so give one {listed[0]}; a study takes several"
            )
        own = merged([{key: each[0] for key, each in values.items() if key not in grid}, settings])
        places = [key for key in own if is_among(key, (*RUNTIME_KEYS, "dataset.path"))]
        given = {key: own.pop(key) for key in places}
        out = Path(given.pop("out", None) or "runs/bench").expanduser().absolute()
        return cls(own, grid, given, Launcher(out, for_hydra, mix_code, say, draws_summary=False))


def run_bench(
    *overrides: str,
    tune: Mapping[str, Sequence[Any]] | None = None,
    replay: bool = False,
    worlds: list[str] | None = None,
    methods: list[str] | None = None,
    mix_code: bool = False,
    say: Listener = print_line,
    **settings: Any,
) -> Leaderboard:
    """Run a method in the suite, rank it against the built-in ones, and write ``out/leaderboard``.

    ::

        scopefl.run_bench(mechanism=my_function, tune={"mechanism.power": [0.5, 1, 2]})

    Args:
        overrides: ``KEY=VALUE`` for the method's keys, its ``name``, ``dataset.path``, ``out`` or a
            launcher. ``KEY=A,B`` lists values to tune.
        tune: the values to try in each world, by key.
        replay: runs the built-in methods again, to stand in for their shipped rows. Without it,
            other data than that of the shipped rows is refused.
        worlds: the only worlds to run and show.
        methods: the only built-in methods to show or replay.
        mix_code: keeps the runs of a plug-in that has been edited since.
        say: is given each line of progress.
        settings: the same as ``overrides``, as Python values.

    Returns:
        The standings.
    """
    own, grid, given, launcher = Request.of(overrides, settings, mix_code, say)
    name, grid = own.pop("name", None), grid | dict(tune or {})
    _refuse_fixed([*own, *grid])
    if name and not (own or grid):
        raise InputError(f"name={name} names no method; give its keys, as in mechanism=my.py:f")
    rows = read_rows()
    whole = suite.with_recipes(Study.load(suite.SUITE), rows)
    part, newcomer, notes = whole.only(worlds, suite.without_bounds(methods)), None, []
    shown = [*part.methods, *BOUNDS]
    rows = [row for row in rows if row.world in part.worlds and row.method in shown]
    rows.sort(key=lambda row: [*part.worlds].index(row.world))
    mine: list[Row] = []
    if own or grid:
        newcomer = str(name or f"{_label(own)} (yours)")
        if newcomer in (*whole.methods, *BOUNDS):
            raise InputError(f"a built-in method is called {newcomer}; choose another name=")
        tuned = {newcomer: grid} if grid else {}
        entry = part.changed(methods={newcomer: own}, tune=tuned, tune_in={})
        if not replay:
            # A typo in the method is reported first, as the data may have to be downloaded.
            plan(entry, (next(iter(entry.worlds)), newcomer), entry.candidates(newcomer)[0], given)
            suite.check_data(part, rows, given, launcher)
        mine = suite.run_rows(entry, given, launcher)
        notes.append(_about_tuning(newcomer, mine))
        if any(len(row.rounds) == whole.base["rounds"] for row in mine):
            notes.append(f"{newcomer} ran out of rounds before its time was up.")
    if replay:
        again = replace(launcher, out=launcher.out / "replay")
        shipped, rows = rows, suite.replay(whole, rows, given, again)
        notes.append(_about_replay(shipped, rows))
    suite.refuse_other_data(mine, rows)
    board = Leaderboard([*rows, *mine], _seconds(whole), newcomer, notes)
    page = write_leaderboard(board, launcher.out / "leaderboard")
    with redirected(say):
        note(f"The leaderboard is {page}")
    return board


def update_shipped(
    overrides: Sequence[str], worlds: list[str] | None, methods: list[str] | None
) -> None:
    """Run and ship the rows that are missing or outdated, or all those of some ``methods``."""
    own, grid, given, launcher = Request.of(overrides, {}, False, print_line)
    if own or grid:
        key = next(iter(own | grid))
        raise InputError(f"--update takes no {key}; add a method to {suite.SUITE}")
    suite.update(Study.load(suite.SUITE), given, launcher, worlds=worlds, methods=methods)


def _refuse_fixed(keys: Sequence[str]) -> None:
    """Refuse the keys that the suite holds fixed."""
    fixed = [key for key in keys if is_among(key, _FIXED)]
    if fixed:
        raise InputError(
            f"{fixed[0]} is fixed in the suite, or its rows could not be compared. For worlds of "
            f"your own, copy {suite.SUITE} and run it with `scopefl study`"
        )


def _label(own: Settings) -> str:
    """Name a method by what it chooses in each group."""
    chosen = [v for k, v in own.items() if k.removesuffix(".name") in GROUPS and k != "chain"]
    names = [references.label(each) for each in chosen if each not in ("none", None)]
    return "+".join(names) or "random"


def _seconds(study: Study) -> float:
    return float(study.base["stop.seconds"])


def _about_tuning(name: str, rows: Sequence[Row]) -> str:
    """Say how many settings the newcomer tried, and which it chose."""
    chosen = {row.world: row.setting for row in rows if row.tried > 1}
    sentences = [
        f"{name} tried {counted(rows[0].tried, 'setting')} in each world, and the built-in "
        "methods 3 each, on top of the recipe that was tuned for random selection."
    ]
    for world, setting in zip(chosen, with_short_paths([*chosen.values()]), strict=True):
        sentences.append(f"In {world} it chose {as_typed(setting)}.")
    return " ".join(sentences)


def _about_replay(shipped: Sequence[Row], again: Sequence[Row]) -> str:
    """Say how many of the runs gave their shipped rows again, and why others did not."""
    old = {row.entry: row.accuracies for row in shipped}
    same = sum(row.accuracies == old.get(row.entry) for row in again)
    text = (
        f"The built-in methods were run again: {same} of {counted(len(again), 'run')} gave the "
        "shipped accuracy in every round."
    )
    if suite.data_differs(again, shipped):
        return f"{text} This data differs from theirs, and their settings were tuned on that."
    if same < len(again):
        return f"{text} Another processor rounds differently, and runs then drift apart."
    return text
