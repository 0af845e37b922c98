from collections import Counter
from pathlib import Path

import hydra
import pytest

import scopefl
from scopefl import InputError
from scopefl.api.arguments import new_config
from scopefl.matching import Market, ttc
from tests.small import play, world


def test_overrides_dotted_keywords_and_dicts_agree():
    typed = new_config(
        ["dataset=mnist", "dataset.train_size=99", "capacity=[1,2]", "servers=2"], {}
    )
    for dataset in (
        {"dataset": "mnist", "dataset.train_size": 99},
        {"dataset": {"name": "mnist", "train_size": 99}},
    ):
        assert new_config([], {"capacity": (1, 2), "servers": 2, **dataset}) == typed


def test_datasets_and_mechanisms_bring_their_defaults_and_yield_to_overrides():
    config = new_config(["contribution=shapley", "dataset=cifar10", "mechanism=ias"], {})
    assert (config.rounds, config.model, config.training.optimizer) == (40, "deep_cnn", "sgd")
    assert config.contribution.name == "shapley"


@pytest.mark.parametrize("name", ["my runs/été (1), final", "2024", "it's", "a=b"])
def test_paths_need_no_quoting(name):
    assert new_config([f"out={name}"], {}).out == Path(name).absolute()


def test_works_inside_a_users_own_hydra_application():
    with hydra.initialize(version_base="1.3"):
        assert new_config([], {}).clients == 50
        assert hydra.compose(overrides=["+mine=1"]) == {"mine": 1}


@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": ["ttc", "da"]},
        {"mechanism": [ttc, ttc]},
        {"aggregation": ("size", "median")},
        {"dataset": ["digits", "mnist"]},
        {"model": ["small_cnn", "deep_cnn"]},
        {"seed": [0, 1]},
    ],
)
def test_a_list_is_refused_where_one_belongs(settings):
    with pytest.raises(InputError, match=f"a run has one {next(iter(settings))}, not a list"):
        new_config([], settings)


def test_a_list_of_scenarios_shares_the_fraction():
    def shy(turn):
        return None

    settings = {"clients": 12, "scenario.fraction": 0.5}
    mixed = world(scenario=["label_flip", "free_riders", shy], **settings).setup.behaviours
    names = Counter(behaviour.name for behaviour in mixed)
    assert names == {"honest": 6, "label_flip": 2, "free_riders": 2, "shy": 2}


def test_a_list_of_scenarios_keeps_the_options_of_each():
    typed = new_config(["scenario=[noisy_data,strategic]", "scenario.noise=0.25"], {})
    alone = new_config(["scenario=strategic"], {})
    assert typed == new_config(
        [], {"scenario": ["noisy_data", "strategic"], "scenario.noise": 0.25}
    )
    assert (typed.scenario.noise, typed.scenario.ask_factor) == (0.25, alone.scenario.ask_factor)
    assert typed.scenario.name == "noisy_data+strategic"


def test_an_unknown_keyword_is_named():
    with pytest.raises(InputError, match=r"unknown key 'round'\. Did you mean 'rounds'"):
        scopefl.run(round=3)


@pytest.mark.parametrize(
    ("mechanism", "text"),
    [
        (lambda market: dict.fromkeys(market.clients, 0), "infeasible"),
        (lambda market: None, "must return a Matching"),
        (lambda market: ttc(Market({"a": ["x"]}, {"x": ["a"]}, 1)), "another market"),
    ],
)
def test_a_mechanisms_result_is_checked_and_the_folder_stays_free(tmp_path, mechanism, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, mechanism=mechanism, out=tmp_path)
    assert play(tmp_path, out=tmp_path, rounds=1).status == "finished"


def test_a_mechanism_may_seat_no_one(tmp_path):
    assert play(tmp_path, mechanism=lambda market: {}).rounds.matched.tolist() == [0, 0, 0]


def test_whole_epochs_are_stored_as_whole_numbers():
    given = ["2", "2.0", "0.5"]
    found = [new_config([f"training.epochs={each}"], {}).training for each in given]
    assert [repr(each.model_dump()["epochs"]) for each in found] == ["2", "2", "0.5"]
    with pytest.raises(InputError, match=r"training\.epochs=0: it should be greater than 0"):
        new_config(["training.epochs=0"], {})
