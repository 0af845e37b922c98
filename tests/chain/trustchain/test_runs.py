import re

import pytest
from eth_account import Account

import scopefl
from scopefl.chain import ChainError, standings
from scopefl.chain.trustchain.ledger import Seat
from scopefl.cli.verify import main
from scopefl.config.choices import choices
from tests.chain.trustchain.ledgers import changed, rewrite
from tests.small import assert_same_run, play, slow

QUICK = {"contribution": "influence", "model": "mlp", "rounds": 3}


def ledger(run):
    return run.folder / "ledger.jsonl"


SELECTORS = sorted(choices("mechanism"))
KEEPS = "devices=lognormal quorum=2 late=keep"
BUSY = "availability.offline=0.2 scenario=dropouts positions=random positions.speed=5"


@pytest.mark.parametrize(
    "words",
    [
        "mechanism=ias scenario=strategic availability.offline=0.3 devices=lognormal quorum=3",
        f"mechanism=auction reach=2 {KEEPS}",
        "mechanism=oort reach=2",
        *(pytest.param(f"mechanism={name} {BUSY} {KEEPS}", marks=slow) for name in SELECTORS),
    ],
)
def test_a_run_equals_one_without_a_chain_and_verifies(tmp_path, capsys, words):
    is_matched_again = bool(re.match(r"mechanism=(ttc|da|ias|auction|maaim|coverage)", words))
    quick = QUICK | ({"contribution": "evidence"} if re.search("coverage|evidence", words) else {})
    if "hics" in words:
        quick["contribution"] = "output_bias"
    if re.search("proportional_share|rrafl", words):
        quick["economy.budget"] = 240
    run = play(tmp_path, *words.split(), chain="trustchain", **quick)
    assert_same_run(run, play(tmp_path, *words.split(), **quick))
    assert main([str(run.folder)]) == 0
    assert ("not matched again" not in capsys.readouterr().out) == is_matched_again

    delivered, found = run.clients[run.clients.status == "delivered"], standings(run.folder)
    for side, count in (("client", 8), ("server", 3)):
        expected = [(delivered[side] == member).sum() for member in range(count)]
        assert [found[f"{side} {member}"] for member in range(count)] == expected


@slow
def test_a_run_killed_at_any_byte_of_a_round_goes_on_to_the_same_ledger(tmp_path):
    whole = ledger(play(tmp_path, chain="trustchain", **QUICK | {"rounds": 2})).read_bytes()
    for lost in (0, 1, 2000):
        begun = play(tmp_path, chain="trustchain", **QUICK | {"rounds": 1})
        ledger(begun).write_bytes(whole[: len(whole) - lost])
        assert ledger(scopefl.resume(begun.folder, rounds=2)).read_bytes() == whole
    ledger(begun).write_bytes(whole[:-2000])
    with pytest.raises(ChainError, match=r"has finished 2 rounds, and .* holds 1"):
        scopefl.resume(begun.folder, rounds=3)


def test_a_kept_seat_resumes_and_is_paid_what_was_promised(tmp_path):
    keys = [*KEEPS.split(), "chain=trustchain"]
    whole, half = (play(tmp_path, *keys, **QUICK | {"rounds": rounds}) for rounds in (3, 1))
    assert ledger(scopefl.resume(half.folder, rounds=3)).read_bytes() == ledger(whole).read_bytes()
    assert whole.clients.query("staleness > 0").reward.sum() > 0

    def pay_more(block):
        is_paid = isinstance(block.record, Seat) and block.round == 2 and block.record.pay
        return changed(block.record, pay=block.record.pay + 1) if is_paid else block.record

    rewrite(whole.folder, pay_more)
    with pytest.raises(ChainError, match=r"round 2: client \d and server \d signed"):
        standings(whole.folder)


def test_a_secret_key_signs_the_run_and_alone_can_continue_it(tmp_path, monkeypatch, capsys):
    settings = QUICK | {"chain": "trustchain", "chain.key_env": "TOP_KEY", "rounds": 1}
    with pytest.raises(scopefl.InputError, match="TOP_KEY is not set"):
        play(tmp_path, **settings)
    assert not list(tmp_path.iterdir())

    account = Account.create()
    monkeypatch.setenv("TOP_KEY", account.key.hex())
    run = scopefl.resume(play(tmp_path, **settings).folder, rounds=2)
    assert main([str(run.folder)]) == 0
    assert f"Signed by {account.address}" in capsys.readouterr().out
    assert not any(account.key.hex().encode() in f.read_bytes() for f in run.folder.iterdir())
    monkeypatch.setenv("TOP_KEY", Account.create().key.hex())
    with pytest.raises(scopefl.InputError, match="another key"):
        scopefl.resume(run.folder, rounds=3)
