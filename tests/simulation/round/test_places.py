"""Runs with positions."""

import numpy as np
import pytest

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.network.positions import signal
from scopefl.report.run_figures import map_figure
from scopefl.runfolder.tables import read_servers
from tests.small import assert_same_run, play, slow, world

CITY = {"model": "mlp", "contribution": "none", "positions": "random", "positions.range": 110}


def distances(run):
    points = run.clients[["x", "y"]].to_numpy()
    return np.linalg.norm(points[:, None] - read_servers(run.folder).to_numpy(), axis=2)


@pytest.mark.parametrize(
    "keys",
    [
        "mechanism=ttc chain=trustchain",
        "mechanism=auction reach=2",
        "mechanism=ttc_timed",
        "mechanism=oort",
        *(
            pytest.param(keys, marks=slow)
            for keys in ("mechanism=da chain=embedded scenario=strategic", "mechanism=tifl")
        ),
    ],
)
def test_moving_clients_sit_only_within_range(tmp_path, keys):
    run = play(tmp_path, *keys.split(), "positions.speed=20", **CITY)
    rows, metres = run.clients, distances(run)
    assert (rows.status == "out_of_range").tolist() == (metres.min(axis=1) > 110).tolist()
    seated = rows.dropna(subset="server")
    own = metres[seated.index, seated.server.to_numpy(int)]
    assert own.max() <= 110
    assert seated.latency_ms.to_numpy() == pytest.approx(2000 - 1900 * signal(own), abs=1)
    covered = (rows.status != "out_of_range").groupby(rows.client).nunique()
    assert covered.max() == 2
    if "chain" in keys:
        assert main(["verify", str(run.folder)]) == 0


def test_servers_out_of_range_do_not_scale_a_ranking():
    economy = world(**CITY, clients=30).economy
    quotes, within = economy.quote(1), economy.reach.within

    def scale(values):
        return (values - values.min()) / (np.ptp(values) or 1)

    for client in np.flatnonzero(within.any(axis=1)):
        offers, latency = (t[client, within[client]] for t in (quotes.offers, economy.latency))
        found = economy.client_utility(quotes)[client, within[client]]
        assert found == pytest.approx((scale(offers) - scale(latency)) / 2)
    for server, rows in enumerate(within.T):
        asks, latency = (t[rows, server] for t in (quotes.asks, economy.latency))
        found = economy.server_utility(quotes, (None,) * 30)[rows, server]
        assert found == pytest.approx(-(scale(asks) + scale(latency)) / 3)


def test_files_place_both_sides_and_distance_slows_a_transfer(tmp_path):
    (clients := tmp_path / "clients.csv").write_text("x,y\n10,0\n0,100\n400,0\n")
    (servers := tmp_path / "servers.csv").write_text("x,y\n0,0\n")
    files = {"clients": clients, "servers": servers, "range": 300}
    keys = {"model": "mlp", "clients": 3, "servers": 1, "capacity": 3, "positions": files}
    run = play(tmp_path, "devices.compute_watts=0", **keys, rounds=1)
    assert run.clients.status.tolist() == ["delivered", "delivered", "out_of_range"]
    # At 1 W, joules are the seconds on air. The rate at 100 m is 70.4% of the best.
    on_air = 2 * 8e-6 * world(**keys).clock.route.model_bytes / 20
    assert run.clients.joules.tolist() == pytest.approx([on_air, on_air / 0.704, 0], rel=1e-3)

    (axes,) = map_figure(run).axes
    lines = [segment.tolist() for segment in axes.collections[0].get_segments()]
    assert lines == [[[10, 0], [0, 0]], [[0, 100], [0, 0]]]
    assert axes.get_legend_handles_labels()[1] == [
        "out of range (1)",
        "delivered (2)",
        "servers (1)",
    ]

    clients.write_text("x,y\n900,0\n0,900\n400,0\n")
    with pytest.raises(InputError, match=r"changed .* positions\.clients="):
        scopefl.resume(run.folder, rounds=2)
    with pytest.raises(InputError, match="nearest pair is 400 m apart"):
        play(tmp_path, **keys)


def test_time_passes_while_everyone_is_out_of_range(tmp_path):
    run = play(tmp_path, **CITY | {"positions.range": 0.01, "positions.speed": 1}, rounds=2)
    assert run.rounds.clock_seconds.tolist() == [10, 20]


@slow
def test_a_whole_city_resumes_on_dask(tmp_path):
    keys = CITY | {"positions.speed": 10, "devices": "lognormal", "devices.shared_mbps": 10}
    keys |= {"quorum": 2, "late": "keep", "contribution": "shapley", "clients": 16}
    keys |= {"algorithm": "scaffold", "compression": "topk", "scenario": "dropouts"}
    whole, half = (play(tmp_path, **keys, rounds=rounds) for rounds in (6, 3))
    assert {"in_flight", "out_of_range"} <= set(half.clients.query("round == 3").status)
    assert_same_run(scopefl.resume(half.folder, "executor=dask", rounds=6), whole)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ("positions.range=100", "add positions=random"),
        ("positions=random latency.path=hosts.csv", "does not go with latency.path"),
        ("positions.servers=nowhere.csv", "cannot read"),
    ],
)
def test_what_cannot_be_placed_is_refused(tmp_path, keys, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, *keys.split())
