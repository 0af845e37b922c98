"""FedCS on a shared radio of 8 Mbit/s, over which the model of 1 MB takes a second."""

from dataclasses import replace

import numpy as np
import pytest

from scopefl.methods.selectors.fedcs import fedcs
from scopefl.network.clock import Clock
from scopefl.network.devices import Devices
from scopefl.network.transfers import Route
from tests.methods.selectors.made import made


def chosen(computing, mbps, servers, capacity, deadline=None):
    count = len(computing)
    devices = Devices(np.array(computing) / 3, np.array(mbps, float), *np.ones((5, count)))
    links = np.zeros((count, servers)), np.zeros((servers, 1))
    clock = Clock(
        devices,
        np.ones(count),
        *links,
        Route(10**6),
        np.inf,
        lambda: np.full(count, 3.0),
        shared_mbps=8,
    )
    market, context = made(clock.seconds, capacity, deadline=deadline)
    context = replace(context, shared_mbps=8, _expected=clock.expected)
    seats = fedcs(market, context, candidates=9).to_dict()
    seats = {client: server for client, server in seats.items() if server is not None}
    return seats, max(clock.expected(seats).values(), default=0)


def test_a_client_that_adds_less_beats_one_that_is_faster_alone():
    # Alone they need 2, 3.5 and 4 s. Beside the first, the second has its model at 2 s, and so is
    # done at 4.5 s. The third uses only half the radio anyway, and is still done at 4 s.
    seats, seconds = chosen([0, 1.5, 0], [8, 8, 4], servers=1, capacity=2)
    assert (set(seats), seconds) == ({0, 2}, pytest.approx(4))


@pytest.mark.parametrize(("deadline", "count"), [(1.9, 0), (2.1, 2), (4.1, 4), (None, 6)])
def test_as_many_fit_the_deadline_as_the_radios_carry(deadline, count):
    seats, seconds = chosen([0] * 7, [8] * 7, servers=2, capacity=3, deadline=deadline)
    assert sorted(seats.values()) == sorted([0, 1] * (count // 2))
    assert seconds == pytest.approx(count)
