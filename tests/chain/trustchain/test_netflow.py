from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest

from scopefl.chain.trustchain.agreements import signed_agreements
from scopefl.chain.trustchain.ledger import Chains, Handover, Header, Seat, Terms
from scopefl.chain.trustchain.replay import delivered_updates, net_flow

TERMS = Terms(mechanism=None, clients=8, capacities=(2, 2), smoothing=0, bounded_scores=False)
HONEST, FRESH, RING, SERVER, INVENTED_SERVER, TOP = 0, 1, range(2, 8), 8, 9, 10
SEAT = Seat(offer=1, ask=1, contribution=1, pay=1, score=1)


def standings(*records):
    chains, work = Chains(Header(terms=TERMS, salt="", keys=[""] * 11)), Counter()
    for round_, (worker, receiver, record) in enumerate(records, 1):
        work.update(
            delivered_updates(
                signed_agreements(TERMS, chains.agree(worker, receiver, round_, record))
            )
        )
    return net_flow(work, TOP)


def real_work(client, rounds):
    return [(client, SERVER, SEAT), (SERVER, TOP, Handover(updates=1))] * rounds


def ring(times):
    members = [*RING, INVENTED_SERVER, RING[0]]
    return [(a, b, SEAT) for pair in pairwise(members) for a, b in (pair, pair[::-1])] * times


def test_a_ring_gains_nothing_from_what_it_signs_for_itself():
    assert standings(*real_work(HONEST, 3), *ring(50)) == [3, 0, 0, 0, 0, 0, 0, 0, 3, 0]


@pytest.mark.parametrize("times", [2, 50])
def test_each_member_of_a_ring_stands_no_higher_than_the_rings_real_work(times):
    found = standings(*real_work(HONEST, 9), *real_work(RING[0], 2), *ring(times))
    assert (found[HONEST], {found[member] for member in RING}) == (9, {2})


def test_a_fresh_identity_and_an_empty_seat_give_no_standing():
    nothing = Seat(**dict(SEAT) | {"contribution": None})
    assert standings(*real_work(HONEST, 3))[FRESH] == 0
    assert standings(*real_work(HONEST, 3), (FRESH, SERVER, nothing))[FRESH] == 0


def test_a_real_server_can_lend_its_standing_to_each_client_that_it_invents():
    invented = [(client, SERVER, SEAT) for client in RING] * 50
    assert {standings(*real_work(HONEST, 3), *invented)[client] for client in RING} == {3}


@pytest.mark.parametrize("seed", range(20))
def test_a_standing_is_the_smallest_cut(seed):
    rng, top = np.random.default_rng(seed), 5
    pairs = rng.integers(0, top + 1, (rng.integers(3, 16), 2)).tolist()
    work = {(a, b): int(rng.integers(1, 9)) for a, b in pairs if a != b}
    sides = [set(side) for size in range(1, top + 1) for side in combinations(range(top), size)]

    def cut(side):
        return sum(n for (a, b), n in work.items() if a in side and b not in side)

    assert net_flow(work, top) == [min(cut(s) for s in sides if i in s) for i in range(top)]
