"""Ranking a newcomer's measure against the shipped rows, and bringing those up to date."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from scopefl.config import Config
from scopefl.config.arguments import new_config
from scopefl.config.loading import load_method
from scopefl.config.rules import check_installed
from scopefl.errors import InputError
from scopefl.methods.traits import Method
from scopefl.report.tables import Table
from scopefl.study.bench.tracks import PLACES, run_in_parallel, write_jsonl
from scopefl.study.bench.valuation.games import BASE, CLIENTS, SEEDS, SETTINGS, Game
from scopefl.study.bench.valuation.retraining import TRUTH_FILE, Truth, read_truth, retrain_game
from scopefl.study.bench.valuation.scores import score_table
from scopefl.study.bench.valuation.trials import MEASURES, ROWS_FILE, Row, read_rows, run_game
from scopefl.study.bench.valuation.views import all_tables, correlation_figure, write_leaderboard
from scopefl.system.messages import note, redirected, warn

DRIFT = 0.01
"""How far a test accuracy may be from the shipped one, since processors round differently."""


_Job = tuple[Game, Truth | None, Sequence[Method], bool]
"""A game, its ground truth, the measures to run, and whether other data may be retrained."""


@dataclass(frozen=True)
class ValuationBoard:
    """The result of the valuation track.

    Attributes:
        runs: the table of ``runs.csv``, with a row for each world, measure and seed.
        newcomer: the name of the user's measure, if there is one.
    """

    runs: pd.DataFrame
    newcomer: str | None = None

    def tables(self) -> list[Table]:
        """Return every table of the leaderboard, with the newcomer's own last."""
        return all_tables(self.runs, self.newcomer)

    def figure(self) -> Figure:
        """Draw each measure's rank correlation with retraining in each world."""
        return correlation_figure(self.runs, self.newcomer)


def load_valuation_leaderboard() -> ValuationBoard:
    """Read the results that ship with the package.

    Returns:
        The scores of the built-in contribution measures.
    """
    return ValuationBoard(score_table(read_rows(), read_truth().values()))


def run_valuation_bench(
    *overrides: str,
    replay: bool = False,
    worlds: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    **settings: Any,
) -> ValuationBoard:
    """Rank a contribution measure against the built-in ones, and write ``out/leaderboard``.

    ::

        scopefl.study.run_valuation_bench(contribution=my_measure)

    Args:
        overrides: ``KEY=VALUE`` for ``contribution`` and its options, and for ``name``,
            ``dataset.path``, ``out`` and ``executor.workers``.
        replay: runs the built-in measures again in place of their shipped rows. If the data is not
            the original Fashion-MNIST, the coalitions are retrained on it too.
        worlds: the only worlds to run and show.
        methods: the only built-in measures to show or replay.
        settings: the same as ``overrides``, as Python values.

    Returns:
        Every measure's scores in every game.
    """
    names = [each.partition("=")[2] for each in overrides if each.startswith("name=")]
    name = settings.pop("name", names[-1] if names else None)
    config, has_measure = _parse([o for o in overrides if not o.startswith("name=")], settings)
    games, shown = _games(worlds), _chosen("measure", methods, MEASURES)
    if name and not has_measure:
        raise InputError(f"name={name} names no measure; give one, as in contribution=my.py:f")
    newcomer = str(name or f"{config.contribution.name} (yours)") if has_measure else None
    if newcomer and (newcomer in MEASURES or newcomer.startswith("(")):
        raise InputError(f"the leaderboard keeps the name {newcomer}; choose another name=")
    measures = [_load(config, newcomer)] if newcomer else []
    measures += [_built_in(each) for each in shown if replay]
    folder = (config.out or Path("runs", "bench-valuation").absolute()) / "leaderboard"
    folder.mkdir(parents=True, exist_ok=True)

    truths = {game: truth for game, truth in read_truth().items() if game in games}
    rows = [row for row in read_rows() if row.game in games and row.measure in shown and not replay]
    jobs = [(game, truths[game], measures, replay) for game in games if measures]
    for truth, new_rows in _run_games(jobs, config):
        truths[truth.game] = truth
        rows += new_rows
    runs = score_table(rows, (truths[game] for game in games))
    note(f"The leaderboard is {write_leaderboard(runs, newcomer, folder)}")
    return ValuationBoard(runs, newcomer)


