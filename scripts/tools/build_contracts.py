"""Compile the contracts into the package, or with --check fail if what is there is stale.

They are compiled through py-solc-x where a native solc is installed or can be fetched, and
otherwise by npm's solcjs (`make contracts/node_modules`). Both get the same standard JSON.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import solcx
from eth_utils.crypto import keccak
from solcx.exceptions import SolcError, SolcNotInstalled

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ROOT / "contracts"
BENCHMARKS = ROOT / "scripts/benchmarks"
PACKAGE = ROOT / "src/scopefl/chain/compiled"
TRUSTED = PACKAGE / "trusted.json"
VERSION = "0.8.19"
FETCH_SECONDS = 120
NO_COMPILER = 3
"""The exit status on which the Makefile installs npm's compiler."""
SETTINGS = {
    "viaIR": True,
    "optimizer": {"enabled": True, "runs": 10_000},
    # Private networks often lag behind Ethereum's forks.
    "evmVersion": "london",
    # Without the hash of the sources, editing a comment leaves the bytecode as it was.
    "metadata": {"bytecodeHash": "none"},
    "outputSelection": {"*": {"*": ["abi", "evm.bytecode.object"]}},
}


def is_usable(solc: Path) -> bool:
    """Return whether a compiler runs on this processor, and has the pinned version."""
    try:
        return str(solcx.wrapper.get_solc_version(solc)) == VERSION
    except (OSError, subprocess.CalledProcessError, SolcError):
        return False


def installed_solc() -> Path | None:
    """Return a usable compiler from py-solc-x's folder or the PATH, if there is one."""
    on_path = shutil.which("solc")
    found = [Path(on_path)] if on_path else []
    with suppress(SolcNotInstalled):
        found.insert(0, solcx.install.get_executable(VERSION))
    return next(filter(is_usable, found), None)


def fetched_solc() -> Path | None:
    """Download a compiler, and return it, or None if that fails or takes too long."""

    def fetch() -> None:
        try:
            solcx.install_solc(VERSION)
        except Exception as error:  # Whatever the cause, npm's compiler gives the same result.
            print(f"solc {VERSION} could not be fetched ({type(error).__name__})", file=sys.stderr)

    # In a thread, because py-solc-x would wait for a silent network for ever.
    thread = threading.Thread(target=fetch, daemon=True)
    thread.start()
    thread.join(FETCH_SECONDS)
    return installed_solc()


def compile_natively(solc: Path, request: dict[str, Any]) -> dict[str, Any]:
    print(f"compiling with {solc}, through py-solc-x")
    try:
        return solcx.compile_standard(request, solc_binary=solc)
    except SolcError as error:
        sys.exit(error.message)


def compile_with_npm(request: dict[str, Any]) -> dict[str, Any]:
    solc = shutil.which("solcjs", path=SOURCES / "node_modules/.bin") or shutil.which("solcjs")
    if solc is None:
        print(
            f"there is no compiler: put solc {VERSION} on the PATH, "
            "or install npm's with `make contracts/node_modules`",
            file=sys.stderr,
        )
        sys.exit(NO_COMPILER)
    print(f"compiling with {solc}")
    # Files, because solcjs can exit before a pipe has taken all of its output.
    with tempfile.TemporaryFile("w+") as given, tempfile.TemporaryFile("w+") as answer:
        json.dump(request, given)
        given.seek(0)
        subprocess.run([solc, "--standard-json"], stdin=given, stdout=answer, check=True)
        answer.seek(0)
        return dict(json.loads(next(line for line in answer if line.startswith("{"))))


def find_sources() -> dict[str, Path]:
    """Return every Solidity file, by the name under which the compiler sees it."""
    found = {path.relative_to(SOURCES).as_posix(): path for path in SOURCES.rglob("*.sol")}
    found |= {f"study/{path.name}": path for path in BENCHMARKS.glob("*.sol")}
    return {name: found[name] for name in sorted(found) if not name.startswith("node_modules/")}


def compile_sources(sources: dict[str, Path], solc: Path | None) -> dict[str, Any]:
    """Compile with a native solc, or without one, with npm's."""
    contents = {name: {"content": path.read_text("utf-8")} for name, path in sources.items()}
    request = {"language": "Solidity", "sources": contents, "settings": SETTINGS}
    output = compile_natively(solc, request) if solc else compile_with_npm(request)
    if output.get("errors"):
        sys.exit("".join(problem["formattedMessage"] for problem in output["errors"]))
    return dict(output["contracts"])


def build(solc: Path | None, release: bool) -> dict[Path, str]:
    """Return the text that each compiled file should have.

    Every contract that can be deployed and is named as its file is built: into the package if the
    file is at the top of contracts/, and otherwise beside it. With ``release``, the exchanges'
    hashes are added to the trusted ones.
    """
    sources = find_sources()
    files: dict[Path, Any] = {TRUSTED: json.loads(TRUSTED.read_bytes())}
    for name, contracts in compile_sources(sources, solc).items():
        path = sources[name]
        if not re.search(rf"^contract {path.stem}\b", path.read_text("utf-8"), re.MULTILINE):
            continue
        contract = contracts[path.stem]
        bytecode = contract["evm"]["bytecode"]["object"]
        folder = PACKAGE if path.parent == SOURCES else path.parent
        files[folder / f"{path.stem}.json"] = {"abi": contract["abi"], "bytecode": bytecode}
        is_exchange = any(each.get("name") == "Settled" for each in contract["abi"])
        # This list only grows, so that ledgers written with an earlier exchange still verify.
        if release and is_exchange and folder == PACKAGE:
            code = bytes.fromhex(bytecode)
            files[TRUSTED][keccak(code).hex()] = len(code)
    return {path: json.dumps(content, indent=1) + "\n" for path, content in files.items()}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="compare, and write nothing")
    parser.add_argument("--offline", action="store_true", help="never download a compiler")
    parser.add_argument(
        "--release", action="store_true", help="trust the present exchanges in all later versions"
    )
    options = parser.parse_args(argv)
    solc = installed_solc()
    # A check changes nothing, and so installs nothing.
    if solc is None and not (options.offline or options.check):
        solc = fetched_solc()
    stale = {
        path: text
        for path, text in build(solc, options.release).items()
        if not path.exists() or path.read_text(encoding="utf-8") != text
    }
    if options.check and stale:
        names = ", ".join(str(path.relative_to(ROOT)) for path in stale)
        sys.exit(
            f"stale: {names}. Run `python scripts/tools/build_contracts.py` and commit the result"
        )
    for path, text in stale.items():
        path.write_text(text, encoding="utf-8")
        print(f"wrote {path.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
