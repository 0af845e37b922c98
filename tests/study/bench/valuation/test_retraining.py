"""The shipped ground truth is what real runs give."""

from itertools import product

import numpy as np
import pytest

from scopefl.study.bench.valuation.games import (
    BASE,
    CLIENTS,
    SEEDS,
    SETTINGS,
    Federation,
    Game,
    reshuffled,
)
from scopefl.study.bench.valuation.ranking import DRIFT
from scopefl.study.bench.valuation.retraining import read_truth, retrain_coalitions
from tests.small import play, slow, world

TRUTHS = read_truth()


def only(coalition):
    return lambda market: {client: 0 if client in coalition else None for client in market.clients}


def members(number):
    return [client for client in CLIENTS if number >> client & 1]


def test_every_game_ships_all_its_coalitions():
    assert list(TRUTHS) == list(product(SETTINGS, SEEDS))
    for truth in TRUTHS.values():
        assert len(truth.correct) == len(truth.reshuffled) == 256
        assert truth.correct[0] == truth.reshuffled[0]
        assert truth.correct != truth.reshuffled
        assert sum(truth.values()) == pytest.approx(truth.accuracy(CLIENTS) - truth.accuracy(()))


def test_retraining_side_by_side_equals_a_run_of_each_coalition(tmp_path):
    keys = BASE | SETTINGS["label noise"] | {"scenario.rate": [0, 0.3, 0.6]}
    keys |= {"dataset": "digits", "dataset.train_size": 195, "dataset.test_size": 300}
    keys |= {"dataset.validation_size": 50, "clients": 3, "capacity": 3}
    keys |= {"partition": "sizes", "partition.shares": [33, 62, 100]}
    correct = retrain_coalitions(world(**keys).setup)
    for number in range(1, 8):
        run = play(tmp_path, **keys | {"mechanism": only(members(number)), "contribution": "none"})
        assert correct[number] == pytest.approx(300 * run.rounds.accuracy.iloc[-1], abs=1.01)


@pytest.mark.parametrize(("place", "setting"), list(enumerate(SETTINGS)))
def test_shipped_entries_equal_real_runs(tmp_path, real_fashion_mnist, place, setting):
    game, given = Game(setting, SEEDS[place]), {"dataset.path": real_fashion_mnist}
    truth, number = TRUTHS[game], int(np.random.default_rng(place).integers(1, 256))
    chosen = {"mechanism": only(members(number)), "contribution": "none", "training.epochs": 1}
    run = play(tmp_path, **game.keys() | given | chosen)
    assert run.info["data"]["fingerprint"] == truth.data
    assert run.rounds.accuracy.iloc[-1] == pytest.approx(truth.accuracy(members(number)), abs=DRIFT)

    federation = Federation(reshuffled(game.setup(given)))
    *_, (_, model) = federation.rounds([members(number)])
    assert federation.accuracy(model) == pytest.approx(truth.reshuffled[number] / 4000, abs=DRIFT)


@slow
def test_a_whole_game_gives_its_shipped_values(real_fashion_mnist):
    game = Game("label noise", 0)
    correct = retrain_coalitions(game.setup({"dataset.path": real_fashion_mnist}))
    assert np.abs(np.subtract(correct, TRUTHS[game].correct)).mean() / 4000 < DRIFT / 10
