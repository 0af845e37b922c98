"""``devices.server_seconds_per_example``, against times that can be worked out from the rows."""

import pytest

import scopefl
from tests.small import assert_same_run, play

PACE, VALIDATION = 0.01, 100
FAST = {"model": "mlp", "mechanism": "random", "servers": 2, "capacity": 3, "devices": "lognormal"}
CHARGED = FAST | {"devices.server_seconds_per_example": PACE}


def lengths(run):
    return list(run.rounds.clock_seconds.diff().fillna(run.rounds.clock_seconds))


def test_each_server_values_once_its_own_updates_are_in(tmp_path):
    run = play(tmp_path, **CHARGED | {"capacity": [1, 3]}, contribution="shapley")
    servers = run.clients.groupby(["round", "server"]).needed_seconds
    ends = servers.max() + PACE * VALIDATION * 2 ** servers.size()
    assert lengths(run) == pytest.approx(list(ends.groupby("round").max()))
    waits = run.clients.groupby("round").needed_seconds.max()
    assert list(run.rounds.server_seconds + waits.to_numpy()) == pytest.approx(lengths(run))


def test_only_what_steers_the_run_is_charged(tmp_path):
    free = play(tmp_path, **FAST, contribution="shapley")
    charged = play(tmp_path, **CHARGED, contribution="none", also_measure=["shapley", "evidence"])
    assert lengths(charged) == lengths(free)
    assert set(charged.rounds.server_seconds) == set(free.rounds.server_seconds) == {0}


@pytest.mark.parametrize("at", ["top", "edge"])
def test_a_servers_own_training_counts_three_passes_for_each_example(tmp_path, at):
    trust = {"aggregation": "fltrust", "aggregation.root_size": 40, "aggregation.at": at}
    run = play(tmp_path, **CHARGED | trust)
    assert list(run.rounds.server_seconds) == pytest.approx([3 * 40 * PACE] * 3)


def test_a_review_pays_for_its_gradients_and_a_slice_for_its_rows(tmp_path):
    def review(review):
        review.gradients(review.inputs[:20], review.labels[:20])
        return dict.fromkeys(review.updates, 1)

    @scopefl.Traits(review=review)
    def measure(group):
        group.logits(group.clients, slice(7))
        return {client: {} for client in group.clients}

    run = play(tmp_path, **CHARGED, contribution=measure)
    assert list(run.rounds.server_seconds) == pytest.approx([(7 + 3 * 20) * PACE] * 3)


def test_late_clients_go_on_while_the_servers_compute(tmp_path):
    slow = CHARGED | {"devices.server_seconds_per_example": 10, "contribution": "leave_one_out"}
    slow |= {"quorum": 2, "late": "keep"}
    run = play(tmp_path, **slow)
    late = run.clients.query("round == 1 and status == 'in_flight'").client
    next_round = run.clients.query("round == 2").set_index("client")
    assert list(next_round.needed_seconds[late]) == [0] * 4
    assert_same_run(scopefl.resume(play(tmp_path, **slow, rounds=1).folder, rounds=3), run)
