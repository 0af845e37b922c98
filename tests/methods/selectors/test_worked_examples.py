import itertools
import math

import numpy as np
import pytest

from scopefl import InputError
from scopefl.economy.bids import Bids, Economy
from scopefl.matching import random_assignment, search_misreports, ttc
from scopefl.methods.bidding.timed import timed
from scopefl.methods.selectors import oort
from scopefl.methods.selectors.balanced import balanced
from scopefl.methods.selectors.fastest import fastest
from scopefl.methods.selectors.fedcs import fedcs
from scopefl.methods.selectors.greedyfed import greedyfed
from scopefl.methods.selectors.power_of_choice import power_of_choice
from scopefl.methods.selectors.tifl import tifl
from tests.methods.selectors.made import made, seated

NAN = math.nan


def test_the_slowest_chosen_client_gets_its_fastest_link():
    market, context = made([[1, 2], [5, 9], [1, 1], [1, 1]], online=[True, True, False, True])
    assert context.seat(market, [2, 0, 1, 3]).assignment.tolist() == [1, 0, -1, -1]


@pytest.mark.parametrize(
    "select",
    [
        lambda market, context: context.seat(market, range(4)),
        lambda market, context: fastest(market, context, share=0.5),
        lambda market, context: fedcs(market, context, candidates=2),
    ],
)
def test_a_choice_whose_servers_are_full_gives_way_to_the_next(select):
    market, context = made([[1, 9], [2, 9], [9, 3], [9, 4]])
    near = [[1, NAN], [1, NAN], [NAN, 1], [NAN, 1]]
    market = market.from_scores(near, near, 1)
    assert select(market, context).assignment.tolist() == [-1, 0, 1, -1]


@pytest.mark.parametrize("clients", [3, [4], [-1], [0.5], [True]])
def test_only_clients_numbers_can_be_probed(clients):
    with pytest.raises(InputError, match="numbers, 0 to 3"):
        made([1] * 4)[1].probe(clients)


def test_the_draw_follows_its_odds():
    context = made([1] * 4, online=[True, True, True, False])[1]
    firsts = np.bincount([context.draw([6, 3, 1, 50])[0] for _ in range(4000)], minlength=4)
    assert firsts / 4000 == pytest.approx([0.6, 0.3, 0.1, 0], abs=0.025)


def test_odds_below_zero_come_last_in_the_draw():
    assert made([1] * 5)[1].draw([NAN, -2, -0.0, 0, 1e-9]).tolist() == [4, 1, 2, 3, 0]


def test_power_of_choice_seats_the_candidates_with_the_highest_loss():
    # The last client has the highest loss, but is too small ever to be drawn.
    sizes, losses = [10**9] * 4 + [1], [0.2, 0.9, 0.5, 0.7, 5.0]
    market, context = made([1] * 5, 2, probed=losses, sizes=sizes)
    assert seated(power_of_choice(market, context, 2, probe=True)) == [1, 3]
    market, context = made([1] * 5, 2, sizes=sizes, losses=[NAN, 0.1, 0.5, 0.2, 9])
    assert seated(power_of_choice(market, context, 2, probe=False)) == [0, 2]


@pytest.mark.parametrize(("deadline", "chosen"), [(None, [1, 2, 4]), (2.5, [1, 4]), (0.5, [])])
def test_fedcs_takes_the_fastest_that_meet_the_deadline(deadline, chosen):
    assert seated(fedcs(*made([7, 1, 3, 9, 2], 3, deadline=deadline), 2)) == chosen


