"""Times worked out by hand. The model is 1 MB: a second at 8 Mbit/s, and 0.1 s between servers."""

from dataclasses import replace

import numpy as np
import pytest

from scopefl.network.clock import Clock
from scopefl.network.devices import Devices
from scopefl.network.latency import count_islands, nearest_neighbours
from scopefl.network.transfers import Payload, Route, Traffic

MB = 10**6
ALIKE = np.repeat([[0], [1], [np.inf], [2], [1]], 3, axis=1)  # Always there, at 2 W and 1 W.
DEVICES = Devices(np.array([0.01, 0.02, 0.01]), np.array([8.0, 16, 4]), *ALIKE)
LATENCY = np.array([[100.0, 900], [200, 400], [300, 500]])
SIZES, BACKBONE = np.array([100, 100, 50]), np.array([[300.0], [1800]])
CLOCK = Clock(DEVICES, SIZES, LATENCY, BACKBONE, Route(MB), 80, passes=lambda: 3.0 * SIZES)
SEATS = np.array([0, 0, 1])


def cost(clock, silent=(), probes=(), seats=SEATS):
    return clock.cost(clock.schedule(seats), silent, probes)[:3]


def as_seats(assignment):
    return {client: server for client, server in enumerate(assignment.tolist()) if server >= 0}


def test_a_round_waits_for_its_slowest_client_and_that_servers_link():
    # Computing, the model both ways, the client's link, and then the server's.
    expected = [3 + 2 + 0.1 + 0.5, 6 + 1 + 0.2 + 0.5, 1.5 + 4 + 0.5 + 2]
    assert CLOCK.seconds[[0, 1, 2], SEATS] == pytest.approx(expected)
    assert cost(CLOCK) == (pytest.approx(8), 6 * MB, 4 * MB)


def test_edge_rounds_repeat_all_but_the_link_to_the_top():
    clock = replace(CLOCK, route=Route(MB, edge_rounds=3), passes=lambda: 6.0 * CLOCK.sizes)
    assert cost(clock) == (pytest.approx(3 * (12 + 1 + 0.2) + 0.5), 18 * MB, 4 * MB)


def test_a_deadline_drops_the_late_and_is_waited_for_in_full():
    clock = replace(CLOCK, deadline=7.8)
    schedule = clock.schedule(SEATS)
    assert schedule.late == {2: pytest.approx(8)}
    assert cost(clock) == (7.8, 5 * MB, 3 * MB)
    assert cost(replace(CLOCK, deadline=60))[0] == pytest.approx(8)
    assert cost(replace(CLOCK, deadline=60), silent={0}) == (60, 5 * MB, 4 * MB)


def test_probes_follow_one_another_and_each_waits_for_its_slowest():
    first, second = max(1 + 1 + 0.1, 2 + 0.5 + 0.2), 0.5 + 2 + 0.3
    assert cost(CLOCK, probes=[{0, 1}, set(), {2}])[:2] == (
        pytest.approx(8 + first + second),
        9 * MB,
    )


def test_a_rule_at_the_top_needs_every_update_sent_on():
    clock, together = replace(CLOCK, route=Route(MB, forwards=True), loads=3), np.zeros(3, int)
    assert cost(clock)[2] == (2 + 3) * MB
    # At the first server they are done after 5.1, 7.2 and 5.8 s, and each update adds 0.1 s.
    assert clock.expected(as_seats(together)) == pytest.approx({0: 5.6, 2: 6.4, 1: 7.9})
    assert cost(clock, seats=together)[0] == pytest.approx(7.9)
    assert cost(clock, seats=together, silent={0})[0] == pytest.approx(7.8)
    assert clock.seconds[:, 0] == pytest.approx([5.8, 7.9, 6.5])


