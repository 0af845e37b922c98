"""Running measures in a game, as it is and with changes that test their fairness and stability.

The measures ride along as ``also_measure`` does, so the training is FedAvg whatever they say.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from scopefl.contribution import or_shapley_values
from scopefl.economy import money
from scopefl.methods.behaviours.free_riders import free_riders
from scopefl.methods.measures.interface import Group
from scopefl.methods.traits import Method
from scopefl.models.metrics import accuracy
from scopefl.models.weights import added
from scopefl.study.bench.tracks import read_jsonl
from scopefl.study.bench.valuation.games import (
    CLIENTS,
    ROUNDS,
    SETTINGS,
    Federation,
    Game,
    held_examples,
    reshuffled,
    with_clients,
)
from scopefl.system.seeding import stream
from scopefl.training.jobs import Setup

ROWS_FILE = Path(__file__).with_name("rows.jsonl")

MEASURES: dict[str, dict[str, Any]] = {
    "shapley": {"contribution": "shapley"},
    "shapley (loss)": {"contribution": "shapley", "contribution.utility": "loss"},
    "or_shapley_values": {"contribution": f"{__name__}:across_rounds"},
    "gtg_shapley": {"contribution": "gtg_shapley"},
    "shapiq": {"contribution": "shapiq"},
    "banzhaf": {"contribution": "banzhaf"},
    "leave_one_out": {"contribution": "leave_one_out"},
    "influence": {"contribution": "influence"},
    "learning_quality": {"contribution": "learning_quality"},
    "cgsv": {"contribution": "cgsv"},
    "evidence": {"contribution": "evidence"},
    "size": {"contribution": f"{__name__}:size"},
    "equal": {"contribution": f"{__name__}:equal"},
    "random": {"contribution": f"{__name__}:random"},
}
"""The settings of each measure that ships: the built-in ones, the paper's, and simple rivals."""


@dataclass(frozen=True)
class Row:
    """What one measure said in one game.

    Attributes:
        values: by trial, each client's value, summed over the rounds.
        pay: each client's share of the pay in the plain trial, by a run's usual scores.
        coalitions: how many it evaluated in all rounds of the plain trial.
        seconds: the processor time that it took there, if this game was timed.
        training_seconds: that of the game without any measure, on the same machine.
    """

    setting: str
    seed: int
    measure: str
    values: dict[str, list[float]]
    pay: list[float] | None = None
    coalitions: int | None = None
    seconds: float | None = None
    training_seconds: float | None = None

    @property
    def game(self) -> Game:
        """The game that it is from."""
        return Game(self.setting, self.seed)


def read_rows() -> list[Row]:
    """Read the shipped rows."""
    return read_jsonl(ROWS_FILE, Row)


class Roles(NamedTuple):
    """Who does what in a game's trials, drawn at random.

    Attributes:
        subject: the client that gets a twin, copies its data, or splits into two.
        twin: the client that becomes that twin.
        empty: the client that sends zeros meanwhile.
        servers: the clients at each of two servers.
        other_servers: the same after a change in which each keeps one of its three companions.
    """

    subject: int
    twin: int
    empty: int
    servers: list[list[int]]
    other_servers: list[list[int]]

    @classmethod
    def of(cls, game: Game) -> "Roles":
        """Draw the roles of a game."""
        order = stream(game.seed, f"roles in {game.setting}").permutation(CLIENTS).tolist()
        servers = [sorted(order[:4]), sorted(order[4:])]
        return cls(order[0], order[1], order[2], servers, [sorted(order[::2]), sorted(order[1::2])])


class Trial(NamedTuple):
    """One training of a game's clients, or of changed ones. ``originals`` is by twin."""

    setup: Setup
    groups: Sequence[Sequence[int]] = (CLIENTS,)
    originals: Mapping[int, int] | None = None


def trials_of(game: Game, setup: Setup) -> dict[str, Trial]:
    """Return the trials of a game by name. Copying and splitting happen at a server of four."""
    roles, held = Roles.of(game), held_examples(setup)
    subject, (inputs, labels) = roles.subject, held[roles.subject]

    def changed(changes: Mapping[int, Any]) -> Setup:
        return with_clients(setup, list((dict(enumerate(held)) | dict(changes)).values()))

    plain, twins = changed({}), changed({roles.twin: held[subject]})
    behaviours = list(twins.behaviours)
    behaviours[roles.empty] = Method("free_riders", free_riders, {})
    copied = changed({subject: (torch.cat([inputs, inputs]), labels.repeat(2))})
    halves = {subject: (inputs[::2], labels[::2]), len(held): (inputs[1::2], labels[1::2])}
    other_validation = replace(setup.data, validation=setup.data.test[: len(setup.data.validation)])
    return {
        "plain": Trial(plain),
        "twins": Trial(
            replace(twins, behaviours=tuple(behaviours)), originals={roles.twin: subject}
        ),
        "validation": Trial(replace(plain, data=other_validation)),
        "seed": Trial(reshuffled(setup)),
        "servers": Trial(plain, roles.servers),
        "other servers": Trial(plain, roles.other_servers),
        "copy": Trial(copied, roles.servers),
        "split": Trial(changed(halves), [[*roles.servers[0], len(held)], roles.servers[1]]),
    }