@pytest.mark.parametrize(("smoothing", "last"), [(None, [0, 3]), (0.1, [1, 3])])
def test_greedyfed_tries_everyone_and_then_takes_the_best_means(smoothing, last):
    """Client 0 earns 0.9 and then 0: a mean of 0.45, but nothing to a short memory."""
    values = [[0.9, 0.0], [0.3], [0.1], [0.5, 0.5]]
    memory, seen, latest, rounds = {}, [0] * 4, [NAN] * 4, []
    for number in range(1, 5):
        world = made(
            [1] * 4, 2, round=number, memory=memory, last_seated=seen, contributions=latest
        )
        rounds.append(seated(greedyfed(*world, smoothing)))
        for client in rounds[-1] if number < 4 else ():
            seen[client], latest[client] = number, values[client].pop(0)
    assert sorted(rounds[0] + rounds[1]) == [0, 1, 2, 3]
    assert rounds[2:] == [[0, 3], last]


@pytest.mark.parametrize(("loss", "mean"), [(0.8, 0.5), (0.7, 1.1 / 3)])
def test_greedyfed_counts_a_value_again_only_if_the_client_delivered(loss, mean):
    memory = {}
    for number, value, trained in [(2, 0.9, 1.0), (3, 0.1, 0.8), (4, 0.1, loss)]:
        known = {"last_seated": [number - 1], "contributions": [value], "losses": [trained]}
        greedyfed(*made([1], round=number, memory=memory, **known), None)
    assert memory["means"] == pytest.approx([mean])


def chances(select, seconds, capacity=1, **given):
    """How often each client is seated, over 400 seeds."""
    seats = [seated(select(*made(seconds, capacity, seed=seed, **given))) for seed in range(400)]
    return np.bincount(np.concatenate(seats), minlength=len(seconds)) / 400


@pytest.mark.parametrize(
    ("share", "odds"), [(0.6, [0, 2 / 3, 2 / 3, 0, 0, 2 / 3]), (0.1, [0, 0, 1, 0, 0, 1])]
)
def test_fastest_selects_at_random_among_the_fastest_who_are_online(share, odds):
    online = [True] * 4 + [False, True]
    found = chances(lambda *world: fastest(*world, share), [9, 4, 2, 5, 1, 3], 2, online=online)
    assert found == pytest.approx(odds, abs=0.07)


def test_tifl_seats_one_tier_a_round_within_its_credits():
    """Of 50 credits, the shares 4 : 2 : 1 are 29, 15 and 8, rounded up. Then they are renewed."""
    memory, rounds = {}, []
    for number in range(1, 105):
        world = made([5, 1, 3, 6, 2, 4], 2, round=number, seed=number, memory=memory)
        rounds.append(seated(tifl(*world, 3, 10, 0.5, probe=False)))
    for part in (rounds[:52], rounds[52:]):
        assert [part.count(tier) for tier in ([1, 4], [2, 5], [0, 3])] == [29, 15, 8]


@pytest.mark.parametrize(("before", "odds"), [(0.5, [2 / 6, 3 / 6, 1 / 6]), (0.7, [1 / 3] * 3)])
def test_tifl_favours_the_worst_tiers_once_the_last_one_stops_improving(before, odds):
    def select(market, context):
        context.memory.update(drawn=0, losses=np.full(3, before))
        return tifl(market, context, 3, 2, 1, probe=True)

    found = chances(select, [1, 2, 3], probed=[0.6, 0.9, 0.2], round=5)
    assert found == pytest.approx(odds, abs=0.07)


def test_tifl_fills_a_small_tier_up_with_faster_clients():
    world = made([1, 2, 3, 4], 2, memory={"credits": np.array([0, 0, 1, 0])})
    assert seated(tifl(*world, 4, 10, 1, probe=False)) == [1, 2]


KNOWN = {"sizes": [10, 20, 30], "rms_losses": [1.0, 1.5, 2.0], "last_seated": [1, 4, 4], "round": 5}


