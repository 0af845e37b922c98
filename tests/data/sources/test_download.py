import hashlib
import http.server
import random
import shutil
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import pytest
from torchvision import datasets

from scopefl import ScopeflError
from scopefl.data.sources import progress
from scopefl.data.sources.builtin import PUBLISHED
from scopefl.data.sources.download import fetch
from scopefl.system.messages import redirected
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
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))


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


@pytest.mark.parametrize("name", PUBLISHED)
def test_downloads_once(mirror, name):
    notes, channels = [], PUBLISHED[name].shape[0]
    with redirected(notes.append):
        assert_reads(fetch(name), channels, name)
        shutil.rmtree(mirror)
        assert_reads(fetch(name), channels, name)
    assert sum(note.startswith("Downloading") for note in notes) == 1


def test_a_corrupt_download_is_not_kept(mirror):
    file = next(mirror.glob("t10k-images*"))
    whole = file.read_bytes()
    file.write_bytes(whole[:100])
    with pytest.raises(ScopeflError, match="corrupted"):
        fetch("mnist")
    file.write_bytes(whole)
    assert_reads(fetch("mnist"), channels=1)


def test_no_network_names_the_alternatives(mirror, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(
            datasets.MNIST, "mirrors", [f"http://127.0.0.1:{closed.getsockname()[1]}/"]
        )
        with pytest.raises(ScopeflError, match=r"could not download mnist.*dataset.path="):
            fetch("mnist")


CONTENT = random.Random(0).randbytes(100_000)


class Unreliable(http.server.BaseHTTPRequestHandler):
    """Serves CONTENT, and does to each answer what the next step of the server's script says."""

    def do_GET(self):
        step = self.server.script.pop(0) if self.server.script else {}
        self.server.asked += 1
        content = step.get("content", CONTENT)
        if "status" in step:
            self.send_error(step["status"])
            return
        self.send_response(200)
        if step.get("length", True):
            self.send_header("Content-Length", len(content))
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(content[: step.get("cut")])

    def log_message(self, *_):
        pass


@pytest.fixture
def host(monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Unreliable) as server:
        server.script, server.asked = [], 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(datasets.CIFAR10, "url", f"http://127.0.0.1:{server.server_port}/c.gz")
        monkeypatch.setattr(datasets.CIFAR10, "tgz_md5", hashlib.md5(CONTENT).hexdigest())
        yield server
        server.shutdown()


def fetched():
    (file,) = fetch("cifar10").iterdir()
    return file.name, file.read_bytes()


FAULTS = [
    {"cut": 90_000},
    {"cut": 500, "length": False},
    {"status": 503},
    {"status": 404},
    {"content": b"<html>Please log in</html>"},
    {"content": b'{"error": "quota exceeded"}', "length": False},
    {"content": bytes(100_000)},
]


@pytest.mark.parametrize("fault", FAULTS, ids=range(7))
def test_a_broken_download_is_tried_again(host, fault):
    host.script = [fault, fault]
    assert (fetched(), host.asked) == (("c.gz", CONTENT), 3)


@pytest.mark.parametrize("fault", FAULTS, ids=range(7))
def test_a_part_or_an_error_page_never_passes_for_the_file(host, fault):
    host.script = [fault] * 4
    with pytest.raises(ScopeflError, match="could not download cifar10"):
        fetched()
    assert fetched() == ("c.gz", CONTENT)


def test_a_download_shows_its_progress(host, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_APART", 0)
    fetched()
    assert "c.gz: 65%" in caplog.text


def test_runs_side_by_side_download_once(host):
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: fetched(), range(3))) == {("c.gz", CONTENT)}
    assert host.asked == 1


def test_a_cache_that_cannot_be_written_is_named(host, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SCOPEFL_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(ScopeflError, match=r"could not save cifar10.*SCOPEFL_CACHE"):
        fetched()
