import socket
import subprocess
import sys

import pytest
import torch

import scopefl
from scopefl.cli.main import main
from tests.small import arguments


def test_piped_output_is_plain_lines(tmp_path, capsys):
    assert main(["run", *arguments(out=tmp_path, chain="embedded")]) == 0
    lines = capsys.readouterr().out.splitlines()
    last = scopefl.load_run(tmp_path).rounds.iloc[-1]
    rounds = [line for line in lines if line.startswith("round ")]
    assert len(rounds) == 3
    assert all(line.isprintable() for line in lines)
    assert max(map(len, lines[:-1])) <= 80
    assert f"{last.accuracy:.1%}" in rounds[-1]
    assert f"gas {last.gas:,}" in rounds[-1]
    assert lines[-1] == f"Results are in {tmp_path}"


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ("mechanism=tcc", "unknown mechanism 'tcc'. The choices are: "),
        ("dataset=cifar", "Did you mean 'cifar10'?"),
        ("round=3", "Did you mean 'rounds'?"),
        ("mechansim=da", "Did you mean 'mechanism'?"),
        ("dataset.size=3", "dataset.train_size"),
        ("epochs=2", "or 'training.epochs'?"),
        ("epoch=2", "or 'training.epochs'?"),
        ("workers=2", "Did you mean 'executor.workers'?"),
        ("mechanism=[ttc,da]", "sweep with -m mechanism=ttc,da"),
        ("-m mechanism=[ttc,da]", "sweep with -m mechanism=ttc,da"),
        ("dataset=[digits,mnist]", "a run has one dataset"),
        ("seed=[0,1]", "sweep with -m seed=0,1"),
        ("scenario=[]", "a list of names"),
        ("scenario=[label_flip,idle]", "unknown scenario 'idle'"),
        ("tracker=wandb", "'tensorboard'"),
        ("on_round=math:nothing", "defines no function"),
        ("-m training.decay=interval(0.5,1)", "hydra/sweeper=optuna"),
        ("-m hydra/sweeper=optuna seed=0,1", "luckiest"),
        ("-m hydra/launcher=slurm", "submitit_slurm"),
        ("+extra=1", "unknown key extra"),
        ("rounds", "KEY=VALUE"),
        ("rounds=[", "cannot read"),
        ("rounds=many", "valid integer"),
        ("rounds=${nothing}", "nothing"),
        ("seed=0,1", "add -m"),
        ("capacity=0", "capacity=0: it should be greater than 0"),
        ("capacity=[1,2]", "2 values for 10 servers"),
        ("capacity=11", "contribution=gtg_shapley"),
        ("device=tpu", "'auto', 'cpu', 'cuda' or 'mps'"),
        ("scenario=dropouts scenario.fraction=30", "less than or equal to 1"),
        ("scenario.fraction=0.3", "scenario=label_flip"),
        ("clients=2000 chain=none", "more than the 1238 training examples"),
        ("clients=100000", "chain=none"),
        ("dataset.train_size=5000", "1238 images that are left"),
        ("dataset=mnist dataset.path=nowhere", "nowhere does not exist"),
        ("dataset.path=.", "dataset=digits is built in"),
        ("dataset=custom", "needs dataset.path or dataset.function"),
        ("model=resnet", "small_cnn, deep_cnn"),
        ("mechanism=nowhere.py:f", "cannot load"),
        ("mechanism=math:nothing", "defines no function"),
        ("latency.path=nowhere.txt", "nowhere.txt"),
        ("chain=rpc", "chain.url"),
        (f"chain=rpc chain.key_env=0x{'ab' * 32}", "never the key itself"),
        ("dataset.name=mnist", "write dataset=mnist"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, settings, text):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *settings.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert text in line
    assert list(tmp_path.iterdir()) == []


def test_a_missing_device_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert main(["run", "device=cuda"]) == 1
    assert "device=auto" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["run.json", "config.yaml", "notes.txt"])
def test_a_folder_in_use_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert main(["run", *arguments(out=tmp_path)]) == 1
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]


@pytest.mark.parametrize("flags", [[], ["-m"], ["--show"]])
def test_secrets_reach_no_output_and_no_file(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.setenv("SCOPEFL_PRIVATE_KEY", "5ec2e7" + "1" * 58)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/v3/5ec2e7"
        settings = arguments(chain="rpc", out=tmp_path, rounds=1)
        code = main(["run", *flags, *settings, f"chain.url={url}", "chain.retries=0"])
    assert code == (flags != ["--show"])
    assert "5ec2e7" not in str(capsys.readouterr())
    assert not any(b"5ec2e7" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


@pytest.mark.parametrize("command", ["", "run", "resume", "match", "verify", "report"])
def test_help_does_not_import_torch(command):
    python = [sys.executable, "-X", "importtime", "-m", "scopefl"]
    result = subprocess.run([*python, *command.split(), "--help"], capture_output=True, text=True)
    assert result.stdout.startswith(f"usage: scopefl {command}")
    assert command != "run" or max(map(len, result.stdout.splitlines())) <= 80
    assert " torch\n" not in result.stderr
