"""Runs in which availability, devices and positions follow tables over simulated time."""

import numpy as np
import pandas as pd
import pytest

import scopefl
from scopefl import InputError
from tests.small import assert_same_run, play, slow

# A client needs a little over 15 s for a round.
FOUR = {
    "clients": 4,
    "servers": 2,
    "model": "mlp",
    "partition": "iid",
    "contribution": "none",
    "dataset.train_size": 200,
    "devices.seconds_per_example": 0.1,
    "latency.min_ms": 10,
    "latency.max_ms": 20,
}


@pytest.fixture
def run(tmp_path):
    def run(tables, **settings):
        for key, text in tables.items():
            settings[key] = tmp_path / f"{key}.csv"
            settings[key].write_text(text)
        return play(tmp_path, **FOUR | settings)

    return run


def by_round(run, column):
    return run.clients.pivot(index="round", columns="client", values=column).to_numpy()


def starts(run):
    return np.append(0, run.rounds.clock_seconds.to_numpy()[:-1])


def test_clients_come_and_go_by_the_clock(run):
    found = run({"availability.path": "client,start,end\n0,0,\n1,0,20\n2,10,99\n3,0,5\n3,30,99"})
    assert by_round(found, "status").tolist() == [
        ["delivered", "delivered", "offline", "absent"],
        ["delivered", "absent", "delivered", "offline"],
        ["delivered", "offline", "delivered", "delivered"],
    ]
    lost = found.clients.query("status == 'absent'")
    assert (lost.reward == 0).all()
    assert lost.reason.str.contains("went offline").all()
    assert 9 < lost.joules.iloc[0] < 10  # Five seconds, nearly all of them at 2 W.


def test_a_client_that_disappears_leaves_no_mark_on_the_model(run):
    def without_the_last(market):
        return {0: 0, 1: 0, 2: 1}

    def with_the_last(market):
        return {0: 0, 1: 0, 2: 1, 3: 1}

    table = {"availability.path": "client,start,end\n0,0,\n1,0,\n2,0,\n3,0,15"}
    one, other = (run(table, mechanism=f, rounds=1) for f in (without_the_last, with_the_last))
    assert one.rounds.loss.equals(other.rounds.loss)


def test_the_clock_runs_on_until_somebody_is_there(run):
    found = run({"availability.path": "client,start,end\n0,0,20\n1,5000.1,6000"}, rounds=4)
    assert found.rounds.clock_seconds[2] == pytest.approx(5000.1)
    assert by_round(found, "status")[3].tolist() == ["offline", "delivered", "offline", "offline"]


def test_devices_and_positions_follow_their_traces(run):
    rows = "".join(f"0,{k},0.1,20\n" for k in range(4))
    places = "".join(f"0,{k},0,{10 * k}\n100,{k},{20 * k},{10 * k}\n" for k in range(4))
    found = run(
        {
            "devices.path": f"time,device_id,seconds_per_example,upload_mbps\n{rows}10,2,0.4,\n",
            "positions.clients": f"time,id,x,y\n{places}",
            "positions.servers": "x,y\n0,0\n30,30",
        }
    )
    assert by_round(found, "needed_seconds")[:, 2] == pytest.approx([15, 60, 60], abs=1)
    expected = starts(found)[:, None] / 100 * 20 * np.arange(4)
    assert by_round(found, "x") == pytest.approx(expected, abs=0.01)


def random_tables(seed):
    rng = np.random.default_rng(seed)
    edges = rng.exponential([5, 40], (4, 12, 2)).reshape(4, -1).cumsum(axis=1).round(1)
    spells = pd.DataFrame(edges.reshape(-1, 2), columns=["start", "end"])
    rates = pd.DataFrame(rng.uniform(0.3, 3, (48, 2)), columns=["upload_mbps", "download_mbps"])
    spells["client"] = rates["client"] = np.repeat(range(4), 12)
    rates["time"] = spells.start
    tables = {"availability.path": spells, "devices.path": rates}
    return spells, {key: table.to_csv(index=False) for key, table in tables.items()}


@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "power_of_choice", "deadline": 22},
        {"quorum": 2, "scenario": "lazy", "scenario.fraction": 0.5},
        {"quorum": 1, "late": "keep", "devices.shared_mbps": 1},
        {"deadline": 7, "late": "keep", "algorithm": "scaffold", "chain": "trustchain"},
    ],
    ids=range(4),
)
def test_whoever_delivers_was_there_throughout_and_the_run_resumes(run, settings):
    spells, tables = random_tables(len(str(settings)))
    whole, half = (run(tables, rounds=rounds, **settings) for rounds in (14, 6))
    assert_same_run(scopefl.resume(half.folder, rounds=14), whole)
    delivered, began = whole.clients.query("status == 'delivered'"), starts(whole)
    assert len(delivered) > 3
    assert whole.clients.status.isin(["absent", "late"]).any()
    for row in delivered.itertuples():
        start = began[row.round - 1 - int(row.staleness)] + 1e-6
        own = spells[(spells.client == row.client) & (spells.start <= start)].iloc[-1]
        assert own.end > start + (15 if row.behaviour == "honest" else 0)


@slow
def test_traces_give_the_same_rows_on_other_workers(run):
    tables, settings = (
        random_tables(0)[1],
        {"rounds": 6, "scenario": "lazy", "scenario.fraction": 0.5},
    )
    one, two = (run(tables, **settings, **{"executor.workers": count}) for count in (1, 2))
    assert_same_run(one, two)


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        ({"availability.path": "client,start,end\n0,0,9"}, {"edge_rounds": 2}, "does not go with"),
        (
            {"positions.clients": "time,id,x,y\n" + "".join(f"0,{k},{k},9\n" for k in range(4))},
            {"positions.speed": 1},
            "leave one out",
        ),
        (
            {
                "positions.clients": "time,id,x,y\n0,0,0,0\n0,1,9,9\n0,2,5,5\n0,3,0,9\n99,3,6000,0",
                "positions.servers": "x,y\n0,0\n30,30",
            },
            {},
            r"client 3 is 6.0 km from every server.*positions.range",
        ),
    ],
)
def test_what_cannot_work_is_refused(run, tables, settings, message):
    with pytest.raises(InputError, match=message):
        run(tables, **settings)
