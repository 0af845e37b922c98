"""Whole runs in which a client deals with its nearest servers only."""

import numpy as np
import pytest

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.config.arguments import new_config
from scopefl.config.choices import choices
from scopefl.config.loading import load_methods
from tests.small import assert_same_run, play, slow, world

WIDE = {"clients": 14, "servers": 5, "rounds": 2, "model": "mlp"}
NEEDS = {
    "coverage": {},
    "hics": {},
    "posted_price": {"mechanism.price": 200},  # At this price, all make the full effort.
    "proportional_share": {"economy.budget": 400},
    "rrafl": {"economy.budget": 400},
}


def test_a_reach_of_all_servers_changes_nothing(tmp_path):
    assert_same_run(play(tmp_path), play(tmp_path, reach=3))


@slow
@pytest.mark.parametrize("mechanism", sorted(choices("mechanism")))
def test_every_method_seats_within_reach(tmp_path, mechanism):
    keys = WIDE | {"mechanism": mechanism}
    keys |= NEEDS.get(mechanism, {"contribution": "none"})
    whole, run = world(**keys), play(tmp_path, **keys, reach=2)
    seats = run.clients.dropna(subset="server")
    pairs = seats.client.to_numpy(), seats.server.to_numpy(int)
    assert len(seats)
    assert (whole.economy.latency.argsort().argsort()[pairs] < 2).all()
    assert seats.latency_ms.to_numpy() == pytest.approx(whole.economy.latency[pairs])
    # A selector is told the time with a full server, which passes on one update more, in 1.8 ms.
    assert seats.needed_seconds.to_numpy() == pytest.approx(whole.clock.seconds[pairs], abs=0.002)
    assert (run.rounds.welfare <= run.rounds.optimal_welfare + 1e-9).all()


def test_a_selector_sees_far_servers_as_endless(tmp_path):
    seen = []

    def select(market, context):
        seen.append(context)
        return context.seat(market, range(14))

    play(tmp_path, **WIDE, reach=2, mechanism=select)
    seconds, reach = seen[0].seconds, seen[0].reach
    assert (np.isfinite(seconds).sum(axis=1) == 2).all()
    np.testing.assert_equal(np.take_along_axis(seconds, reach, 1), seen[0].reach_seconds)


@slow
@pytest.mark.parametrize("mechanism", ["ttc", "auction"])
def test_the_chain_agrees_and_a_run_resumes(tmp_path, mechanism):
    settings = WIDE | {"reach": 2, "mechanism": mechanism, "scenario": "strategic"}
    begun = play(tmp_path, **settings | {"rounds": 1, "chain": "embedded"})
    on_chain = scopefl.resume(begun.folder, rounds=2)
    assert_same_run(on_chain, play(tmp_path, **settings), ignore=("seconds", "gas"))
    assert main(["verify", str(on_chain.folder)]) == 0


def test_limits_follow_the_reach():
    huge = ["clients=5000000", "servers=50000", "chain=none"]
    assert new_config([*huge, "reach=1"], {}).servers_per_client == 1
    with pytest.raises(InputError, match="set a small reach="):
        new_config(huge, {})
    with pytest.raises(InputError, match="the auction holds them all"):
        load_methods(new_config([*huge, "reach=1", "mechanism=auction"], {}))
    with pytest.raises(InputError, match="reach=11 is more than servers=10"):
        new_config(["reach=11"], {})
