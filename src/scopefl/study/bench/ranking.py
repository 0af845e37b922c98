"""A newcomer's method in the suite, beside the shipped rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from scopefl.config.choices import GROUPS
from scopefl.config.layers import merged, typed_values
from scopefl.config.settings import RUNTIME_KEYS, is_among
from scopefl.errors import InputError
from scopefl.methods import references
from scopefl.study.bench import suite
from scopefl.study.bench.rows import Row, read_rows
from scopefl.study.bench.standings import Leaderboard
from scopefl.study.bench.views import write
from scopefl.study.design import Study
from scopefl.study.playing import Player, Say
from scopefl.study.running import Settings, say_at_once, spelt
from scopefl.system.wording import counted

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


def run_bench(
    *overrides: str,
    tune: Mapping[str, Sequence[Any]] | None = None,
    replay: bool = False,
    worlds: list[str] | None = None,
    methods: list[str] | None = None,
    mix_code: bool = False,
    say: Say = say_at_once,
    **settings: Any,
) -> Leaderboard:
    """Play a method in the suite, rank it against the built-in ones, and write ``out/leaderboard``.

    ::

        scopefl.run_bench(mechanism=my_function, tune={"mechanism.power": [0.5, 1, 2]})

    Args:
        overrides: ``KEY=VALUE`` for the method's keys, its ``name``, ``dataset.path``, ``out`` or a
            launcher. ``KEY=A,B`` lists values to tune.
        tune: the values to try in each world, by key.
        replay: plays the built-in methods again, to stand in for their shipped rows.
        worlds: the only worlds to play and show.
        methods: the only built-in methods to show or replay.
        mix_code: keeps the runs of a plug-in that has been edited since.
        say: is given each line of progress.
        settings: the same as ``overrides``, as Python values.
    """
    own, grid, given, player = _sorted(overrides, settings, mix_code, say)
    name, grid = own.pop("name", None), grid | dict(tune or {})
    _refuse_fixed([*own, *grid])
    if name and not (own or grid):
        raise InputError(f"name={name} names no method; give its keys, as in mechanism=my.py:f")
    whole = Study.load(suite.SUITE)
    part, newcomer, notes = whole.only(worlds, methods), None, []
    rows = [r for r in read_rows() if r.world in part.worlds and r.method in part.methods]
    rows.sort(key=lambda row: [*part.worlds].index(row.world))
    mine: list[Row] = []
    if own or grid:
        newcomer = str(name or f"{_label(own)} (yours)")
        if newcomer in whole.methods:
            raise InputError(f"a built-in method is called {newcomer}; choose another name=")
        tuned = {newcomer: grid} if grid else {}
        entry = part.changed(methods={newcomer: own}, tune=tuned, tune_in={})
        mine = suite.play_rows(entry, given, player)
        notes.append(_about_tuning(newcomer, mine))
        if any(len(row.rounds) == whole.base["rounds"] for row in mine):
            notes.append(f"Warning: {newcomer} ran out of rounds before its time was up.")
    if replay:
        again = replace(player, out=player.out / "replay")
        shipped, rows = rows, suite.replay(part, rows, given, again)
        notes.append(_about_replay(shipped, rows))
    elif _differ(mine, rows):
        notes.append(
            "Warning: this data differs from that of the shipped rows, so the ranking is not fair. "
            "Give dataset.path the original Fashion-MNIST, or add --replay to play them on yours."
        )
    board = Leaderboard([*rows, *mine], _seconds(whole), newcomer, notes)
    say(f"The leaderboard is {write(board, player.out / 'leaderboard')}")
    return board


def update_shipped(
    overrides: Sequence[str], worlds: list[str] | None, methods: list[str] | None, say: Say
) -> None:
    """Play the rows that are missing or outdated, or all those of some ``methods``."""
    own, grid, given, player = _sorted(overrides, {}, False, say)
    if key := next(iter(own | grid), None):
        raise InputError(f"--update takes no {key}; add a method to {suite.SUITE}")
    whole = Study.load(suite.SUITE)
    suite.update(whole, whole.only(worlds, methods), bool(methods), given, player)


def _sorted(
    overrides: Sequence[str], settings: Settings, mix_code: bool, say: Say
) -> tuple[Settings, Settings, Settings, Player]:
    """Part a method's keys from those with values to tune, and from where the runs happen."""
    values, launcher = typed_values(overrides)
    grid = {key: each for key, each in values.items() if len(each) > 1}
    if listed := [key for key in grid if key in GROUPS or is_among(key, RUNTIME_KEYS)]:
        raise InputError(f"bench plays one method, so give one {listed[0]}; a study takes several")
    own = merged([{key: each[0] for key, each in values.items() if key not in grid}, settings])
    places = [key for key in own if is_among(key, (*RUNTIME_KEYS, "dataset.path"))]
    given = {key: own.pop(key) for key in places}
    out = Path(given.pop("out", None) or "runs/bench").expanduser().absolute()
    return own, grid, given, Player(out, launcher, mix_code, say, paints=False)


def _refuse_fixed(keys: Sequence[str]) -> None:
    if fixed := [key for key in keys if is_among(key, _FIXED)]:
        raise InputError(
            f"{fixed[0]} is fixed in the suite, or its rows could not be compared. For worlds of "
            f"your own, copy {suite.SUITE} and play it with `scopefl study`"
        )


def _label(own: Settings) -> str:
    chosen = [v for k, v in own.items() if k.removesuffix(".name") in GROUPS and k != "chain"]
    names = [references.label(each) for each in chosen if each not in ("none", None)]
    return "+".join(names) or "random"


def _seconds(study: Study) -> float:
    return float(study.base["stop.seconds"])


def _differ(ours: Sequence[Row], theirs: Sequence[Row]) -> bool:
    known = {(row.world, row.seed): row.data for row in theirs}
    return any(known.get((row.world, row.seed), row.data) != row.data for row in ours)


def _about_tuning(name: str, rows: Sequence[Row]) -> str:
    chosen = {row.world: spelt(row.setting) for row in rows if row.tried > 1}
    return (
        f"{name} tried {counted(rows[0].tried, 'setting')} in each world, and the tuned built-in "
        "methods tried 3." + "".join(f" In {w} it chose {text}." for w, text in chosen.items())
    )


def _about_replay(shipped: Sequence[Row], again: Sequence[Row]) -> str:
    old = {row.entry: row.curves["accuracy"] for row in shipped}
    same = sum(row.curves["accuracy"] == old.get(row.entry) for row in again)
    cause = (
        " This data differs from theirs, and their settings were tuned on that."
        if _differ(again, shipped)
        else " Another processor rounds differently, and runs then drift apart."
        * (same < len(again))
    )
    return (
        f"The built-in methods were played again: {same} of {counted(len(again), 'run')} gave the "
        f"shipped accuracy in every round.{cause}"
    )
