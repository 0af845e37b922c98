"""Hydra as its users know it. The runs are written down, and not played."""

import re
import shlex
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.config.arguments import new_config
from scopefl.config.choices import choices
from scopefl.config.compose import Loader
from scopefl.config.settings import flatten, public_settings
from scopefl.runfolder.lock import hold
from tests.report.sweeps import write_run
from tests.small import slow


@pytest.fixture(autouse=True)
def played(tmp_path, monkeypatch):
    """The configs by folder. Validation accuracy is the decay, and test accuracy its opposite."""
    monkeypatch.chdir(tmp_path)
    configs = {}

    def pretend(folder, config, *_, **__):
        if not (folder / "run.json").exists():
            decay = config.training.decay
            write_run(
                folder,
                settings={k: v for k, v in public_settings(config).items() if k != "out"},
                accuracy=[1 - decay],
                rounds={"validation_accuracy": decay},
                clients=[{}] * config.clients,
            )
        configs[folder.relative_to(tmp_path).as_posix()] = config
        return scopefl.load_run(folder)

    monkeypatch.setattr("scopefl.study.launching.run_or_resume", pretend)
    return configs


def run(line):
    return main(["run", *line.split()])


def write_experiment(text, name="mine"):
    Path("conf/experiment").mkdir(parents=True)
    Path(f"conf/experiment/{name}.yaml").write_text(f"# @package _global_\n{text}")


def test_glob_takes_every_choice_but_custom(played, capsys):
    assert run("-m partition=glob(*,exclude=natural) chain=glob(n*) out=s") == 0
    names = [config.partition.name for config in played.values()]
    assert names == ["dirichlet", "iid", "shards", "sizes"]
    lines = capsys.readouterr().out.splitlines()
    assert "run 2 of 4: mechanism=ttc,partition=iid,seed=0" in lines
    assert max(map(len, lines)) <= 80
    swept = Loader().values("mechanism=glob(*)")
    assert swept == [f"mechanism={name}" for name in choices("mechanism") if name != "custom"]


def test_a_file_among_the_mechanisms(played):
    Path("my.py").write_text("def f(market): return {}")
    assert run("-m mechanism=ttc,my.py:f out=s") == 0
    assert run("-m mechanism=my.py:f seed=0,1 out=s") == 0
    assert [*played] == [f"s/mechanism={n}" for n in ("ttc,seed=0", "my.f,seed=0", "my.f,seed=1")]
    assert played["s/mechanism=my.f,seed=0"].mechanism.function == f"{Path.cwd()}/my.py:f"


@slow
def test_a_sweep_grows_in_a_key_that_it_did_not_vary(played):
    assert run("-m seed=0 out=s") == 0
    assert run("-m scenario=honest,[label_flip,dropouts] out=s") == 0
    assert [*played] == [
        "s/mechanism=ttc,seed=0",
        "s/mechanism=ttc,scenario=label_flip+dropouts,seed=0",
    ]


def test_an_experiment_that_is_a_sweep(played):
    write_experiment(
        "hydra:\n  mode: MULTIRUN\n  sweep:\n    dir: grid\n  sweeper:\n    params:\n"
        "      training.epochs: 1,2\n      seed: range(5)\n"
    )
    assert run("--config-dir conf +experiment=mine seed=7") == 0
    assert {name: (config.training.epochs, config.seed) for name, config in played.items()} == {
        f"grid/mechanism=ttc,training.epochs={epochs},seed=7": (epochs, 7) for epochs in (1, 2)
    }


@pytest.mark.parametrize("params", ["={seed:'3,4'}", ".seed='3,4'", ".seed=3,4"])
def test_params_and_folders_on_the_command_line(played, params):
    params = f"+hydra.sweeper.params{params}"
    assert run(f"-m {params} hydra.sweep.dir=s hydra.sweep.subdir=${{hydra.job.num}}") == 0
    assert {name: config.seed for name, config in played.items()} == {"s/0": 3, "s/1": 4}


def test_optuna_raises_validation_accuracy(played, capsys):
    search = "hydra/sweeper=optuna hydra.sweeper.n_trials=3 hydra.sweeper.sampler.seed=0"
    assert run(f"-m {search} training.decay=interval(0.1,0.9) out=s") == 0
    decays = [config.training.decay for config in played.values()]
    assert len(set(decays)) == 3
    output = capsys.readouterr().out
    assert f"score of {max(decays):.4f}:\n  training.decay={max(decays)}\n" in output
    assert "run 3 of 3" in output


@slow
def test_a_run_that_another_process_gives_up_is_taken_over(played, monkeypatch):
    with ExitStack() as other:
        other.enter_context(hold(Path("s/mechanism=ttc,seed=0")))
        monkeypatch.setattr("scopefl.study.launching.wait_for", lambda _: other.close())
        assert run("-m seed=0,1 out=s") == 0
    assert [config.seed for config in played.values()] == [1, 0]


def test_run_dir_is_the_folder_unless_out_is_given():
    given = ["hydra.run.dir=runs/${mechanism.name}-${seed}", "seed=3"]
    assert new_config(given, {}).out == Path("runs/ttc-3").absolute()
    assert new_config([*given, "out=mine"], {}).out == Path("mine").absolute()


def test_cfg_prints_the_settings(capsys):
    assert run("--cfg job --resolve -m +experiment=fashion_subset partition=iid seed=5,6") == 0
    shown = flatten(yaml.safe_load(capsys.readouterr().out))
    assert (shown["rounds"], shown["partition.name"], shown["seed"]) == (12, "iid", 5)
    assert run("--cfg all chain=rpc chain.url=http://127.0.0.1:1/v3/5ec2e7") == 0
    output = capsys.readouterr().out
    assert {"hydra", "rounds"} < yaml.safe_load(output).keys()
    assert "5ec2e7" not in output


def test_experiments_can_be_listed():
    write_experiment("seed: 9")
    search = f"hydra.searchpath=[file://{Path.cwd()}/conf]"
    config = new_config([search, "experiment=[fashion_subset,mine]"], {})
    assert (config.rounds, config.seed) == (12, 9)


def test_a_list_in_a_defaults_list_is_refused():
    write_experiment("defaults:\n  - override /scenario: [label_flip, dropouts]")
    with pytest.raises(InputError, match="cannot mix scenarios"):
        new_config([f"hydra.searchpath=[file://{Path.cwd()}/conf]", "experiment=mine"], {})


@slow
def test_the_commands_in_the_manual(played):
    """A launcher's processes would really play, so those commands are only composed."""
    page = (Path(__file__).parents[2] / "docs/sweeps.md").read_text().replace("\\\n", "")
    write_experiment(re.findall("```yaml\n(.*?)```", page, re.DOTALL)[0], "skew")
    for line in re.findall("^scopefl (run .*)", page, re.MULTILINE):
        assert main(shlex.split(line) + ["--cfg", "job"] * ("launcher" in line)) == 0
    counts = Counter(name.split("/")[1] for name in played)
    assert counts == {"compare": 6, "search": 8, "skew": 4}
