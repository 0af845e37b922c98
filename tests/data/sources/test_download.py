import hashlib
import http.server
import random
import shutil
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest
from torchvision import datasets

from scopefl import ScopeflError
from scopefl.data.sources import transfer
from scopefl.data.sources.builtin import KNOWN
from scopefl.data.sources.download import fetch
from tests.data.samples import (
    archive,
    assert_reads,
    write_cifar,
    write_cifar100,
    write_idx,
    write_svhn,
)


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(transfer, "_PAUSES", (0, 0))


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Point torchvision at a server of our own, and at nothing else."""
    served = write_idx(tmp_path / "served")
    archive(write_cifar(served / "cifar-10-python", 2))
    archive(write_cifar100(served / "cifar-100-python", 2))
    archive(write_idx(served / "gzip", prefix="emnist-balanced-", test="test"), "zip")
    write_svhn(served)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        sums = {f.name: hashlib.md5(f.read_bytes()).hexdigest() for f in served.glob("*.*")}
        monkeypatch.setenv("no_proxy", "*")
        for source, key, name in (
            (datasets.CIFAR10, "tgz_md5", "cifar-10-python.tar.gz"),
            (datasets.CIFAR100, "tgz_md5", "cifar-100-python.tar.gz"),
            (datasets.EMNIST, "md5", "gzip.zip"),
        ):
            monkeypatch.setattr(source, "url", url + name)
            monkeypatch.setattr(source, key, sums.pop(name))
        names = {split: f"{split}_32x32.mat" for split in ("train", "test")}
        splits = {split: [url + name, name, sums.pop(name)] for split, name in names.items()}
        monkeypatch.setattr(datasets.SVHN, "split_list", splits)
        for source in (datasets.MNIST, datasets.FashionMNIST):
            monkeypatch.setattr(source, "mirrors", [url + "gone/", url])
            monkeypatch.setattr(source, "resources", list(sums.items()))
        yield served
        server.shutdown()


@pytest.mark.parametrize("name", KNOWN)
def test_downloads_once(mirror, name):
    notes, channels = [], KNOWN[name].shape[0]
    assert_reads(fetch(name, notes.append), channels, name)
    shutil.rmtree(mirror)
    assert_reads(fetch(name, notes.append), channels, name)
    assert sum(note.startswith("Downloading") for note in notes) == 1


def test_a_corrupt_download_is_not_kept(mirror):
    file = next(mirror.glob("t10k-images*"))
    whole = file.read_bytes()
    file.write_bytes(whole[:100])
    with pytest.raises(ScopeflError, match="corrupted"):
        fetch("mnist", print)
    file.write_bytes(whole)
    assert_reads(fetch("mnist", print), channels=1)


def test_no_network_names_the_alternatives(mirror, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(
            datasets.MNIST, "mirrors", [f"http://127.0.0.1:{closed.getsockname()[1]}/"]
        )
        with pytest.raises(ScopeflError, match=r"could not download mnist.*dataset.path="):
            fetch("mnist", print)


CONTENT = random.Random(0).randbytes(100_000)


class Unreliable(http.server.BaseHTTPRequestHandler):
    """Serves CONTENT, and does to each answer what the next step of the server's script says."""

    def do_GET(self):
        step = self.server.script.pop(0) if self.server.script else {}
        asked = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.asked.append(asked)
        start, content = step.get("start", asked), step.get("content", CONTENT)
        if "status" in step or start >= len(content):
            self.send_error(step.get("status", 416))
            return
        self.send_response(206 if start else 200)
        length = len(content) if step.get("length", True) else "*"
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{length}")
        if length != "*":
            self.send_header("Content-Length", len(content) - start)
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(content[start : step.get("cut")])
        time.sleep(step.get("stall", 0))

    def log_message(self, *_):
        pass


@pytest.fixture
def host(monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Unreliable) as server:
        server.script, server.asked = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(datasets.CIFAR10, "url", f"http://127.0.0.1:{server.server_port}/c.gz")
        monkeypatch.setattr(datasets.CIFAR10, "tgz_md5", hashlib.md5(CONTENT).hexdigest())
        yield server
        server.shutdown()


def fetched(notify=print):
    (file,) = fetch("cifar10", notify).iterdir()
    return file.name, file.read_bytes()


@pytest.mark.parametrize(
    ("script", "asked"),
    [
        ([{"cut": 90_000}], [0, 90_000]),
        ([{"cut": k * 10_000} for k in range(1, 9)], list(range(0, 90_000, 10_000))),
        ([{"status": 503}, {"status": 429}], [0, 0, 0]),
        ([{"cut": 500}, {"start": 0}], [0, 500]),
        ([{"cut": 500}, {"start": 100}], [0, 500]),
        ([{"cut": 500, "length": False}, {"length": False}], [0, 500]),
        ([{"cut": 500, "content": bytes(100_000)}], [0, 500, 0]),
        ([{"content": bytes(200_000), "length": False}], [0, 200_000, 0]),
    ],
)
def test_a_broken_download_goes_on_where_it_can(host, script, asked):
    host.script = list(script)
    assert fetched() == ("c.gz", CONTENT)
    assert host.asked == asked


def test_a_stalled_connection_is_given_up(host, monkeypatch):
    monkeypatch.setattr(transfer, "_TIMEOUT_SECONDS", 0.5)
    host.script, notes = [{"cut": 30_000, "stall": 5}], []
    assert fetched(notes.append)[1] == CONTENT
    assert any("stalled at 30%" in note for note in notes)


def test_a_later_run_goes_on_from_what_came(host):
    host.script = [{"cut": 90_000}] * 3
    with pytest.raises(ScopeflError, match=r"cut at 90% of 0.1 MB.*run again to go on from"):
        fetched()
    assert fetched()[1] == CONTENT
    assert host.asked[-1] == 90_000


def test_an_interrupted_run_has_shown_its_progress_and_keeps_it(host, monkeypatch):
    def interrupt(note):
        if "MB/s" in note:
            raise KeyboardInterrupt(note)

    monkeypatch.setattr(transfer, "_LEAST_SECONDS_APART", 0)
    host.script = [{"cut": 2_000}]
    with pytest.raises(KeyboardInterrupt, match=r"c.gz: 2% of 0.1 MB, .* MB/s, \d+ \w+ left"):
        fetched(interrupt)
    assert (fetched()[1], host.asked) == (CONTENT, [0, 2_000])


@pytest.mark.parametrize(
    ("step", "tries"), [({"status": 404}, 1), ({"status": 503}, 3), ({"start": 0, "cut": 9}, 3)]
)
def test_tries_that_get_no_further_come_to_an_end(host, step, tries):
    host.script = [step] * 9
    with pytest.raises(ScopeflError, match="could not download cifar10"):
        fetched()
    assert len(host.asked) == tries


def test_runs_side_by_side_download_once(host):
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(fetched, [print] * 3)) == {("c.gz", CONTENT)}
    assert host.asked == [0]


def test_a_cache_that_cannot_be_written_is_named(host, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SCOPEFL_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(ScopeflError, match=r"could not save cifar10.*SCOPEFL_CACHE"):
        fetched()