def test_oorts_utility():
    old, recent = math.sqrt(0.1 * math.log(5)), math.sqrt(0.1 * math.log(5) / 4)
    expected = [old, 0.4 + recent, 1 + recent]
    assert oort.utility(made([1] * 3, **KNOWN)[1]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("slow", "merits"), [(1, [0, 0.6, 1.2]), (1.6, [0.4, 0.6, 0.47]), (3, [0.4, 0.6, 0])]
)
def test_oort_draws_by_utility_down_to_seven_tenths_of_the_runner_up(slow, merits):
    """Utilities are 0.40, 0.60 and 1.20, and the third is divided by the square of its time."""
    found = chances(lambda *world: oort.oort(*world, 50, 2), [1, 1, slow], **KNOWN)
    assert found == pytest.approx(np.divide(merits, sum(merits)), abs=0.07)


def test_oort_explores_with_a_share_that_falls_to_a_fifth():
    def new_ones(number):
        known = {"rms_losses": [1.0] * 20 + [NAN] * 20, "last_seated": [1] * 20 + [0] * 20}
        return sum(
            c >= 20 for c in seated(oort.oort(*made([1] * 40, 10, round=number, **known), 10, 2))
        )

    assert [new_ones(number) for number in (2, 12, 90)] == [9, 5, 2]


@pytest.mark.parametrize(("later", "percentile"), [(0.9, 35), (1.02, 35), (0.5, 30), (7, 25)])
def test_oorts_pacer_admits_slower_clients_once_utility_is_flat(later, percentile):
    memory = {}
    for number in range(1, 41):
        assert memory.get("percentile", 30) == 30
        loss = (1 if number <= 20 else later) + number * 1e-6
        known = {"rms_losses": [loss], "last_seated": [max(number - 1, 1)]}
        oort.oort(*made([1], round=number, memory=memory, **known), 30, 2)
    assert memory["percentile"] == percentile


def test_balanced_gives_each_server_one_client_of_each_class():
    for seed in range(5):
        market, context = made(
            np.ones((9, 3)), 3, label_counts=10 * np.eye(3)[[0, 1, 2] * 3], seed=seed
        )
        servers = balanced(market, context).assignment
        assert all(sorted(np.flatnonzero(servers == s) % 3) == [0, 1, 2] for s in range(3))


def test_balanced_regroups_random_clients_until_no_swap_helps():
    counts = np.random.default_rng(0).integers(0, 30, (14, 4))
    market, context = made(np.ones((14, 3)), 3, label_counts=counts, sizes=counts.sum(axis=1))
    servers = balanced(market, context).assignment

    def imbalance(servers):
        groups = [counts[servers == s].sum(axis=0) for s in range(3)]
        return sum(((g - g.sum() * counts.sum(axis=0) / counts.sum()) ** 2).sum() for g in groups)

    assert seated(balanced(market, context)) == seated(random_assignment(market, context.seed))
    for pair in itertools.combinations(np.flatnonzero(servers >= 0), 2):
        swapped = servers.copy()
        swapped[list(pair)] = servers[list(pair[::-1])]
        assert imbalance(swapped) >= imbalance(servers) - 1e-6


def timed_market(seconds, capacities, **given):
    context = made(seconds, **given)[1]
    economy = Economy(context.seconds, capacities, 0)
    bids = timed(Bids(*[None] * 4, economy, ()), context, rest=0, patience=1)
    return economy.market(1, bids.client_values, bids.server_values)


@pytest.mark.parametrize(("size", "chosen"), [(25, [0, 1]), (60, [1, 2])])
def test_ttc_timed_waits_for_a_slow_client_only_if_it_is_worth_the_time(size, chosen):
    """The two fast ones bring 22 in 2 s. With the slow one, 12 + size take 6 s."""
    market = timed_market([2, 2, 6], (2,), sizes=[10, 12, size])
    assert seated(ttc(market)) == chosen


@pytest.mark.parametrize("seed", range(5))
def test_no_false_ranking_pays_under_ttc_timed(seed):
    rng = np.random.default_rng(seed)
    market = timed_market(rng.uniform(1, 3, (7, 3)), (2, 1, 2), sizes=rng.integers(5, 50, 7))
    search = search_misreports(market, ttc)
    assert search.exhaustive
    assert not search.misreports
