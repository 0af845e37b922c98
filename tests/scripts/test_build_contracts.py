"""No native solc is used here. A script that wraps npm's compiler stands in for it."""

import json
import os
import shutil
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import solcx
from tools import build_contracts

from tests.small import slow

STAND_IN = """#!{python}
import json, os, sys
if "--version" in sys.argv:
    sys.exit(print("Version: {version}+commit.7dd6d404.Linux.g++"))
sys.path.insert(0, {scripts!r})
import build_contracts
output, sys.stdout = sys.stdout, sys.stderr
json.dump(build_contracts.compile_with_npm(json.load(sys.stdin)), output)
"""
SOURCE = "// SPDX-License-Identifier: MIT\npragma solidity 0.8.19;\n{}\n"


def stand_in(path, version="0.8.19"):
    scripts = str(Path(build_contracts.__file__).parent)
    path.write_text(STAND_IN.format(python=sys.executable, version=version, scripts=scripts))
    path.chmod(0o755)
    return path


@pytest.fixture(autouse=True)
def downloads(tmp_path, monkeypatch):
    """An empty folder that py-solc-x downloads from, on loopback. No solc is installed."""
    served, installed = tmp_path / "served", tmp_path / "solcx"
    served.mkdir()
    installed.mkdir()
    monkeypatch.setenv("SOLCX_BINARY_PATH", str(installed))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    which = shutil.which
    monkeypatch.setattr(
        shutil,
        "which",
        lambda name, path=None: which(name, path=served if name == "solc" else path),
    )
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        address = f"http://127.0.0.1:{server.server_port}/{{1}}"
        monkeypatch.setattr(solcx.install, "BINARY_DOWNLOAD_BASE", address)
        monkeypatch.setattr(solcx.install, "_default_solc_binary", None)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        server.shutdown()


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Small contracts in place of the project's."""
    sources, package = tmp_path / "contracts", tmp_path / "compiled"
    sources.mkdir()
    (tmp_path / "comparison").mkdir()
    package.mkdir()
    (package / "trusted.json").write_text('{"released": 1}')
    for name, code in {
        "Small": "contract Small { event Settled(); }",
        "Base": "abstract contract Base {}",
        "../comparison/Trial": "contract Trial {}",
    }.items():
        (sources / f"{name}.sol").write_text(SOURCE.format(code))
    places = {"ROOT": tmp_path, "SOURCES": sources, "PACKAGE": package}
    places["BENCHMARKS"] = tmp_path / "comparison"
    for name, path in (places | {"TRUSTED": package / "trusted.json"}).items():
        monkeypatch.setattr(build_contracts, name, path)
    return tmp_path


@pytest.fixture
def solcjs(monkeypatch):
    if not (program := os.environ.get("SCOPEFL_TEST_SOLCJS")):
        pytest.skip("set SCOPEFL_TEST_SOLCJS to npm's compiler")
    monkeypatch.setenv("PATH", f"{Path(program).parent}{os.pathsep}{os.environ['PATH']}")


@slow
def test_a_fetched_solc_and_npms_build_the_same_files(project, downloads, solcjs, capsys):
    stand_in(downloads / "solc-linux")
    (downloads / "list.json").write_text(json.dumps({"releases": {"0.8.19": "solc-linux"}}))
    build_contracts.main([])
    assert "solc-v0.8.19, through py-solc-x" in capsys.readouterr().out
    built = {path.relative_to(project).as_posix() for path in project.glob("co*/**/*.json")}
    assert built == {"compiled/Small.json", "compiled/trusted.json", "comparison/Trial.json"}
    assert json.loads((project / "compiled/trusted.json").read_text()) == {"released": 1}
    build_contracts.main(["--release"])
    assert len(json.loads((project / "compiled/trusted.json").read_text())) == 2

    (project / "solcx/solc-v0.8.19").unlink()
    build_contracts.main(["--check"])
    assert capsys.readouterr().out.endswith("solcjs\n")


def test_npms_compiler_is_the_fallback(project, solcjs, capsys):
    build_contracts.main([])
    said = capsys.readouterr()
    assert "could not be fetched" in said.err
    assert "solcjs\nwrote" in said.out


def test_a_compilers_error_is_shown(project, downloads, solcjs):
    stand_in(downloads / "solc")
    (project / "contracts/Small.sol").write_text(SOURCE.format("contract Small { nonsense }"))
    with pytest.raises(SystemExit, match=r"ParserError(.|\n)*Small\.sol"):
        build_contracts.main([])


def test_only_the_pinned_version_is_taken_from_the_path(downloads):
    stand_in(downloads / "solc", "0.8.20")
    assert build_contracts.installed_solc() is None
    assert stand_in(downloads / "solc") == build_contracts.installed_solc()
    (downloads / "solc").write_bytes(b"\x7fELF for another processor")
    assert build_contracts.installed_solc() is None


@pytest.mark.parametrize("option", ["--check", "--offline"])
def test_without_a_compiler_the_fix_is_named(project, monkeypatch, capsys, option):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SystemExit) as stop:
        build_contracts.main([option])
    assert stop.value.code == build_contracts.NO_COMPILER
    assert capsys.readouterr().err.startswith("there is no compiler: put solc 0.8.19 on the PATH")