def test_a_compressed_update_is_forwarded_as_it_came():
    clock = replace(CLOCK, route=Route(MB, forwards=True, payload=Payload(saved=MB // 2)))
    halved = Traffic(saved={0: MB // 2, 1: MB // 2})
    found = clock.cost(clock.schedule(np.array([0, 0, -1])), (), (), halved)
    assert found[:3] == (pytest.approx(6 + 0.75 + 0.2 + 0.3 + 0.1 + 2 * 0.05), 3 * MB, 2 * MB)


def test_without_a_top_a_server_sends_once_to_its_neighbours():
    route = Route(MB, neighbours=[[1], [0]])
    clock = replace(CLOCK, backbone=np.array([[0.0, 700], [700, 0]]), route=route)
    assert cost(clock) == (pytest.approx(7.2 + 0.8), 6 * MB, 2 * MB)
    forwarding = replace(clock, route=replace(route, forwards=True))
    assert cost(forwarding) == (pytest.approx(7.2 + 0.9), 6 * MB, 3 * MB)


def test_a_shared_radio_is_divided_among_the_transfers_under_way():
    clock, together = replace(CLOCK, shared_mbps=8), np.array([0, 0, -1])
    # Both fetch at 4 Mbit/s for 2 s. They are ready at 5.1 and 8.2 s, and send alone at 8 Mbit/s.
    assert clock.expected(as_seats(together)) == pytest.approx({0: 6.6, 1: 9.7})
    assert replace(clock, shared_mbps=24).expected(as_seats(together)) == pytest.approx(
        CLOCK.expected(as_seats(together))
    )
    # A full server gives each of them half the radio, all the time.
    assert replace(clock, loads=2).seconds[:2, 0] == pytest.approx([7.6, 10.7])


def test_joules_count_computing_and_the_time_on_air():
    spent = CLOCK.cost(CLOCK.schedule(SEATS), {2}, [{0}]).joules
    assert spent == pytest.approx({0: 2 * (3 + 1) + (2 + 1), 1: 2 * 6 + 1, 2: 2 * 1.5 + 2})
    crowded = replace(CLOCK, shared_mbps=8)
    assert crowded.cost(crowded.schedule(SEATS), ()).joules[1] == pytest.approx(2 * 6 + 2 + 1)
    # The deadline finds the second 3.5 s into its training, and the third 0.5 s short of sending.
    hurried = replace(CLOCK, deadline=4)
    assert hurried.cost(hurried.schedule(SEATS), ()).joules == pytest.approx(
        {0: 2 * 3 + 1, 1: 2 * 3.5 + 0.5, 2: 2 * 1.5 + 2}
    )


def test_a_quorum_ends_the_round_and_a_silent_client_is_not_counted():
    clock = replace(CLOCK, quorum=2)  # The three need 5.6, 7.7 and 8 s.
    found = clock.cost(clock.schedule(SEATS), ())
    assert found[:3] == (pytest.approx(7.7), 5 * MB, 3 * MB)
    assert (found.missed, found.left) == ({2}, {})
    assert cost(clock, silent={0})[0] == pytest.approx(8)
    assert cost(replace(clock, deadline=6))[0] == 6


def play_on(clock, *rounds):
    left = {}
    for seats in rounds:
        found = clock.cost(clock.schedule(np.array(seats), left), ())
        left = found.left
        yield found


def test_a_kept_client_goes_on_where_it_was():
    clock = replace(CLOCK, quorum=1, keeps_late_updates=True)
    rounds = list(play_on(clock, SEATS, [0, -1, -1], [-1] * 3, [-1] * 3))
    assert np.cumsum([each.seconds for each in rounds]) == pytest.approx([5.6, 7.7, 8, 11.2])
    assert [set(each.left) for each in rounds] == [{1, 2}, {0, 2}, {0}, set()]
    assert [each.edge_bytes for each in rounds] == [4 * MB, 2 * MB, MB, MB]
    spent = [sum(each.joules.get(client, 0) for each in rounds) for client in range(3)]
    assert spent == pytest.approx([2 * (2 * 3 + 2), 2 * 6 + 1, 2 * 1.5 + 4])


def test_a_kept_client_shares_the_radio_with_newcomers():
    clock = replace(CLOCK, shared_mbps=8, deadline=6.2, keeps_late_updates=True)
    first, second = play_on(clock, [-1, 0, -1], [0, -1, -1])
    # The kept one is ready 1 s into the second round, just as the other has fetched its model.
    assert (first.seconds, first.missed) == (6.2, {1})
    assert second.needed == pytest.approx({1: 1 + 1 + 0.5, 0: 5.6})
    # Half a second later it meets that download, and each gets 4 Mbit/s for a second.
    _, second = play_on(replace(clock, deadline=6.7), [-1, 0, -1], [0, -1, -1])
    assert second.needed == pytest.approx({1: 0.5 + 1 + 0.5 + 0.5, 0: 5.6 + 0.5})


def test_an_empty_round_is_free():
    assert cost(CLOCK, seats=np.full(3, -1)) == (0, 0, 0)


def test_clients_come_and_go():
    devices = replace(DEVICES, joins=np.array([1, 3, 1]), leaves=np.array([np.inf, np.inf, 3]))
    assert [devices.online(0, n).tolist() for n in (2, 3)] == [[1, 0, 1], [1, 1, 0]]
    flaky = replace(DEVICES, offline=np.array([0, 0.3, 1]))
    shares = np.mean([flaky.online(0, n) for n in range(1, 1000)], axis=0)
    assert shares == pytest.approx([1, 0.7, 0], abs=0.04)


def test_neighbours_are_mutual_and_may_leave_islands():
    places = np.array([0.0, 1, 3, 10, 11])
    times = abs(places[:, None] - places)
    assert nearest_neighbours(times, 1) == [[1], [0, 2], [1], [4], [3]]
    assert [count_islands(nearest_neighbours(times, k)) for k in (1, 2, 9)] == [2, 1, 1]


def test_time_and_energy_follow_the_work_that_was_done():
    # The second takes one step on ten examples, and the third sends an update without any work.
    found = CLOCK.cost(CLOCK.schedule(SEATS), (), work={1: 30, 2: 0})
    assert found.needed == pytest.approx({0: 5.6, 1: 0.6 + 1 + 0.2 + 0.5, 2: 4 + 0.5 + 2})
    assert found.joules == pytest.approx({0: 2 * 3 + 2, 1: 2 * 0.6 + 1, 2: 4})
    assert replace(CLOCK, deadline=6).schedule(SEATS, work={1: 30}).late.keys() == {2}


def test_a_client_that_neither_works_nor_sends_is_waited_for_but_spends_nothing_on_it():
    found = CLOCK.cost(CLOCK.schedule(SEATS), {1}, work={1: 0})
    assert (found.needed[1], found.joules[1]) == pytest.approx((7.7, 0.5))


def staying(clock, *seconds):
    return replace(clock, devices=replace(DEVICES, stays=np.array(seconds)))


@pytest.mark.parametrize(
    ("seconds", "joules"), [(0.5, 0.5), (2, 1 + 2 * 1), (4.05, 1 + 2 * 3), (4.6, 1 + 2 * 3 + 0.5)]
)
def test_a_client_that_disappears_spends_energy_until_then(seconds, joules):
    # The first fetches for 1 s, computes for 3 s, and sends from 4.1 s to 5.1 s.
    clock = staying(CLOCK, seconds, 7.3, 6.1)
    schedule = clock.schedule(SEATS)
    found = clock.cost(schedule, schedule.lost)
    assert schedule.lost.keys() == {0}
    assert (found.needed[0], found.joules[0]) == pytest.approx((5.6, joules))
    assert found.edge_bytes == 5 * MB


def test_a_probe_uses_up_the_time_for_which_a_client_stays():
    clock = staying(CLOCK, 6, 99, 99)
    assert not clock.schedule(SEATS).lost
    assert clock.schedule(SEATS, probes=[{1}]).lost.keys() == {0}


def test_a_client_that_disappears_leaves_the_radio_to_the_others():
    # Side by side the second is done after 9.2 s, and with the radio to itself after 8.2 s.
    clock, together = replace(CLOCK, shared_mbps=8), np.array([0, 0, -1])
    assert staying(clock, 99, 8.5, 99).schedule(together).lost.keys() == {1}
    assert staying(clock, 0.1, 8.5, 99).schedule(together).lost.keys() == {0}


def test_uploads_may_have_a_rate_of_their_own():
    clock = replace(CLOCK, devices=replace(DEVICES, upload_mbps=np.array([0.8, 16, 8])))
    expected = [5.6 + 9, 7.7, 8 - 1]
    assert clock.seconds[[0, 1, 2], SEATS] == pytest.approx(expected)
    assert clock.expected(as_seats(SEATS)) == pytest.approx(dict(enumerate(expected)))
