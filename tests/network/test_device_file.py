import pickle
import random

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from scopefl.network.devices import Devices
from scopefl.network.files.devices import read_devices
from scopefl.system.messages import redirected

DEFAULTS = Devices(*(np.full(3, value) for value in (0.005, 20.0, 0.0, 1.0, np.inf, 2.0, 1.0)))


def read(folder, text, names=None, encoding="utf-8"):
    (file := folder / "devices.csv").write_text(text, encoding)
    notes = []
    with redirected(notes.append):
        return read_devices(file, DEFAULTS, names, np.random.default_rng(0)), notes


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("client,seconds_per_example,mbps,leaves\n2,0.25,,\n0,0.5,1.5,4\n1,NA,8,\n", "utf-8"),
        (
            "Leaves;Mbps;Seconds per example;Client\r\n4;1,5;0,5;0\r\n;8;;1\r\n;;0,25;2\r\n",
            "utf-16",
        ),
        (
            "My phones\n\nmbps\tseconds_per_example\tleaves\n1.5\t.5\t4.0\n8\n\t2.5e-1\n",
            "utf-8-sig",
        ),
    ],
)
def test_a_table_sets_what_it_holds_and_leaves_the_rest(tmp_path, text, encoding):
    devices, notes = read(tmp_path, text, encoding=encoding)
    assert devices.seconds_per_example.tolist() == [0.5, 0.005, 0.25]
    assert devices.mbps.tolist() == [1.5, 8, 20]
    assert [devices.online(0, number).tolist() for number in (3, 4)] == [[1, 1, 1], [0, 1, 1]]
    assert not notes


@pytest.mark.parametrize(
    "text",
    ['seconds_per_example\n0.5\n""\n2\n\n', '# phones\r\n"Seconds per example"\r\n0,5\r\nNA\r\n2'],
)
def test_one_column_is_enough(tmp_path, text):
    devices, notes = read(tmp_path, text)
    assert (devices.seconds_per_example.tolist(), notes) == ([0.5, 0.005, 2], [])


def test_named_clients_find_their_rows_and_the_rest_is_named(tmp_path):
    text = "client,mbps,phone\nZürich,1,a\nOslo,2,b\nLima,3,c\nPune,4,d\n"
    devices, notes = read(tmp_path, text, ["Pune", "Zu\u0308rich", "Oslo"])
    assert devices.mbps.tolist() == [4, 1, 2]
    assert ["'phone'" in notes[1], "'Lima'" in notes[0]] == [True, True]


