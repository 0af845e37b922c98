import random
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from scopefl.config.arguments import new_config
from scopefl.network.files.latencies import read_latencies
from scopefl.simulation.world.network import build_links


@pytest.mark.parametrize(
    "content",
    [
        b"0\t1.5\n20\t0\n",
        b"  0   1.5 \n20 0",
        b"0 1,5\n20 0",
        b"```\n0, 1.5\n20, 0\n```",
        b"\xef\xbb\xbf0,1.5,\r\n\r\n20,0,\r\n",
        "0\t1.5\n20\t0\n".encode("utf-16"),
        "Délais\n;a;b\na;0;1,5\nb;20;0\n".encode("cp1252"),
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, content):
    (tmp_path / "rtt.txt").write_bytes(content)
    assert read_latencies(tmp_path / "rtt.txt", "ms").tolist() == [[0, 1.5], [20, 0]]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("a,b", "no numbers"),
        ("0\t1,234\n20\t0", "a thousands mark"),
        ("0 1 2\n1 0\n2 3 0", "square.*line 2"),
        ("0 1\n-1 0", "'-1' is not a time.*line 2"),
    ],
)
def test_a_bad_matrix(tmp_path, content, text):
    (tmp_path / "rtt.txt").write_text(content)
    with pytest.raises(InputError, match=text):
        read_latencies(tmp_path / "rtt.txt")


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None):
        (tmp_path / "rtt.txt").write_text(content, "utf-8")
        return read_latencies(tmp_path / "rtt.txt", unit)

    return read


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("0 0.12\n0.25 0", "s"),
        ("0 120000\n250000 0", "us"),
        ("RTT (s)\n0 0.12\n0.25 0", None),
        ("# 2 hosts, times in seconds\n0 0.12\n0.25 0", None),
        ("Seconds\n0;0,12\n0,25;0", None),
        ("rtt_us,a,b\na,0,120000\nb,250000,0", None),
        ("unit: µs\n0 120000\n250000 0", None),
        ("host(s),us,s\nus,0,120\ns,250,0", None),
        ("Pinged every ten seconds in us-east\n0 120\n250 0", None),
        (",0,1\n0,0,120\n1,250,0", None),
    ],
)
def test_times_come_back_in_milliseconds(read, content, unit):
    assert read(content, unit) == pytest.approx(np.array([[0, 120], [250, 0]]))


@pytest.mark.parametrize("time", [0.2, 1.4, 2e5, 0])
def test_times_that_may_not_be_milliseconds_need_their_unit(read, time):
    with pytest.raises(InputError, match=r"may not be milliseconds: set latency.unit=s"):
        read(f"0 {time}\n{time} 0")
    assert read(f"0 {time}\n{time} 0", "ms")[0, 1] == time


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("time_s,source,destination,rtt", 1),
        ("Time (s),source,destination,rtt_us", 0.001),
        ("min_rtt_us,source,destination,avg", 0.001),
    ],
)
def test_only_a_column_of_round_trips_gives_their_unit(read, header, factor):
    times = read(f"{header}\n1,a,b,10\n2,a,c,20\n3,b,c,30")
    assert times[0] == pytest.approx(np.array([0, 10, 20]) * factor)


def test_a_title_and_the_key_must_agree(read):
    with pytest.raises(InputError, match=r"its unit as s, but latency.unit=ms"):
        read("RTT [s]\n0 2\n2 0", "ms")


@pytest.mark.parametrize("cell", ["0 ", "0\n"])
def test_too_many_hosts_are_refused(read, cell):
    with pytest.raises(InputError, match=r"limit .* 5,000 hosts"):
        read(cell * 20_000)


def test_one_long_line_is_refused_before_it_is_split(read):
    content = "10 " * 1_000_000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="5,000 hosts"):
            read(content)
        # The reader's buffer is 50 MB, and a string for each cell would take 60 MB more.
        assert tracemalloc.get_traced_memory()[1] < 60_000_000
    finally:
        tracemalloc.stop()


def test_a_run_reads_seconds_by_its_key(tmp_path):
    (tmp_path / "rtt.txt").write_text("0 0.2 0.2\n0.2 0 0.2\n0.2 0.2 0")
    keys = ["clients=4", "servers=2", f"latency.path={tmp_path / 'rtt.txt'}"]
    with pytest.raises(InputError, match=r"latency.unit=s"):
        build_links(new_config(keys, {}))
    assert build_links(new_config([*keys, "latency.unit=s"], {})).latency.mean() == pytest.approx(
        200
    )


def random_matrix(rng):
    """The milliseconds, and a text of them in seconds."""
    size, delimiter = rng.randint(2, 6), rng.choice(" \t,;")
    times = [[rng.randrange(500) * (i != j) for j in range(size)] for i in range(size)]
    rows = [[f"{time / 1000:.3f}" for time in row] for row in times]
    if delimiter != "," and rng.random() < 0.5:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if rng.random() < 0.5:
        names = [f"host{k}" for k in range(size)]
        rows = [["from", *names], *([x, *row] for x, row in zip(names, rows, strict=True))]
    return times, rng.choice(["\n", "\r\n", "\n\n"]).join(map(delimiter.join, rows))


def random_frame(rng):
    """Seconds between hosts that are named or numbered, the same in both directions."""
    size, start = rng.randint(3, 7), rng.randrange(2)
    upper = np.triu([[rng.randrange(1, 500) for _ in range(size)] for _ in range(size)], 1)
    names = rng.choice([[f"host{k}" for k in range(size)], range(start, start + size)])
    return upper + upper.T, pd.DataFrame((upper + upper.T) / 1000, names, names)