def update_shipped(
    overrides: Sequence[str], worlds: Sequence[str] | None, methods: Sequence[str] | None
) -> None:
    """Compute the ground truth and the rows that the package lacks, or all rows of ``methods``.

    The files are written after each game, so that little is lost if this is stopped.
    """
    config, has_measure = _parse(overrides, {})
    if has_measure:
        raise InputError("--update takes no contribution; add a measure to MEASURES in trials.py")
    truths, rows = read_truth(), {(row.game, row.measure): row for row in read_rows()}
    jobs: list[_Job] = []
    for game in _games(worlds):
        names = _chosen("measure", methods, MEASURES)
        lacking = [name for name in names if methods or (game, name) not in rows]
        if lacking or game not in truths:
            jobs.append((game, truths.get(game), [_built_in(name) for name in lacking], False))
    order = [(game, name) for game in _games(None) for name in MEASURES]
    for truth, new_rows in _run_games(jobs, config):
        truths[truth.game] = truth
        rows |= {(row.game, row.measure): row for row in new_rows}
        write_jsonl(TRUTH_FILE, (truths[game] for game in _games(None) if game in truths))
        write_jsonl(ROWS_FILE, (rows[key] for key in order if key in rows))


def _parse(overrides: Sequence[str], settings: Mapping[str, Any]) -> tuple[Config, bool]:
    """Return the config of a game with the user's keys, and whether those choose a measure."""
    keys = [*(each.partition("=")[0].lstrip("+~") for each in overrides), *settings]
    for key in keys:
        if key not in PLACES and key.partition(".")[0] != "contribution":
            raise InputError(
                f"the valuation track takes no {key}, as its ground truth holds for its own games "
                f"alone. It takes contribution, that measure's options, name, {', '.join(PLACES)}"
            )
    config = new_config(overrides, BASE | dict(settings))
    return config, any(key not in PLACES for key in keys)


def _chosen(kind: str, names: Sequence[str] | None, known: Mapping[str, Any]) -> list[str]:
    for name in names or ():
        if name not in known:
            raise InputError(
                f"the valuation track has no {kind} {name!r}; it has {', '.join(known)}"
            )
    return list(dict.fromkeys(names or known))


def _games(worlds: Sequence[str] | None) -> list[Game]:
    return [Game(world, seed) for world in _chosen("world", worlds, SETTINGS) for seed in SEEDS]


def _load(config: Config, name: str) -> Method:
    check_installed(config)
    measure = load_method("contribution", config)
    if measure.traits.idle:
        raise InputError("give a measure that values the clients, as in contribution=my.py:f")
    return replace(measure, name=name)


def _built_in(name: str) -> Method:
    return _load(new_config((), BASE | MEASURES[name]), name)


def _run_games(jobs: Sequence[_Job], config: Config) -> Iterator[tuple[Truth, list[Row]]]:
    """Run games on all cores, and yield the ground truth and the rows of each."""
    if not jobs:
        return
    given = {"dataset.path": config.dataset.path}
    jobs[0][0].setup(given)  # Here, so that the data is downloaded only once.
    results = run_in_parallel(partial(_run_checked, given), jobs, config.executor.workers)
    for number, (truth, rows) in enumerate(results, start=1):
        note(f"[{number}/{len(jobs)}] {truth.setting}, seed {truth.seed}")
        yield truth, rows


def _run_checked(
    given: Mapping[str, Any],
    game: Game,
    truth: Truth | None,
    measures: Sequence[Method],
    may_retrain: bool,
) -> tuple[Truth, list[Row]]:
    """Run measures in a game, and check that its ground truth holds for this data and machine."""
    with redirected(lambda _: None):  # The command has said what the data is.
        setup = game.setup(given)
    if truth is None or (may_retrain and truth.data != setup.data.fingerprint()):
        note("Retraining every coalition, as no ground truth ships for this data")
        truth = retrain_game(game, setup)
    if truth.data != setup.data.fingerprint():
        raise InputError(
            "this data is not that of the shipped ground truth. Give dataset.path the original "
            "Fashion-MNIST, or add --replay to retrain every coalition on yours"
        )
    rows, accuracy = run_game(game, setup, measures)
    if abs(accuracy - truth.accuracy(CLIENTS)) > DRIFT:
        warn(
            f"in {game.setting} with seed {game.seed}, all clients reach {accuracy:.1%} here, "
            f"and {truth.accuracy(CLIENTS):.1%} in the ground truth. That is more than rounding"
        )
    return truth, rows
