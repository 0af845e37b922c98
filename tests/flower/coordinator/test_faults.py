"""Nodes that die, are late, send nonsense, or are nobody's."""

import math
import pickle
from dataclasses import replace

import pytest
import torch

from scopefl.chain.verify import verify_run
from scopefl.contribution import Estimate
from scopefl.errors import ScopeflError
from scopefl.flower import messages as m
from tests.flower.network import Network, deal, opened, row, simulate, slow
from tests.small import assert_same_run

pytestmark = slow


def statuses(run, client):
    return list(run.clients[run.clients.client == client].status)


@slow
def test_a_client_that_dies_is_absent_and_may_return(parties):
    network = Network(parties)

    def fault(asked, sent):
        if asked.is_a(m.Train, 1, member=1):
            return network.stop(1)
        if asked.is_a(m.Serve, 1, member=5):
            network.start(1)
        return sent

    network.fault = fault
    run = network.play(timeout=600)  # Nobody waits for a node that has left.
    assert statuses(run, 1) == ["absent", "delivered"]
    assert (row(run, 1, 1).reward, row(run, 1, 1).score) == (0, 0)
    assert row(run, 1, 1).reason == "its node did not answer in time"
    assert verify_run(run.folder).is_finished


@slow
def test_a_late_client_is_waited_for_once_and_is_back_when_it_has_caught_up(tmp_path):
    network = Network(deal(tmp_path, "rounds=3"))

    def fault(asked, sent):
        if asked.is_a(m.Serve, 2):
            network.release()
        is_busy = asked.member == 0 and (network.held or asked.is_a(m.Train, 1))
        return None if is_busy else sent

    network.fault = fault
    run = network.play()
    assert statuses(run, 0) == ["absent", "offline", "delivered"]
    assert not [asked for asked in network.asked if asked.is_a(m.Quote, 2, member=0)]
    assert verify_run(run.folder).is_finished


@slow
def test_a_dead_servers_clients_are_paid_and_it_gets_its_escrow_back(parties, simulated):
    network = Network(parties)
    network.fault = lambda asked, sent: network.stop(4) if asked.is_a(m.Serve, 1, 4) else sent
    run = network.play()
    first, second = (run.clients[run.clients["round"] == number] for number in (1, 2))
    assert list(first[first.server == 0].status) == ["unreported"] * 2
    assert list(first.reward) == list(simulated.clients.reward[:4])
    assert set(second.server.dropna()) == {1}
    assert verify_run(run.folder).is_finished  # So nothing is left in the contract.


@slow
def test_without_any_server_the_run_stops_and_loses_no_round(parties, played):
    network = Network(parties)

    def fault(asked, sent):
        return network.stop(asked.member) if asked.is_a(m.Quote, 2) and asked.member > 3 else sent

    network.fault = fault
    with pytest.raises(ScopeflError, match="without server 0, server 1"):
        network.play()
    network.fault = lambda asked, sent: sent
    network.start(4)
    network.start(5)
    assert_same_run(network.play(), played.run)


class Trap:
    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return self.file.touch, ()


def changed(sent, change):
    answer = opened(sent)
    name = next(iter(answer.update))
    return replace(answer, update=answer.update | {name: change(answer.update[name])})


@slow
def test_malformed_updates_are_refused_one_by_one(tmp_path):
    network = Network(deal(tmp_path, "rounds=1", "clients=8", "capacity=4"))
    faults = [
        lambda asked, sent: pickle.dumps(Trap(tmp_path / "sprung")),
        lambda asked, sent: network.signed(asked, changed(sent, lambda t: t[:1])),
        lambda asked, sent: network.signed(asked, changed(sent, torch.Tensor.double)),
        lambda asked, sent: network.signed(asked, changed(sent, lambda t: t * math.nan)),
        lambda asked, sent: network.signed(asked, opened(sent), member=0),
        lambda asked, sent: network.signed(asked, m.Prices([1])),
        lambda asked, sent: ValueError("Flower cannot read this"),
        lambda asked, sent: sent,
    ]
    network.fault = lambda asked, sent: (
        faults[asked.member](asked, sent) if asked.is_a(m.Train) else sent
    )
    run = network.play()
    expected = [
        ("rejected", "not signed with its key"),
        ("rejected", "is not torch.float32 of shape"),
        ("rejected", "is not torch.float32 of shape"),
        ("non_finite", "NaN"),
        ("rejected", "not signed with its key"),
        ("rejected", "not of the kind TurnResult"),
        ("absent", "did not answer"),
    ]
    for client, (status, reason) in enumerate(expected):
        found = row(run, 1, client)
        assert (found.status, found.reward) == (status, 0)
        assert reason in found.reason
    assert row(run, 1, 7).reward > 0
    assert math.isfinite(run.rounds.loss[0])
    assert not (tmp_path / "sprung").exists()
    assert verify_run(run.folder).is_finished


