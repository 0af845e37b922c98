import numpy as np
import pytest

from scopefl import InputError
from scopefl.economy.latency import measured_latency
from scopefl.economy.latency_file import read_times


@pytest.mark.parametrize(
    "content",
    [
        b"0\t1.5\n20\t0\n",
        b"  0   1.5 \n20 0",
        b"\xef\xbb\xbf0,1.5,\r\n\r\n20,0,\r\n",
        "0\t1.5\n20\t0\n".encode("utf-16"),
        "Délais\n;a;b\na;0;1,5\nb;20;0\n".encode("cp1252"),
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, content):
    (tmp_path / "rtt.txt").write_bytes(content)
    assert read_times(tmp_path / "rtt.txt").tolist() == [[0, 1.5], [20, 0]]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("", "no numbers"),
        ("0\t1,234\n20\t0", "may group thousands"),
        ("0 1\n2\n", "square.*line 2"),
        ("0 1\n-1 0", "'-1' is not a time.*line 2"),
    ],
)
def test_a_bad_matrix(tmp_path, content, text):
    (tmp_path / "rtt.txt").write_text(content)
    with pytest.raises(InputError, match=text):
        read_times(tmp_path / "rtt.txt")


def test_clients_never_share_a_host_with_a_server():
    times = np.arange(6)[:, None] * 10.0 + np.arange(6)
    sources, targets = np.divmod(measured_latency(9, 2, times, np.random.default_rng(0)), 10)
    assert (len(set(sources.flat)), len(set(targets.flat))) == (4, 2)
    assert not set(sources.flat) & set(targets.flat)
    with pytest.raises(InputError, match="too few for 6 servers"):
        measured_latency(9, 6, times, np.random.default_rng(0))
