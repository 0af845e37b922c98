"""Tables over time, against a plain search through their rows."""

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from scopefl.network.devices import Devices
from scopefl.network.files.devices import read_availability, read_devices, read_positions

DEFAULTS = Devices(*(np.full(3, value) for value in (0.005, 20.0, 0.0, 1.0, np.inf, 2.0, 1.0)))
READERS = {
    "spells": lambda path, names, rng: read_availability(path, 3, names, rng),
    "devices": lambda path, names, rng: read_devices(path, DEFAULTS, names, rng),
    "clients": lambda path, names, rng: read_positions(path, "clients", 3, names, rng),
    "servers": lambda path, names, rng: read_positions(path, "servers", 2, names, rng),
}


@pytest.fixture
def read(tmp_path):
    def read(kind, text, names=None):
        (tmp_path / "trace.csv").write_text(text)
        return READERS[kind](tmp_path / "trace.csv", names, np.random.default_rng(0))

    return read


def saved(table, rng):
    """Return the rows and columns in any order, as an English or a German spreadsheet has them."""
    table = table.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
    style = {"sep": ";", "decimal": ","} if rng.random() < 0.5 else {}
    return table.rename(columns=str.title).to_csv(index=False, **style)


@pytest.mark.parametrize("seed", range(10))
def test_spells_may_overlap_touch_and_come_in_any_order(read, seed):
    rng, names = np.random.default_rng(seed), [None, ["Oslo", "Lima", "Pune"]][seed % 2]
    owners, starts = np.repeat(range(3), 6), rng.integers(0, 40, 18) / 2
    ends = starts + rng.integers(0, 8, 18) / 2
    table = pd.DataFrame({"client": np.array(names or range(3))[owners], "start": starts})
    spells = read("spells", saved(table.assign(end=ends), rng), names)
    moments = np.arange(0, 26, 0.25)
    for client in range(3):
        is_there = [((owners == client) & (starts <= t) & (t < ends)).any() for t in moments]
        stays = [is_there[k:].index(False) / 4 for k in range(len(moments))]
        assert [spells.seconds_left(t)[client] for t in moments] == stays


@pytest.mark.parametrize("seed", range(10))
def test_a_rate_holds_until_the_next_and_a_position_goes_straight_to_it(read, seed):
    rng = np.random.default_rng(seed)
    times = np.sort([rng.choice(50, 5, replace=False) for _ in range(3)]).astype(float)
    values = rng.uniform(1, 99, (3, 5)).round(2)
    table = pd.DataFrame({"client": np.repeat(range(3), 5), "time": times.ravel()})
    devices = read("devices", saved(table.assign(mbps=values.ravel()), rng))
    trace = read("clients", saved(table.assign(x=values.ravel(), y=0), rng)).trace
    for t in [0, *rng.uniform(0, 60, 9), *times[0]]:
        latest = np.maximum((times <= t).sum(axis=1) - 1, 0)
        assert devices.at(t).mbps.tolist() == values[range(3), latest].tolist()
        straight = [np.interp(t, *own) for own in zip(times, values, strict=True)]
        assert trace.interpolated(t)[:, 0] == pytest.approx(straight)


def test_a_blank_keeps_the_row_before_and_else_the_default(read):
    devices = read("devices", "time,id,upload_mbps,mbps\n0,0,1,\n0,1,,4\n0,2,,\n9,0,,8\n9,1,2,")
    assert (devices.mbps.tolist(), devices.upload_mbps.tolist()) == ([20, 4, 20], [1, 4, 20])
    later = devices.at(9)
    assert (later.mbps.tolist(), later.upload_mbps.tolist()) == ([8, 4, 20], [1, 2, 20])


def test_clients_draw_whole_devices_from_a_larger_trace(read, messages):
    rows = "".join(f"{t},phone-{k},{k + t}\n" for t in (0, 100) for k in range(1, 40))
    devices = read("devices", f"Time (s),device_id,mbps\n{rows}")
    assert len(set(devices.mbps)) == 3
    assert (devices.at(100).mbps == devices.mbps + 100).all()
    assert "draw from its 39 devices" in messages[0]


def test_a_client_without_a_spell_is_never_there(read, messages):
    spells = read("spells", "client,start_time,end (s)\n2,5,inf\n0,1,2")
    assert spells.seconds_left(1e9).tolist() == [0, 0, np.inf]
    assert [spells.seconds_to_next(t) for t in (0, 2, 6)] == [1, 3, np.inf]
    assert "no row for 1 client, who will never be available: 1" in messages[0]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("spells", "client,start,duration\n0,0,5", "needs the header client,start,end"),
        ("spells", "client,start_ms,end_ms\n0,0,5", "with times in seconds"),
        ("spells", "start,end\n0,5", "title it 'client'"),
        ("spells", "client,start,end\n0,0,5\n0,9,7", "ends before it starts.*line 3"),
        ("spells", "client,start,end\n0,,5", "'start' is missing"),
        ("spells", "client,start,end\n0,08:00,09:00", "'08:00' is not a number"),
        ("spells", "client,start,end\n0,1700000000,1700000900", "subtract that"),
        ("spells", "client,start,end\n1,0,5\n2,0,5\n3,0,5", "no row for '0'"),
        ("devices", "time,mbps\n0,1\n1,2\n2,3", "title it 'client'"),
        ("devices", "round,id,mbps\n1,0,1\n2,0,2\n3,0,3", "title its column of seconds 'time'"),
        ("devices", "time_ms,id,mbps\n1,0,1\n2,0,2\n3,0,3", "title its column of seconds 'time'"),
        ("devices", "time,id,mbps\n0,0,1\n0,0,2", "line 2 is for the same device and time"),
        ("devices", "time,id,offline\n0,0,1\n5,0,0", "availability.path"),
        ("clients", "time,id,x,y\n0,0,0,0\n1,0,5,5\n2,1,9,9", "2 positions for 3 clients"),
        (
            "clients",
            "t;vehicle_id;vehicle_x;vehicle_y\n0;a;1;2",
            "'vehicle_x', 'vehicle_y'.*rename",
        ),
        ("servers", "time,id,x,y\n0,0,0,0\n1,0,5,5\n0,1,9,9", "servers do not move"),
    ],
)
def test_a_doubtful_trace_is_refused(read, kind, text, message):
    with pytest.raises(InputError, match=message):
        read(kind, text)
