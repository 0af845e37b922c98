import importlib
import sys

import pytest
from torch import nn

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.config.arguments import new_config
from scopefl.config.fingerprints import fingerprints
from scopefl.methods.outlines import outline_object, outline_reference
from scopefl.report import load_report
from tests.report.sweeps import write_run
from tests.small import arguments, play, slow

CODE = """\
import math

SERVER = 0

def first(count=1):
    return range(count)

def other(market):
    return {1: 2}

def f(market):
    return {client: SERVER for client in first()}
"""
EDITS = [
    ("SERVER = 0", "SERVER = 1", True),
    ("count=1", "count=2", True),
    ("range(count)", "range(1, count)", True),
    ("client: SERVER", "client: SERVER * 1", True),
    ("{1: 2}", "{1: 0}", False),
    ("def f(", "def new(market): ...\ndef f(", False),
    ("def f(market):", "\n\ndef f( market ):  # Seats the first.", False),
    ("\n", "\r\n", False),
]


@pytest.mark.parametrize(("old", "new", "matters"), EDITS)
def test_what_counts_as_a_change(tmp_path, old, new, matters):
    file, outlines = tmp_path / "my.py", []
    for code in (CODE, CODE.replace(old, new)):
        file.write_text(code)
        exec(code, notebook := {})
        outlines.append((outline_reference(f"{file}:f"), outline_object(notebook["f"])))
    assert [a != b for a, b in zip(*outlines, strict=True)] == [matters, matters]


def test_an_objects_variables_are_no_code():
    calls = []

    def select(market):
        calls.append(market)

    before = outline_object(select)
    select(1)
    assert outline_object(select) == before


def test_networks_differ_by_their_layers():
    networks = [nn.Sequential(nn.Linear(2, width)) for width in (3, 3, 4)]
    outlines = [outline_object(network, is_model=True) for network in networks]
    assert outlines[0] == outlines[1] != outlines[2]
    # A selector's policy differs by its weights too.
    assert outline_object(networks[0]) != outline_object(networks[1])


def test_an_imported_module_counts_as_it_was_loaded(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (helper := tmp_path / "my_helper.py").write_text("K = 1")
    (tmp_path / "my.py").write_text("from my_helper import K\ndef f(market): return {0: K}")
    config = new_config([f"mechanism={tmp_path}/my.py:f"], {})
    before = fingerprints(config)
    helper.write_text("K = 2")
    assert fingerprints(config) == before
    importlib.reload(sys.modules["my_helper"])
    assert fingerprints(config) != before
    del sys.modules["my_helper"]


def test_built_in_methods_have_none():
    assert fingerprints(new_config(["mechanism=maaim", "scenario=[label_flip,dropouts]"], {})) == {}


@slow
def test_resume_sweep_and_report_name_an_edit(tmp_path, capsys):
    file, out = tmp_path / "my.py", tmp_path / "sweep"
    file.write_text(CODE)
    command = ["run", "-m", *arguments(out=out, mechanism=f"{file}:f", rounds=1)]
    assert main(command) == 0
    (first,) = out.glob("mechanism=*")
    file.write_text(CODE.replace("SERVER = 0", "SERVER = 1"))

    assert main([*command, "seed=1"]) == 1
    assert f"mechanism={file}:f was " in capsys.readouterr().err
    with pytest.raises(InputError, match="code has changed"):
        scopefl.resume(first, rounds=2)
    assert main([*command, "seed=1", "--mix-code"]) == 0

    apart, mixed = load_report(out), load_report(out, mix_code=True)
    assert (apart.runs.method.nunique(), mixed.runs.method.nunique()) == (2, 1)
    assert "kept apart" in apart.warnings[f"mechanism={file}:f"]
    assert "averaged" in mixed.warnings[f"mechanism={file}:f"]

    run = scopefl.resume(first, rounds=2, mix_code=True)
    assert run.clients.server.dropna().tolist() == [0, 1]
    assert "in the middle of a run" in load_report(first).warnings[f"mechanism={file}:f"]


def test_runs_from_before_fingerprints_join_the_only_version(tmp_path):
    for seed, info in enumerate([{"format": 1}, {"code": {"mechanism=my:f": ["a"]}}]):
        write_run(tmp_path / str(seed), "mechanism='my:f'", seed=seed, info=info)
    report = load_report(tmp_path)
    assert list(report.runs.method) == ["f", "f"]
    assert "taken to be the same code" in report.warnings["mechanism=my:f"]


def test_an_edited_table_of_devices_is_not_mixed_in(tmp_path):
    (table := tmp_path / "devices.csv").write_text("mbps\n10\n20\n")
    run = play(tmp_path, f"devices.path={table}", rounds=1)
    table.write_text("mbps\n10\n2\n")
    with pytest.raises(InputError, match=r"devices=.*devices\.csv was \w+, and is now"):
        scopefl.resume(run.folder, rounds=2)