def test_a_trace_is_drawn_from_in_whole_rows(tmp_path):
    text = "mbps,seconds_per_example\n" + "".join(f"{k},{2 * k}\n" for k in range(1, 40))
    devices, notes = read(tmp_path, text)
    assert len(set(devices.mbps)) == 3
    assert (devices.seconds_per_example == 2 * devices.mbps).all()
    assert "draw from its 39 rows" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("client,mbps\n1,5\n2,5\n3,5\n", "no row for '0'"),
        ("client,mbps\n0,5\n1,5\n1,6\n2,5\n", "repeats under 'client'"),
        ("mpbs,offline\n5,0\n", "'mpbs' .* is unknown"),
        ("seconds_per_example,bandwidth\n1,5\n", "'bandwidth' .* is unknown"),
        ("seconds_per_example,link\n1,5 Mbit/s\n", "'link' .* is unknown"),
        ("id,mbps\n30,5\n10,5\n20,5\n", "'id' .* no row for '0'.*remove the column"),
        ("id,mbps\n0,5\n0,5\n1,5\n", "repeats under 'id'"),
        ("node,id,mbps\n2,0,5\n1,1,5\n0,2,5\n", "'node' and 'id' .* could each name"),
        ("kbps,offline\n500,0\n", "is unknown: convert and rename"),
        ("MBps,offline\n5,0\n", "is unknown: convert and rename"),
        ("online,mbps\n1,5\n", "'online' .* is unknown"),
        ("computation,communication\n20,4000\n", "divide each by 1000"),
        ("mbps: 5\noffline: 0.1\n", "need a header"),
        ("1,2\n3,4\n", "need a header"),
        ("mbps,mbps\n1,2\n", "two columns"),
        ("mbps\n0\n", "above 0"),
        ("mbps,offline\n5,30\n", "from 0 to 1"),
        ("mbps,offline\nfast,0\n", "'fast' is not a number"),
        ("mbps,joins\n1,0.5\n", "a round's number"),
        ("mbps,offline\n1,5,0,1\n", "more cells"),
        ("mbps;offline\n1,234;0\n", "a thousands mark"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("title", ["id", "client_id", "Clients", "node", "deviceID"])
def test_rows_find_their_clients_whatever_the_key_is_called(tmp_path, title):
    rng = random.Random(title)
    for _ in range(25):
        names = rng.choice([None, None, ["Oslo", "Lima", "Pune"], ["7", "3", "12"]])
        style, start = rng.choice(["{}", "{}.0", "phone-{}", "c0{}"]), rng.randrange(2)
        keys = names or [style.format(k + start) for k in range(3)]
        table = pd.DataFrame({title: keys, "mbps": [1, 2, 3], "make": [*"pqq"], "os": [*"aab"]})
        table = table.sample(frac=1, random_state=rng.randrange(99)).reset_index(drop=True)
        text = table[rng.sample([*table], 4)].to_csv(index=rng.random() < 0.5)
        devices, notes = read(tmp_path, text, names)
        assert devices.mbps.tolist() == [1, 2, 3], text
        assert repr(title) in notes[0]


def test_a_sorted_frame_keeps_its_index_as_the_key(tmp_path):
    text = pd.DataFrame({"mbps": [2, 3, 1]}).sort_values("mbps").to_csv()
    assert read(tmp_path, text)[0].mbps.tolist() == [2, 3, 1]


def test_names_that_nearly_match_are_not_taken_in_order(tmp_path):
    with pytest.raises(InputError, match=r"'site' .* no row for 'Oslo'.*and has 'oslo'"):
        read(tmp_path, "site,mbps\noslo,1\nLima,2\nPune,3", ["Lima", "Oslo", "Pune"])


@pytest.mark.parametrize("keys", ["name,b,a,c", "id,10,20,30"])
def test_a_column_that_gives_no_order_leaves_the_rows_in_theirs(tmp_path, keys):
    text = "".join(map("{},{}\n".format, keys.split(","), ["mbps", 1, 2, 3]))
    devices, notes = read(tmp_path, text)
    assert devices.mbps.tolist() == [1, 2, 3]
    assert "order" in notes[0]


def test_a_trace_may_number_its_devices(tmp_path):
    _, notes = read(tmp_path, "id,mbps\n" + "".join(f"{k},5\n" for k in range(40)))
    assert "draw from its 40 rows" in notes[-1]


def test_a_workbook_is_read(tmp_path):
    pd.DataFrame({"id": [2, 1, 0], "mbps": [1.5, 2, 3]}).to_excel(tmp_path / "d.xlsx")
    devices = read_devices(tmp_path / "d.xlsx", DEFAULTS, None, None)
    assert devices.mbps.tolist() == [3, 2, 1.5]


def test_a_pickle_of_fedscale_is_not_run(tmp_path):
    (tmp_path / "capacity").write_bytes(pickle.dumps({1: {"computation": 20.0}}))
    with pytest.raises(InputError, match=r"is a Python pickle.*divide each by 1000"):
        read_devices(tmp_path / "capacity", DEFAULTS, None, None)


def test_a_spare_row_does_not_turn_a_keyed_table_into_a_trace(tmp_path):
    devices, notes = read(tmp_path, "id,mbps\n2,3\n1,2\n0,1\nTotal,6")
    assert devices.mbps.tolist() == [1, 2, 3]
    assert "'Total'" in notes[-1]


def test_the_first_of_several_sheets_is_read_with_advice_that_picks_another(tmp_path, messages):
    with pd.ExcelWriter(tmp_path / "weeks.xlsx") as book:
        for sheet, rates in {"early": [5, 6, 7], "late": [50, 60, 70]}.items():
            pd.DataFrame({"mbps": rates}).to_excel(book, sheet_name=sheet, index=False)
    rng = np.random.default_rng(0)
    assert read_devices(tmp_path / "weeks.xlsx", DEFAULTS, None, rng).mbps.tolist() == [5, 6, 7]
    (warning,) = messages
    advised = tmp_path / warning.rpartition("write ")[2]
    assert read_devices(advised, DEFAULTS, None, rng).mbps.tolist() == [50, 60, 70]
