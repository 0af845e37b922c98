from collections import Counter
from pathlib import Path

import hydra
import pytest

import scopefl
from scopefl import InputError
from scopefl.config.arguments import new_config
from scopefl.config.compose import Loader
from scopefl.config.loading import load_methods
from scopefl.config.overrides import normalise, parse
from scopefl.config.settings import identity, public_settings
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
        {"aggregation": ("fedavg", "median")},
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


def test_numbers_are_compared_by_value():
    configs = [new_config([f"training.epochs={each}"], {}) for each in ("2", "2.0", "0.5")]
    whole, dotted, half = (identity(public_settings(config)) for config in configs)
    assert whole == dotted != half
    with pytest.raises(InputError, match=r"training\.epochs=0: it should be greater than 0"):
        new_config(["training.epochs=0"], {})


OWN = """
from __future__ import annotations
from typing import TYPE_CHECKING
from pydantic import PositiveInt
if TYPE_CHECKING:
    from scopefl import Context

def pick(market, context: Context, count: PositiveInt = 1, odd: Context = None):
    return context.seat(market, range(count))
"""


def test_options_are_checked_under_postponed_annotations(tmp_path, messages):
    (tmp_path / "my.py").write_text(OWN)
    own = f"mechanism={tmp_path}/my.py:pick"
    with pytest.raises(InputError, match=r"mechanism\.count=0: it should be greater than 0"):
        load_methods(new_config([own, "+mechanism.count=0"], {}))
    methods = load_methods(new_config([own, "+mechanism.count=2.0", "+mechanism.odd=1"], {}))
    assert "mechanism.odd is not checked" in messages[0]
    assert repr(methods.selector.options) == "{'count': 2, 'odd': 1}"


@pytest.mark.parametrize("listed", ["my.py:f,oort", "oort,my.py:f", "my.py:f,my.py:g", "a,b.py:f"])
def test_a_sweep_lists_ones_own_functions_beside_names(tmp_path, monkeypatch, listed):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.py").touch()
    (override,) = normalise([f"mechanism={listed}"], sweep=True)
    assert [parse(text).value() for text in Loader().values(override)] == listed.split(",")


@pytest.mark.parametrize("name", ["R&D", "Größe", "cost (net)", "a=b", "#1", "x; y"])
def test_a_name_needs_no_quotes(name):
    config = new_config(
        ["dataset=custom", f"dataset.label={name}", f"dataset.ignore=[{name},id]"], {}
    )
    assert (config.dataset.label, config.dataset.ignore) == (name, [name, "id"])


@pytest.mark.parametrize("key", ["rounds", "capacity", "edge_rounds", "training.batch_size"])
def test_a_huge_count_is_refused_at_once(key):
    with pytest.raises(InputError, match=f"{key}=1000.*less than"):
        new_config([f"{key}={10**30}"], {})


@pytest.mark.parametrize("key", ["training.clip", "reach", "mechanism.share"])
def test_true_does_not_pass_for_one(key):
    with pytest.raises(InputError, match=f"^{key}=True: it should be a number"):
        load_methods(new_config(["mechanism=fastest", f"{key}=true"], {}))


def test_what_is_no_value_is_named_without_the_parsers_words():
    with pytest.raises(InputError, match="value of capacity: it is no value, list or sweep"):
        new_config(["capacity=[1,2"], {})
