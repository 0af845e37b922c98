"""A deployed run against the simulation, whole and across kills."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import scopefl
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.verify import verify_run
from scopefl.cli.main import main
from scopefl.config.arguments import new_config
from scopefl.errors import InputError, ScopeflError
from scopefl.flower import messages as m
from scopefl.flower.setup.party import read_key
from tests.flower.network import Killed, Network, deal, row, simulate, slow
from tests.small import assert_same_run

ROOT = Path(__file__).parents[3]
# Other keys give other signatures, and a zero byte in those costs less gas.
UNEQUAL = ("seconds", "gas")

REFUSED = ["scenario=strategic", "scenario=alie", "scenario=min_max", "contribution=evidence"]
REFUSED += ["mechanism=coverage", "aggregation=covering"]  # They need evidence.
REFUSED += ["contribution=output_bias"]


def mixtures():
    """Return runs that between them have every method which a deployment takes."""
    groups = []
    for group in ("mechanism", "contribution", "aggregation", "scenario", "server_optimizer"):
        files = sorted((ROOT / "configs" / group).glob("*.yaml"))
        names = [f"{group}={file.stem}" for file in files]
        if group == "mechanism":
            names = [name for name in names if new_config([name], {}).mechanism.on_chain]
        groups.append([name for name in names if name not in REFUSED])
    runs = range(max(map(len, groups)))
    return [" ".join(names[i % len(names)] for names in groups) for i in runs]


def test_it_is_the_simulations_run(played, simulated):
    assert_same_run(played.run, simulated, UNEQUAL)
    assert played.run.clients.reward.sum() > 0
    # The coordinator has neither the whole data, nor which examples each client holds.
    unknown = {"partition": None, "digest": None}
    assert played.run.info["data"] | unknown == simulated.info["data"] | unknown
    assert not [note for note in played.notes if "is connected" not in note]


def test_it_verifies_and_leaves_nothing_in_the_contract(played):
    verified = verify_run(played.folder)
    assert verified.is_finished
    assert verified.paid == played.run.clients.reward.sum()
    assert not (played.folder / "journal").exists()


@slow
def test_it_can_be_reported(played, tmp_path):
    assert main(["report", str(shutil.copytree(played.folder, tmp_path / "run"))]) == 0


def test_each_member_sees_its_own_pay_and_keeps_the_ledger(played):
    for number, client in np.ndindex(2, 4):
        own = row(played.run, number + 1, client)
        news = f"round {number + 1}: a seat at server {own.server}, and {own.reward} wei"
        assert news in played.output[client]
    for member in range(6):
        assert "0 wei of ours are left" in played.output[member][-1]
        ledger = (played.home(member) / "ledger.jsonl").read_bytes()
        assert ledger == (played.folder / "ledger.jsonl").read_bytes()


def test_each_line_of_the_ledger_travels_to_a_member_once(played):
    for member in range(6):
        sent = b"".join(each.envelope.ledger for each in played.asked if each.member == member)
        assert sent == (played.folder / "ledger.jsonl").read_bytes()


def test_a_member_that_lost_its_ledger_gets_all_of_it_and_misses_nothing(parties, played):
    network = Network(parties)

    def lose(asked, sent):
        if asked.is_a(m.Serve, 1, member=5):
            (network.home(0) / "ledger.jsonl").unlink()
            network.start(0, is_unnoticed=True)
            network.start(1, is_unnoticed=True)
        return sent

    network.fault = lose
    assert_same_run(network.play(timeout=600), played.run)
    wholes = [each.member for each in network.asked if each.envelope.ledger.startswith(b'{"format')]
    assert sorted(wholes) == [0, *range(6)]


def test_no_key_or_example_leaves_a_member(played):
    files = [*played.folder.rglob("*"), *(played.parties / "coordinator").rglob("*")]
    seen = b"".join(
        [*played.signed_messages, *(file.read_bytes() for file in files if file.is_file())]
    )
    for member in range(6):
        key = read_key(played.home(member)).to_bytes()
        assert key not in seen
        assert key.hex().encode() not in seen
    for client in range(4):
        assert np.load(played.home(client) / "train.npz")["x"][0].tobytes() not in seen


def test_a_finished_run_is_not_played_again(played):
    before = len(played.asked)
    assert played.play().info["status"] == "finished"
    assert len(played.asked) == before
    played.notes.remove("This run has finished already")


def test_another_run_is_not_taken_over(parties, simulated):
    network = Network(parties)
    network.folder = simulated.folder
    with pytest.raises(InputError, match="another plan, or a simulation"):
        network.play()


def test_nothing_begins_until_all_are_there(parties):
    network = Network(parties)
    network.stop(2)
    with pytest.raises(ScopeflError, match="cannot go on without client 2;"):
        network.play()
    assert not network.folder.exists()


@slow
@pytest.mark.parametrize(
    "overrides",
    [
        *mixtures(),
        "edge_rounds=2 contribution=learning_quality training.proximal=0.1",
        "model=small_cnn clients=5 availability.offline=0.3 stop.accuracy=0.01",
        "aggregation=fltrust aggregation.at=edge edge_rounds=2 algorithm=scaffold",
        "algorithm=scaffold scenario=[dropouts,free_riders] scenario.fraction=0.5 rounds=3",
        "algorithm=fednova aggregation=median",
    ],
)
def test_methods_and_settings_have_the_simulations_effect(overrides, tmp_path):
    run = Network(deal(tmp_path, *overrides.split())).play()
    simulated = simulate(tmp_path, *overrides.split())
    # The model's file names the clients' memories, which in a deployment stay with them.
    if "scaffold" in overrides:
        files = [each.folder / "model.safetensors" for each in (run, simulated)]
        torch.testing.assert_close(*map(load_file, files), rtol=0, atol=0)
        shutil.copyfile(*files)
    assert_same_run(run, simulated, UNEQUAL)


@slow
def test_a_behaviours_memory_stays_at_home_and_outlasts_a_restart(tmp_path):
    (file := tmp_path / "tiring.py").write_text(
        "def tiring(turn):\n"
        "    turn.memory['turns'] = turns = turn.memory.get('turns', 0) + 1\n"
        "    return turn.train() if turns == 1 else None\n"
    )
    overrides = f"scenario={file}:tiring", "scenario.fraction=0.5"
    network = Network(deal(tmp_path, *overrides))

    def restart(asked, sent):
        if asked.is_a(m.Serve, 1, member=4):
            for client in range(4):
                network.start(client)
        return sent

    network.fault = restart
    run, expected = network.play(), simulate(tmp_path, *overrides)
    assert run.clients.equals(expected.clients)
    assert list(run.rounds.dropped) == [0, 2]
    assert not [sent for sent in network.signed_messages if b"turns" in sent]


@slow
def test_the_coordinator_hears_that_an_algorithm_trains_nothing(tmp_path):
    (file := tmp_path / "idle.py").write_text("def idle(local):\n    pass\n")
    small = "clients=1", "servers=1", "partition=iid", "rounds=1"
    network = Network(deal(tmp_path, f"algorithm={file}:idle", *small))
    network.play()
    assert [note for note in network.notes if "so its update is 0" in note]


@slow
def test_a_killed_coordinator_goes_on_from_every_step(parties, played):
    network, deaths = Network(parties), set()

    def kill_once(asked, sent):
        moment = type(asked.question), len(asked.ledger.splitlines())
        if not asked.is_a((m.Greet, m.RunOver)) and moment not in deaths:
            deaths.add(moment)
            raise Killed
        return sent

    network.fault = kill_once
    for _ in range(10):  # Registering, four questions in each round, and withdrawing.
        with pytest.raises(Killed) as stop:
            network.play()
    assert "give this command again" in stop.value.__notes__[0]
    assert_same_run(network.play(), played.run)
    assert Ledger(network.folder / "ledger.jsonl").entries == (
        Ledger(played.folder / "ledger.jsonl").entries
    )


@slow
def test_who_was_absent_before_a_kill_stays_so_for_that_round(parties):
    network = Network(parties)

    def fault(asked, sent):
        if asked.is_a(m.Serve, 1):
            raise Killed
        return None if asked.is_a(m.Rank, 1, member=0) else sent

    network.fault = fault
    with pytest.raises(Killed):
        network.play()
    with pytest.raises(ScopeflError):
        scopefl.resume(network.folder)  # A simulation has not the members' keys.

    network.fault = lambda asked, sent: sent
    run = network.play()
    assert [row(run, number, 0).status for number in (1, 2)] == ["offline", "delivered"]
    assert verify_run(run.folder).is_finished
