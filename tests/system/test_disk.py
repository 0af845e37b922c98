import errno
from concurrent.futures import ThreadPoolExecutor

import pytest

from scopefl.system.disk import write_whole


def test_writers_in_one_folder_keep_their_own_contents(tmp_path):
    def write(number):
        for _ in range(20):
            write_whole(tmp_path / str(number), bytes([number]) * 1000)
            assert (tmp_path / str(number)).read_bytes() == bytes([number]) * 1000

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["0", "1", "2", "3"]


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def fail(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_whole(tmp_path / "table.csv", b"old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match=r"table\.csv"):
        write_whole(tmp_path / "table.csv", b"new")
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"table.csv": b"old"}
