"""Running a member's SuperNode, as a child process that runs no code it is sent."""

import secrets
import socket
import ssl
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from scopefl.errors import ScopeflError
from scopefl.flower.runtime.address import LOOPBACK, Address
from scopefl.flower.runtime.internals import Tasks
from scopefl.flower.setup.folder import node_key, write_secret
from scopefl.flower.setup.party import Party

_PROGRAM = """
from scopefl.flower.runtime.process import end_with_stdin
end_with_stdin()
from importlib.metadata import distribution
distribution("flwr").entry_points["flower-supernode"].load()()
"""


@dataclass(frozen=True)
class RunningSuperNode:
    """A SuperNode's process, the tasks that it receives, and its log file."""

    process: subprocess.Popen[bytes]
    tasks: Tasks
    log: Path


@dataclass(frozen=True)
class SuperNode:
    """Starts a member's SuperNode.

    Without an ``authority``, the public ones vouch for a coordinator that is off loopback.
    """

    party: Party
    coordinator: Address
    authority: Path | None

    @contextmanager
    def running(self, home: Path) -> Iterator[RunningSuperNode]:
        """Start the SuperNode with its files in ``home``, and end it afterwards."""
        with socket.create_server((LOOPBACK, 0)) as free:
            port = free.getsockname()[1]
        secret, log = secrets.token_bytes(32), home / "supernode.log"
        command = [
            *(sys.executable, "-P", "-c", _PROGRAM, "--isolation", "process"),
            *("--superlink", str(self.coordinator), *self._tls_options(home)),
            *("--host", LOOPBACK, "--port", str(port)),
            *("--superexec-auth-secret-file", _write_secret_file(home / "secret", secret)),
        ]
        with (
            closing(Tasks(f"{LOOPBACK}:{port}", secret)) as tasks,
            log.open("wb") as output,
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=output) as child,
        ):
            try:
                yield RunningSuperNode(child, tasks, log)
            finally:
                child.communicate()  # It ends as its stdin closes. Wait for that, even on Ctrl-C.

    def check_certificate(self) -> None:
        """Say so if the coordinator's certificate is refused, which the SuperNode only logs."""
        if not self._has_tls:
            return
        trusted = ssl.create_default_context(cafile=self.authority) if self.authority else True
        try:
            httpx.head(f"https://{self.coordinator}", verify=trusted)
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise ScopeflError(
                    f"cannot connect to {self.coordinator}: {error}. "
                    "Give its certificate as --authority, and a name that it lists"
                ) from None

    @property
    def _has_tls(self) -> bool:
        return bool(self.authority) or not self.coordinator.is_loopback

    def _tls_options(self, home: Path) -> list[str]:
        if not self._has_tls:
            return ["--insecure"]
        key = node_key(self.party.key)
        private = key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())
        trusted = ["--root-certificates", str(self.authority)] if self.authority else []
        return [
            *trusted,
            "--auth-supernode-private-key",
            _write_secret_file(home / "node-key", private),
        ]


def _write_secret_file(file: Path, secret: bytes) -> str:
    """Replace a file by one that only its owner can read, and return its path."""
    file.unlink(missing_ok=True)
    write_secret(file, secret)
    return str(file)