class Outcome(NamedTuple):
    """A trial's final test accuracy, and by measure its values (rounds x clients) and its count."""

    accuracy: float
    values: dict[str, NDArray[np.float64]]
    coalitions: dict[str, int]


def run_trial(trial: Trial, measures: Sequence[Method]) -> Outcome:
    """Train once, and have every measure value each round's updates."""
    federation = Federation(replace(trial.setup, further_measures=tuple(measures)), trial.originals)
    clients = range(len(trial.setup.shares))
    rounds = [(collected.work, model) for collected, model in federation.rounds(trial.groups)]
    values, coalitions = {}, {}
    for name in (measure.name for measure in measures):
        by_round = [_complete(work.further_values[name], clients) for work, _ in rounds]
        values[name] = np.array([each for each in by_round if each]).reshape(-1, len(clients))
        coalitions[name] = sum(work.further_coalitions[name] for work, _ in rounds)
    return Outcome(federation.accuracy(rounds[-1][1]), values, coalitions)


def _complete(values: Mapping[int, float], clients: range) -> list[float]:
    """Return a value for every client, or none for a round that the measure did not value.

    A client that it rejected gets 0, or the round's lowest value if that is below 0.
    """
    finite = {client: value for client, value in values.items() if math.isfinite(value)}
    lowest = min([0, *finite.values()])
    return [finite.get(client, lowest) for client in clients] if finite else []


def run_game(game: Game, setup: Setup, measures: Sequence[Method]) -> tuple[list[Row], float]:
    """Run all the trials of a game.

    Returns:
        A row for each measure, and the test accuracy of all eight clients together.
    """
    trials = trials_of(game, setup)
    outcomes = {name: run_trial(trial, measures) for name, trial in trials.items()}
    plain, rows = outcomes["plain"], []
    for name in (measure.name for measure in measures):
        values = {
            trial: _rounded(each.values[name].sum(axis=0)) for trial, each in outcomes.items()
        }
        pay = _rounded(pay_shares(plain.values[name]))
        rows.append(Row(*game, name, values, pay, plain.coalitions[name]))
    # To be timed, a measure runs alone. One game of each setting and of each seed is enough.
    if game.seed == list(SETTINGS).index(game.setting):
        started = time.process_time()
        run_trial(trials["plain"], ())
        training = round(time.process_time() - started, 3)
        rows = [
            replace(row, seconds=_seconds(trials["plain"], measure), training_seconds=training)
            for row, measure in zip(rows, measures, strict=True)
        ]
    return rows, plain.accuracy


def pay_shares(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each client's share of all pay, if each round pays in proportion to min-max scores."""
    shares = [np.full(len(CLIENTS), 1 / len(CLIENTS))] if not len(values) else []
    for of_round in values:
        scores = money.round_scores(dict(enumerate(map(money.to_fixed, of_round))))
        shares.append(np.array(list(scores.values())) / sum(scores.values()))
    mean: NDArray[np.float64] = np.mean(shares, axis=0)
    return mean


@dataclass(frozen=True)
class _TimedMeasure(Method):
    """A measure that records the processor time of each call, those of its review included."""

    seconds: list[float] = field(default_factory=list)

    def _call(self, function: Callable[..., Any], /, *arguments: object, **options: object) -> Any:
        started = time.process_time()
        result = super()._call(function, *arguments, **options)
        self.seconds.append(time.process_time() - started)
        return result


def _seconds(trial: Trial, measure: Method) -> float:
    timed = _TimedMeasure(**vars(measure))
    run_trial(trial, [timed])
    return round(sum(timed.seconds), 3)


def _rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def across_rounds(group: Group) -> dict[int, float] | dict[int, None]:
    """Sum the updates, and value the whole training after the last round, as the paper does."""
    memory, clients = group.memory, group.clients
    memory.setdefault("initial", group._start)
    # The reconstruction is linear, so each client's sum stands for all of its updates.
    totals = memory.get("totals", {})
    memory["totals"] = {c: added(totals.get(c, {}), group.updates[c]) for c in clients}
    if group.round < ROUNDS:
        return dict.fromkeys(clients)
    # These models are not the round's, so the group does not count them by itself.
    for members in range(len(clients) + 1):
        group._tally.coalitions.update(map(frozenset, combinations(clients, members)))
    return or_shapley_values(
        memory["initial"],
        [memory["totals"]],
        group.sizes,
        lambda weights: accuracy(group._predict(weights), group.labels),
    )


def size(group: Group) -> dict[int, int]:
    """Value each client by its number of examples."""
    return dict(group.sizes)


def equal(group: Group) -> dict[int, float]:
    """Value all clients alike."""
    return dict.fromkeys(group.clients, 1.0)


def random(group: Group) -> dict[int, float]:
    """Draw each client's value from 0 to 1."""
    rng = np.random.default_rng(group.seed)
    return {client: rng.random() for client in group.clients}