@slow
def test_an_algorithms_tensors_are_checked_and_it_forgets_a_round_that_did_not_count(tmp_path):
    (file := tmp_path / "once.py").write_text(
        "def late(turn):\n"
        "    return None if (turn.client, turn.round) == (0, 1) else turn.train()\n"
    )
    network = Network(deal(tmp_path, "algorithm=scaffold"))

    def fault(asked, sent):
        if not asked.is_a(m.Train, 1, member=0):
            return sent
        extras = {name: tensor[:1] for name, tensor in opened(sent).extras.items()}
        return network.signed(asked, replace(opened(sent), extras=extras))

    network.fault = fault
    run = network.play()
    assert "in its algorithm's tensors" in row(run, 1, 0).reason
    absent = simulate(
        tmp_path, "algorithm=scaffold", f"scenario={file}:late", "scenario.fraction=1"
    )
    assert run.rounds.loss.tolist() == absent.rounds.loss.tolist()


def test_a_bad_quote_or_bid_costs_only_its_sender_a_round(parties):
    network = Network(parties)

    def fault(asked, sent):
        if asked.is_a(m.Quote, 1, member=0):
            return network.signed(asked, m.Prices([101, 20]))
        if asked.is_a(m.Rank, 1, member=1):
            return network.signed(asked, replace(opened(sent), payload=b"\1"))
        if asked.is_a(m.Rank, 1, member=2):  # Well formed, and not what its signature is on.
            return network.signed(asked, replace(opened(sent), payload=bytes(8)))
        return sent

    network.fault = fault
    run = network.play()
    assert list(run.clients.status) == ["offline"] * 3 + ["delivered"] * 5
    assert [note for note in network.notes if "left out" in note] == [
        "client 0 is left out: its quotes are not 2 numbers from 0 to 100",
        "client 1 is left out: its bid has an impossible size",
        "client 2 is left out: the contract would not take its signature",
    ]
    assert verify_run(run.folder).is_finished


def _another_value(result):
    client = min(result.outcomes.contributions)
    result.outcomes.contributions[client] = Estimate(0.987, 0)


def _a_stranger(result):
    result.outcomes.contributions[99] = Estimate(0, 0)


def _infinity(result):
    for update, _ in result.updates.values():
        next(iter(update.values())).fill_(math.inf)


@slow
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (_another_value, "would not take its signature"),
        (_a_stranger, "not about exactly its own clients"),
        (lambda result: result.updates.clear(), "not those of the"),
        (_infinity, "NaN or infinity"),
    ],
)
def test_a_malformed_report_counts_as_none(spoil, reason, tmp_path):
    network = Network(deal(tmp_path, "rounds=1"))

    def fault(asked, sent):
        if not asked.is_a(m.Serve, member=4):
            return sent
        spoil((report := opened(sent)).result)
        return network.signed(asked, report)

    network.fault = fault
    run = network.play()
    assert dict(zip(run.clients.server, run.clients.status, strict=True)) == {
        0: "unreported",
        1: "delivered",
    }
    assert reason in network.notes[-1]
    assert verify_run(run.folder).is_finished


def test_unknown_nodes_get_only_greetings(parties, played, tmp_path):
    network = Network(parties)
    network.start(6, folder=deal(tmp_path / "other") / "client-0")
    network.start(7, folder=network.home(0))
    # This one passes a member's answer to another question off as its own.
    network.fault = lambda asked, sent: played.signed_messages[0] if asked.member == 7 else sent
    assert_same_run(network.play(), played.run)
    assert {type(asked.question) for asked in network.asked if asked.member > 5} == {m.Greet}
    assert [note.partition(": ")[2] for note in network.notes if "Refused node" in note] == [
        "its plan.yaml is not this coordinator's",
        "it has no member's key",
    ]