def random_gaps(rng):
    """Without the diagonal, or without one half, and with the rows in any order."""
    times, frame = random_frame(rng)
    lower, named = np.tri(len(times), k=-1, dtype=bool), rng.random() < 0.6
    hidden = [np.eye(len(times), dtype=bool), lower, lower.T] + [~lower, ~lower.T] * named
    frame = frame.mask(rng.choice(hidden)).rename_axis(rng.choice(["host", "from/to"]))
    if named and rng.random() < 0.5:
        frame = frame.sample(frac=1, random_state=0)
    sep, blank = rng.choice([(",", ""), ("\t", ""), (";", "NA"), (" ", "-"), (",", "nan")])
    return times, frame.to_csv(sep=sep, na_rep=blank, header=named, index=named)


def random_pairs(rng):
    times, frame = random_frame(rng)
    titles = rng.choice([["source", "destination"], ["From", "To"], ["host_a", "host_b"], None])
    rows = frame.stack().rename_axis(["a", "b"]).reset_index(name="rtt")
    enough = titles in (["source", "destination"], ["From", "To"]) or len(times) > 3
    rows = rows.query(rng.choice(["rtt >= 0", "a != b"] + ["a < b"] * enough))
    rows = rows.sample(frac=1, random_state=0)
    if titles:
        rows = rows.set_axis([*titles, rng.choice(["avg", "latency"])], axis=1)
        if rng.random() < 0.5 and titles[0] != "host_a":
            rows = rows.assign(max=0.9, timestamp=1_700_000_000)
    return times, rows.to_csv(sep=rng.choice(",;\t "), header=bool(titles), index=False)


@pytest.mark.parametrize("form", [random_matrix, random_gaps, random_pairs])
def test_random_files_read_back(read, form):
    rng = random.Random(0)
    for _ in range(150):
        times, text = form(rng)
        assert read(text, "s") == pytest.approx(np.array(times)), text


@pytest.mark.parametrize("form", [random_matrix, random_gaps, random_pairs])
def test_a_damaged_file_is_refused_or_read_as_times(read, form):
    rng, refused = random.Random(1), 0
    for _ in range(200):
        text = form(rng)[1]
        start = rng.randrange(len(text))
        scrap = rng.choice(["", "\n", '"', "-", "nan", "1e999", "#", " ms", ","])
        try:
            times = read(text[:start] + scrap + text[start + rng.choice([0, 1, 9, 99]) :], "s")
        except InputError:
            refused += 1
        else:
            assert times.shape == (len(times), len(times))
            assert np.isfinite(times).all()
            assert (times >= 0).all()
    assert 0 < refused < 200


@pytest.mark.parametrize(
    "content",
    [
        "Source,a,b,c\na,,11,22\nb,11,,31\nc,22,31",
        "a b c\na x 11 22\nb 11 x 31\nc 22 31 x",
        ",1,2,3\n1,,11,22\n2,11,,31\n3,22,31,",
        "0\n11 0\n22 31 0",
        "# pings from one host to another\n0 11 22\n11 0 31\n22 31 0",
        ",a,b,c\nc,22,31,0\na,0,11,22\nb,11,0,31",
        ",,a,b,c\n,a,,11,22\n,b,11,,31\n,c,22,31,",
        "a b 11\na c 22\nb c 31",
        "dst,src,avg_rtt_us\n1,0,11000\n2,0,22000\n2,1,31000",
        "# src dst rtt\n0 1 11\n0 2 22\n1 2 31\n2 1 31\n1 0 11",
        "from;to;Ping (s)\nA, x;B;0,011\nA, x;C;0,022\nB;C;0,031\nC;B;",
    ],
)
def test_gaps_and_pairs_as_people_write_them(read, content):
    assert read(content) == pytest.approx(np.array([[0, 11, 22], [11, 0, 31], [22, 31, 0]]))


def test_what_is_chosen_or_left_out_is_said(read, messages):
    rows = "".join(f"a,b,1,{time}\n" for time in (10, 90, 11))
    times = read(f"source,destination,min,avg\n{rows}b,a,1,12\na,c,1,5\nb,c,1,6\nd,a,1,7")
    assert times.tolist() == [[0, 11, 5], [12, 0, 6], [5, 6, 0]]
    assert all(x in " ".join(messages) for x in ("from 'avg'", "median", "left out: 'd'"))


def test_a_first_row_that_could_number_the_hosts(read):
    content = ",11,22\n11,,31\n22,31,"
    with pytest.raises(InputError, match="write 0 in its first cell"):
        read(content)
    assert read(f"0{content}").shape == (3, 3)
    assert read(f"host{content}").tolist() == [[0, 31], [31, 0]]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (",11,22\n,,31\n,,", "not clear whose each time is"),
        ("11\n22 31", "not clear whose each time is"),
        ("from,to,p90,p99\na,b,1,2", "a row for each pair.*titled rtt_ms"),
        ("0,120ms\n25,0", "'120ms' is not a number .* with no unit"),
        ("0;1,200;900\n12,5;0;8\n9;9;0", "'1,200' .* may have a decimal mark"),
        ("from,to,km\na,b,100", "a row for each pair.*titled rtt_ms"),
        ("from,to,rtt\na,x,1\na,y,2\nb,x,3\nb,y,4", "clients to servers alone, are not supp"),
        ("from,to,rtt\na,b,lost\nb,a,3", "'lost' is not a number.*line 2"),
        ("from,to,rtt\n" + "".join(f"a,{k},1\n" for k in range(5_000)), "5,000 hosts"),
    ],
    ids=range(9),
)
def test_times_that_cannot_be_placed(read, content, text):
    with pytest.raises(InputError, match=text):
        read(content)
