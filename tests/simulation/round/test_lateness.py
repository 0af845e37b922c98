"""Rounds that do not wait, in whole runs."""

import pytest
import torch
from safetensors.torch import load_file

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.methods.memory import as_bytes
from scopefl.training.jobs import ClientUpdate
from scopefl.training.state import PendingUpdate
from tests.simulation.round.test_hierarchy import GROUPS, PLAIN, edge_round, flat, mean
from tests.small import assert_same_run, play, slow, world

UNEVEN = {"devices": "lognormal", "model": "mlp"}
SERVERS = {client: server for server, group in enumerate(GROUPS) for client in group}


def same_seats(market, context):
    return {client: server for client, server in SERVERS.items() if context.online[client]}


@pytest.mark.parametrize(("quorum", "late"), [(1, "keep"), (4, "keep"), (4, "drop")])
def test_a_quorum_is_fedbuff_or_over_selection(tmp_path, quorum, late):
    settings = PLAIN | {"mechanism": same_seats, "devices": "lognormal", "contribution": "none"}
    built, run = world(**settings), play(tmp_path, **settings, quorum=quorum, late=late, rounds=8)
    setup, now, under_way, times = built.setup, 0, {}, []
    model = flat(setup.model.state_dict())
    for number in range(8):
        for client in SERVERS.keys() - under_way.keys():
            due = now + built.clock.seconds[client, SERVERS[client]]
            under_way[client] = due, number, edge_round(setup, [client], model) - model
        first = sorted(under_way, key=lambda client: under_way[client][0])[:quorum]
        times.append(now := under_way[first[-1]][0])
        steps = [u / (1 + number - began) ** 0.5 for _, began, u in map(under_way.pop, first)]
        model = model + mean(steps, list(map(setup.size, first)))
        under_way = under_way if late == "keep" else {}
    torch.testing.assert_close(flat(load_file(run.folder / "model.safetensors")), model)
    assert run.rounds.clock_seconds.tolist() == pytest.approx(times)
    assert set(run.rounds.dropped) == {6 - quorum if late == "drop" else 0}
    assert (run.clients.staleness.max() > 0) == (late == "keep")


@pytest.mark.parametrize(
    "keys",
    [
        "late=keep scenario=dropouts algorithm=scaffold compression=topk devices.shared_mbps=2",
        pytest.param("late=drop mechanism=ttc_evidence deadline=4", marks=slow),
        pytest.param(
            "late=keep privacy.clip=1 privacy.noise=0.1 privacy.scope=model privacy.seed=1",
            marks=slow,
        ),
    ],
)
def test_a_quorum_of_all_seats_is_the_usual_run(tmp_path, keys):
    usual, counted = (play(tmp_path, *keys.split(), **UNEVEN, quorum=q) for q in (None, 6))
    assert_same_run(counted, usual)


@pytest.mark.parametrize("mechanism", ["ttc", "auction"])
def test_a_late_client_keeps_its_seat_and_is_paid_once_at_its_first_price(tmp_path, mechanism):
    settings = UNEVEN | {"mechanism": mechanism}
    run = play(tmp_path, **settings, quorum=2, late="keep", rounds=8)
    rows = run.clients.dropna(subset="server").eval("began = round - staleness")
    assert rows.groupby(["round", "server"]).size().max() == 2
    for _, seat in rows.groupby(["client", "began"]):
        assert (seat[["server", "offer", "ask", "latency_ms"]].nunique() == 1).all()
        assert seat.staleness.tolist() == list(range(len(seat)))
        assert (seat.status.iloc[:-1] == "in_flight").all()
        assert seat.status.iloc[-1] == "delivered" or seat["round"].iloc[-1] == 8
    waiting, delivered = (rows[rows.status == each] for each in ("in_flight", "delivered"))
    assert (waiting.reward.sum(), waiting.contribution.count()) == (0, 0)
    assert delivered.contribution.count() == len(delivered) == 2 * 8

    prices = play(tmp_path, **settings, rounds=1).clients.reward
    first = delivered[delivered.began == 1]
    assert first.staleness.max() > 1
    assert first.reward.tolist() == prices[first.client].tolist()


def test_stale_values_sum_to_the_servers_gain(tmp_path):
    run = play(tmp_path, **UNEVEN, servers=1, capacity=5, quorum=2, late="keep", rounds=5)
    gains = run.clients.groupby("round").contribution.sum()[1:]
    assert gains.tolist() == pytest.approx(run.rounds.validation_accuracy.diff()[1:].tolist())


def test_only_what_is_in_flight_is_kept_and_a_run_resumes_from_it(tmp_path):
    keys = {"deadline": 1.5, "late": "keep", "scenario": "dropouts", "devices.shared_mbps": 5}
    whole, half = (play(tmp_path, **UNEVEN, **keys, rounds=rounds) for rounds in (6, 3))
    flying = half.clients.query("round == 3 and status == 'in_flight'").client
    kept = load_file(half.folder / "memory-3.safetensors")
    assert set(kept) == {f"memories/flight {client}/" for client in flying} != set()
    model_bytes = (half.folder / "model.safetensors").stat().st_size
    assert max(len(as_bytes(each)) for each in kept.values()) < 1.1 * model_bytes
    assert_same_run(scopefl.resume(half.folder, rounds=6), whole)
    assert whole.rounds.clock_seconds.tolist() == pytest.approx([1.5 * n for n in range(1, 7)])


def test_a_stale_variance_moves_towards_the_clients_own():
    def state(weight, variance):
        return {"w": torch.tensor(weight), "running_var": torch.tensor(variance)}

    pending = PendingUpdate.begin(1, ClientUpdate(change=state(2.0, -0.9)), state(0.0, 1.0), ["w"])
    arrived = pending.arrive(4, state(5.0, 0.2), 0.5)
    torch.testing.assert_close(arrived.change, state(2.0, 0.1 - 0.2))
    assert arrived.discount == 0.5


@slow
def test_a_contract_settles_over_selection_and_refuses_kept_seats(tmp_path):
    with pytest.raises(InputError, match=r"settles every seat .* Use chain=none"):
        play(tmp_path, quorum=4, late="keep", chain="embedded")
    run = play(tmp_path, **UNEVEN, quorum=4, chain="embedded", rounds=2)
    late = run.clients[run.clients.status == "late"]
    assert (len(late), late.reward.sum(), late.score.sum()) == (4, 0, 0)
    assert main(["verify", str(run.folder)]) == 0


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ("quorum=7", "more than the 6 seats"),
        ("quorum=0", "greater than 0"),
        ("quorum=true", "valid integer"),
        ("late=wait", "'drop' or 'keep'"),
        ("quorum=2 privacy.clip=1 compression=topk", "could decide whose updates count"),
    ],
)
def test_what_cannot_be_run_is_refused(tmp_path, keys, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, *keys.split())
