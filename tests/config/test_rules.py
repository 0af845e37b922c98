"""No setting is dropped without a word."""

import pytest

from scopefl import InputError
from scopefl.config.arguments import new_config
from scopefl.config.choices import GROUPS, choices
from scopefl.config.loading import load_methods
from tests.small import SMALL, play

OFF_CHAIN = ["random", "oort", "maaim", "my.py:select"]


@pytest.mark.parametrize("mechanism", OFF_CHAIN)
@pytest.mark.parametrize(
    "asked", ["chain.sealed=true", "chain=rpc", "chain=amoy", "chain=embedded"]
)
def test_a_ledger_that_no_contract_would_write_is_refused(mechanism, asked):
    with pytest.raises(InputError, match="there would be no ledger"):
        new_config([f"mechanism={mechanism}", asked], {})


@pytest.mark.parametrize("mechanism", OFF_CHAIN)
@pytest.mark.parametrize("chain", [[], ["chain=none"], ["chain=trustchain"]])
def test_such_a_mechanism_runs_if_no_contract_is_asked_for(mechanism, chain):
    assert not new_config([f"mechanism={mechanism}", *chain], {}).on_chain


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ("chain=none chain.sealed=true", "only a contract takes sealed bids"),
        ("chain=trustchain chain.sealed=true", "only a contract takes sealed bids"),
        ("chain.url=http://127.0.0.1:1", "is for chain=rpc"),
        ("executor.address=tcp://127.0.0.1:1", "is for executor=dask"),
        ("finetune.rank=4", "is for finetune=lora"),
        ("devices.sigma=1", "is for devices=lognormal"),
        ("positions.speed=3", "needs positions"),
        ("privacy.noise=1", "needs privacy.clip"),
        ("privacy.clip=1 privacy.noise=1e200", "too large"),
        ("stop.seconds=9 chain=rpc", "needs rounds= too"),
        ("stop.seconds=9 training.schedule=cosine", "needs rounds= too"),
        ("mechanism=ttc mechanism.share=0.5", "ttc takes no option of that name"),
    ],
)
def test_a_setting_that_would_have_no_effect_is_refused(settings, text):
    with pytest.raises(InputError, match=text):
        load_methods(new_config(settings.split(), {}))


@pytest.mark.parametrize("choice", ["seed=0", "dataset=cifar10"])
def test_a_time_limit_lifts_only_the_rounds_that_the_user_did_not_set(choice):
    assert new_config([choice, "stop.seconds=9"], {}).is_open_ended
    assert new_config([choice, "stop.seconds=9", "rounds=15"], {}).rounds == 15
    assert new_config([choice], {"stop": {"seconds": 9}, "rounds": 15}).rounds == 15


def test_a_run_lasts_until_its_time_is_up(tmp_path, monkeypatch):
    monkeypatch.delitem(SMALL, "rounds")
    quick = {"mechanism": "random", "model": "mlp", "dataset.train_size": 80}
    usual = play(tmp_path, **quick).rounds
    limit = 1.2 * usual.clock_seconds.iloc[-1]
    run = play(tmp_path, **quick, stop={"seconds": float(limit)})
    assert len(run.rounds) > len(usual)
    assert run.rounds.clock_seconds.iloc[-2] < limit <= run.rounds.clock_seconds.iloc[-1]


@pytest.mark.parametrize("group", [group for group in GROUPS if group != "finetune"])
def test_each_shipped_choice_passes_the_rules(group):
    for name in choices(group):
        assert new_config([f"{group}={name}"], {}).seed == 0
