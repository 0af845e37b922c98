"""The real thing on loopback: Flower's SuperLink and SuperNodes, and a process for each party."""

import os
import re
import shlex
import shutil
import ssl
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest

import scopefl
from scopefl.chain.verify import verify_run
from scopefl.errors import InputError
from scopefl.flower.hosting import Address, flower_home
from tests.chain.nodes.servers import unused_port
from tests.flower.network import deal, simulate, slow
from tests.small import assert_same_run, survivors

ROOT = Path(__file__).parents[2]


def processes_in(folder):
    """Those that were started in this folder, whoever their parent is by now."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            found += [process] * Path(process.cwd()).is_relative_to(folder)
    return found


@slow
def test_the_example_trains_like_a_simulation_and_leaves_no_process(tmp_path):
    command = [sys.executable, ROOT / "examples/flower/local.py", "out"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1200)
    assert result.returncode == 0, result.stdout + result.stderr
    assert not processes_in(tmp_path)
    assert "Traceback" not in result.stderr

    run = scopefl.load_run(tmp_path / "out/run")
    assert len(run.rounds) == 2
    assert (run.folder / "summary.png").read_bytes().startswith(b"\x89PNG")
    assert run.rounds.accuracy.iloc[-1] > 0.5
    assert verify_run(run.folder).is_finished
    settings = {"clients": 4, "servers": 2, "capacity": 2, "rounds": 2, "executor.workers": 1}
    assert_same_run(run, scopefl.run(**settings, out=tmp_path / "simulation"), ("seconds", "gas"))


def certificate(folder):
    """Make one with the manual's own command, for loopback."""
    (command,) = re.findall(
        r"^openssl .*?[^\\]$", (ROOT / "docs/deployment.md").read_text(), re.M | re.S
    )
    words = shlex.split(command.replace("\\\n", "").replace("DNS:fl.example.org", "IP:127.0.0.1"))
    folder.mkdir()
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    return folder / "certificate.pem", folder / "certificate.key"


@contextmanager
def started(folder, *words):
    command = [sys.executable, "-m", "scopefl.flower", *map(str, words), "--tethered"]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=folder, text=True, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    seen = ""
    for line in process.stdout:
        if text in (seen := seen + line):
            return seen
    raise AssertionError(f"it ended without saying {text!r}:\n{seen}")


@slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_with_tls_strangers_stay_out_and_killed_parties_return(tmp_path):
    small = "clients=1", "servers=1", "partition=iid"
    parties, strangers = deal(tmp_path, *small), deal(tmp_path / "other", *small)
    (ours, key), (wrong, _) = certificate(tmp_path / "ours"), certificate(tmp_path / "wrong")
    with unused_port() as port:
        address = f"127.0.0.1:{port}"

    with ExitStack() as stack:

        def coordinate():
            words = "coordinate", parties / "coordinator", "run", "--listen", address
            tls = "--certificate", ours, "--certificate-key", key, "--timeout", 300
            return stack.enter_context(started(tmp_path, *words, *tls))

        def join(folder, authority=ours):
            words = "join", folder, "--coordinator", address, "--authority", authority
            return stack.enter_context(started(tmp_path, *words))

        coordinator, server = coordinate(), join(parties / "server-0")
        stranger, misled = join(strangers / "client-0"), join(parties / "client-0", wrong)
        read_until(coordinator, "with TLS and node authentication")
        read_until(stranger, "does not admit this node")
        stranger.kill()
        read_until(misled, "Give its certificate as --authority")
        assert misled.wait() == 1
        with httpx.Client(
            verify=ssl.create_default_context(cafile=ours), trust_env=False
        ) as visitor:
            for path in ("control/list-nodes", "runtime/acquire-task"):
                assert visitor.post(f"https://{address}/v1/{path}").status_code == 404

        client = join(parties / "client-0")
        read_until(coordinator, "round 1/2")
        coordinator.kill()
        client.kill()
        coordinator.wait()
        client.wait()
        coordinator, client = coordinate(), join(parties / "client-0")
        assert "round 1/2" not in read_until(coordinator, "round 2/2")
        assert [process.wait(300) for process in (coordinator, client, server)] == [0, 0, 0]
        assert "0 wei of ours are left" in client.stdout.read()
    assert not survivors(processes_in(tmp_path))
    run = scopefl.load_run(tmp_path / "run")
    assert_same_run(run, simulate(tmp_path, *small), ("seconds", "gas"))
    assert verify_run(run.folder).is_finished


def test_a_folder_has_one_process_and_a_port_one_listener(played, tmp_path, monkeypatch):
    from scopefl.flower.coordinator.run import superlink

    monkeypatch.setattr(os, "environ", os.environ.copy())
    with flower_home(tmp_path), pytest.raises(InputError, match="another process is writing"):
        flower_home(tmp_path).__enter__()
    with unused_port() as port, pytest.raises(InputError, match="choose another --listen"):
        superlink(played.party, Address("127.0.0.1", port), None).__enter__()
