import errno
import os
import signal
from functools import partial

import psutil
import pytest

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.runfolder import writer
from scopefl.runfolder.records import ClientRow
from scopefl.system import disk
from tests.small import arguments, assert_same_run, launch, play, slow, survivors, wait_for_line

ROBUST = {"mechanism": "ttc_robust", "chain": "embedded", "rounds": 8}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return play(tmp_path_factory.mktemp("unbroken"), **ROBUST)


@slow
@pytest.mark.parametrize("how", ["ctrl-c", "sigterm", "kill -9"])
def test_resumes_to_the_same_run_and_leaves_no_worker(tmp_path, unbroken, how):
    command = arguments(**ROBUST, out=tmp_path, **{"executor.workers": 2})
    # A test runner that was started in the background passes on an ignored Ctrl-C.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with launch("run", *command, start_new_session=True, preexec_fn=listen) as process:
        wait_for_line(process, "round 1/8")
        process.send_signal(signal.SIGSTOP)
        workers = psutil.Process(process.pid).children(recursive=True)
        with pytest.raises(InputError, match=f"another process is writing .*PID {process.pid} "):
            scopefl.resume(tmp_path)
        if how != "kill -9":
            os.killpg(process.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGTERM)
            process.send_signal(signal.SIGCONT)
        else:
            process.kill()
        _, errors = process.communicate(timeout=60)
    assert len(workers) >= 2
    assert survivors(workers) == []
    assert "Traceback" not in errors
    if how != "kill -9":
        assert process.returncode == (130 if how == "ctrl-c" else 143)
        assert scopefl.load_run(tmp_path).status == "interrupted"
        assert f"scopefl resume {tmp_path}" in errors
    assert 1 <= len(scopefl.load_run(tmp_path).rounds) < 8

    assert main(["resume", str(tmp_path), "executor.workers=1"]) == 0
    assert_same_run(scopefl.load_run(tmp_path), unbroken)
    ledger = "ledger.jsonl"
    assert (tmp_path / ledger).read_bytes() == (unbroken.folder / ledger).read_bytes()


def fill_disk_at(monkeypatch, failing):
    """From one write on, only half of the first gets through, and nothing of the rest."""
    write, calls = writer.write_at, []

    def limited(path, offset, content):
        calls.append(path)
        if len(calls) <= failing:
            return write(path, offset, content)
        write(path, offset, content[: len(content) // 2 if len(calls) == failing + 1 else 0])
        raise OSError(errno.ENOSPC, "No space left on device")

    for module in (writer, disk):
        monkeypatch.setattr(module, "write_at", limited)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return play(tmp_path_factory.mktemp("short"), rounds=2, chain="embedded")


# Five writes lay the folder out, four commit each round, and two finish the run.
@slow
@pytest.mark.parametrize("failing", [0, *range(4, 15)])
def test_a_disk_that_fills_at_any_write(tmp_path, monkeypatch, capsys, short, failing):
    command = ["run", *arguments(rounds=2, chain="embedded", out=tmp_path)]
    with monkeypatch.context() as patch:
        fill_disk_at(patch, failing)
        assert main(command) == 1
    assert "No space left" in capsys.readouterr().err
    assert main(command if failing < 5 else ["resume", str(tmp_path)]) == 0
    assert_same_run(scopefl.load_run(tmp_path), short)


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        fill_disk_at(patch, 8)
        with pytest.raises(OSError, match="No space"):
            play(tmp_path, out=tmp_path / "run", mechanism=lambda market: {0: 0})
    return tmp_path / "run"


def test_objects_must_be_passed_again(stopped):
    with pytest.raises(InputError, match="pass it again"):
        scopefl.resume(stopped)
    assert scopefl.resume(stopped, mechanism=lambda market: {0: 0}).status == "finished"


def test_settings_cannot_change(stopped):
    with pytest.raises(InputError, match="seed is 0, not 1"):
        scopefl.resume(stopped, "seed=1")


@pytest.mark.parametrize(
    ("name", "content", "text"),
    [
        ("model.safetensors", "junk", "model.safetensors is damaged"),
        ("clients.csv", "round;client\n", "saved in another form"),
        ("clients.csv", ",".join(ClientRow._fields) + "\n", "lost rows"),
        ("run.json", '{"format": 99}', "upgrade scopefl"),
        (
            "run.json",
            '{"format": 1, "status": "", "rounds_finished": 1, "data": {}}',
            "data differs",
        ),
        ("config.yaml", "[", "config.yaml cannot be read"),
    ],
)
def test_damage_is_named(stopped, name, content, text):
    (stopped / name).write_text(content)
    with pytest.raises(InputError, match=text):
        scopefl.resume(stopped, mechanism=lambda market: {0: 0})


@pytest.mark.parametrize("name", ["model.safetensors", "memory-2.safetensors"])
def test_zeros_inside_a_checkpoint_are_noticed(tmp_path, name):
    run = play(tmp_path, rounds=2, mechanism="random", server_optimizer="momentum")
    whole = (run.folder / name).read_bytes()
    for place in (0, 100, len(whole) // 2, len(whole) - 4096):
        (run.folder / name).write_bytes(whole[:place] + bytes(4096) + whole[place + 4096 :])
        with pytest.raises(InputError, match=f"{name} is damaged"):
            scopefl.resume(run.folder, rounds=3)
    (run.folder / name).write_bytes(whole)
    assert len(scopefl.resume(run.folder, rounds=3).rounds) == 3
