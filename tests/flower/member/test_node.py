"""What a member does with a coordinator that it need not trust."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from scopefl import matching
from scopefl.errors import InputError
from scopefl.flower import messages as m
from scopefl.flower.member.ledger import MissingLinesError
from scopefl.flower.member.node import MemberNode
from scopefl.flower.messages import sign_message
from scopefl.flower.setup.party import open_party, read_key
from tests.flower.network import Network, deal, opened, slow


@pytest.fixture
def ask(parties, played):
    """Put a question of the played run to a fresh member, with any of its parts changed."""
    nodes = {}

    def ask(
        member, kind, number=None, *, to=None, ledger=None, key=None, node=1, after="", **changes
    ):
        asked = next(each for each in played.asked if each.is_a(kind, number, member))
        to = member if to is None else to
        if to not in nodes:
            nodes[to] = MemberNode(open_party(parties / played.home(to).name, []), None)
        question = m.encode(replace(asked.question, **changes))
        envelope = m.Envelope(node, ledger or asked.ledger, question, after)
        sent = sign_message(played.party.plan, key or played.party.key, envelope)
        return opened(nodes[to].answer(sent, 1))

    return ask


def ledger_at(played, kind, number):
    return next(each.ledger for each in played.asked if each.is_a(kind, number))


def test_it_hears_only_the_coordinator_and_only_on_its_own_node(ask, played):
    assert isinstance(ask(0, m.Quote, 1), m.Prices)
    with pytest.raises(m.RefusedError, match="not this coordinator's"):
        ask(0, m.Quote, 1, key=read_key(played.home(1)))
    with pytest.raises(m.RefusedError, match="another node"):
        ask(0, m.Greet, node=2)


def test_it_trains_only_for_a_seat_that_the_ledger_shows(ask, played):
    assert "not at that step" in ask(0, m.Train, 1, ledger=ledger_at(played, m.Quote, 1)).reason
    assert "no such seat" in ask(0, m.Train, 1, to=1).reason
    assert "no edge round 2" in ask(0, m.Train, 1, edge_round=2).reason
    assert isinstance(ask(0, m.Train, 1), m.TurnResult)


def test_it_signs_no_withdrawal_in_the_middle_of_a_round(ask, played):
    assert "not settled" in ask(4, m.Withdraw, ledger=ledger_at(played, m.Train, 1)).reason


def test_it_takes_no_edited_ledger_and_no_other_history(ask, played):
    ledger = ledger_at(played, m.Quote, 2)
    edited = ledger.replace(b'"step": "settle", "block": ', b'"step": "settle", "block": 1')
    assert "seal does not match" in ask(0, m.Quote, 2, ledger=edited).reason
    assert isinstance(ask(0, m.Quote, 2), m.Prices)
    assert "does not continue" in ask(0, m.Quote, 1).reason
    assert isinstance(ask(0, m.Quote, 2), m.Prices)


def test_new_lines_are_checked_and_only_good_ones_are_kept(ask, played, parties):
    first, second = (ledger_at(played, m.Quote, number) for number in (1, 2))
    seal, news = json.loads(first.splitlines()[-1])["seal"], second.removeprefix(first)
    with pytest.raises(MissingLinesError):
        ask(0, m.Quote, 2, ledger=news, after=seal)
    assert isinstance(ask(0, m.Quote, 1), m.Prices)
    edited = news.replace(b'"step": "settle", "block": ', b'"step": "settle", "block": 1')
    assert "seal does not match" in ask(0, m.Quote, 2, ledger=edited, after=seal).reason
    assert "cut short" in ask(0, m.Quote, 2, ledger=news[:-1], after=seal).reason
    assert (parties / "client-0/ledger.jsonl").read_bytes() == first
    assert isinstance(ask(0, m.Quote, 2, ledger=news, after=seal), m.Prices)
    assert (parties / "client-0/ledger.jsonl").read_bytes() == second


def test_it_takes_no_contract_of_other_terms_or_members(ask, simulated):
    ledger = (simulated.folder / "ledger.jsonl").read_bytes()
    assert "gives client 0 another account" in ask(0, m.Quote, 1, ledger=ledger).reason
    archived = (Path(__file__).parents[2] / "chain/archive/ledger.jsonl").read_bytes()
    assert "not those of the plan" in ask(0, m.Quote, 1, ledger=archived).reason


def test_it_matches_the_bids_for_itself(ask, monkeypatch):
    def nobody(market):
        return matching.Matching.from_dict(market, {})

    monkeypatch.setattr(matching, "ttc", nobody)
    assert "does not follow from the bids" in ask(0, m.Train, 1).reason


def test_it_ranks_by_no_quote_that_its_sender_did_not_sign(ask, played):
    signed_messages = next(
        each for each in played.asked if each.is_a(m.Rank, 1)
    ).question.signed_messages
    forged = signed_messages | {4: signed_messages[5]}
    assert "member 4's quotes do not count" in ask(0, m.Rank, 1, signed_messages=forged).reason


@slow
def test_its_own_quotes_set_its_price(tmp_path):
    network = Network(deal(tmp_path, "rounds=1"))
    network.start(0, quotes=[7])
    network.start(4, quotes=[1, 2, 3, 4])
    network.start(5, quotes=[1, 2, 3, 4])
    clients = network.play().clients
    assert list(clients.offer) == [1, 2, 3, 4]
    assert (clients.ask[0], clients.reward[0]) == (7, (7 + 1) // 2)
    with pytest.raises(InputError, match="0 to 100, or 2: one for each server"):
        network.start(0, quotes=[1, 2, 3])


@slow
def test_a_failure_is_told_at_home_and_a_peek_at_others_data_is_refused(tmp_path):
    (file := tmp_path / "nosy.py").write_text(
        "def nosy(turn):\n"
        "    if turn.client == 0:\n"
        "        raise ValueError('a private value')\n"
        "    return turn.accomplices()[1] if turn.client == 1 else turn.train()\n"
    )
    network = Network(deal(tmp_path, "rounds=1", f"scenario={file}:nosy", "scenario.fraction=1"))
    clients = network.play().clients
    assert list(clients.status) == ["rejected", "rejected", "delivered", "delivered"]
    assert "a private value" in "".join(network.output[0])
    assert not [sent for sent in network.signed_messages if b"a private value" in sent]
    assert "stay on that client's machine" in clients.reason[1]
