"""Running a member: a Flower ``ClientApp`` in this process, and a SuperNode in a child process.

The SuperNode only carries messages, and runs no code that it is sent.
"""

import logging
import secrets
import socket
import ssl
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import httpx
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp

from scopefl.errors import ScopeflError
from scopefl.flower.hosting import LOOPBACK, Address, flower_home
from scopefl.flower.internals import Tasks
from scopefl.flower.member.ledger import MissingLinesError
from scopefl.flower.member.node import MemberNode, RunIsOver
from scopefl.flower.messages import ACTION, BEHIND, as_content, signed_message_in
from scopefl.flower.setup.party import Party, node_key, write_secret
from scopefl.flower.setup.plan import RefusedError
from scopefl.system.messages import note, warn

_LOG = "supernode.log"
_POLL_SECONDS = 0.3
# These outlast the minute for which the SuperLink counts a dead machine as connected.
_RETRY_SECONDS, _TRIES = 5, 15

_PROGRAM = """
from scopefl.flower.hosting import end_with_stdin
end_with_stdin()
from importlib.metadata import distribution
distribution("flwr").entry_points["flower-supernode"].load()()
"""


def client_app(node: MemberNode) -> ClientApp:
    """Return an app that hands each of the coordinator's messages to the member."""
    app = ClientApp()

    @app.query(ACTION)
    def answer(message: Message, context: Context) -> Message:
        try:
            signed = node.answer(signed_message_in(message), context.node_id)
        except RefusedError as error:
            code = BEHIND if isinstance(error, MissingLinesError) else 0
            return Message(Error(code, str(error)), reply_to=message)
        return Message(as_content(signed), reply_to=message)

    return app


@dataclass(frozen=True)
class SuperNode:
    """A member's connection to the coordinator.

    Without an ``authority``, the public ones vouch for a coordinator that is off loopback.
    """

    party: Party
    coordinator: Address
    authority: Path | None

    def take_part(self, node: MemberNode) -> None:
        """Answer the coordinator until the run is over.

        A SuperNode ends when its SuperLink is a new one, so it is then started again.
        """
        logging.getLogger("flwr").setLevel(logging.CRITICAL)
        app, failures = client_app(node), 0
        with flower_home(self.party.folder) as home:
            while True:
                try:
                    was_asked = self._run(app, home)
                except RunIsOver:
                    return
                if was_asked:
                    note("The connection was lost; waiting for the coordinator")
                    failures = 0
                    continue
                self._check_certificate()
                problem = f"{self.coordinator} does not admit this node (see {home / _LOG})"
                failures += 1
                if failures == 1:
                    warn(f"{problem}. Trying {_TRIES} times more")
                elif failures > _TRIES:
                    raise ScopeflError(
                        f"{problem}. See that both sides use TLS or neither does, that the "
                        "coordinator's plan has this member's card, and that no copy of it is "
                        "running"
                    )
                time.sleep(_RETRY_SECONDS)

    def _run(self, app: ClientApp, home: Path) -> bool:
        """Start a SuperNode, and answer while it lasts. Return whether any question came."""
        with socket.create_server((LOOPBACK, 0)) as free:
            port = free.getsockname()[1]
        secret = secrets.token_bytes(32)
        command = [
            *(sys.executable, "-P", "-c", _PROGRAM, "--isolation", "process"),
            *("--superlink", str(self.coordinator), *self._tls_options(home)),
            *("--host", LOOPBACK, "--port", str(port)),
            *("--superexec-auth-secret-file", _write_secret_file(home / "secret", secret)),
        ]
        was_asked = False
        with (
            closing(Tasks(f"{LOOPBACK}:{port}", secret)) as tasks,
            (home / _LOG).open("wb") as log,
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as child,
        ):
            try:
                while child.poll() is None:
                    token = tasks.take()
                    if not token:
                        time.sleep(_POLL_SECONDS)
                        continue
                    was_asked = True
                    if not tasks.answer(token, app):
                        break
            finally:
                child.communicate()  # It ends as its stdin closes. Wait for that, even on Ctrl-C.
        return was_asked

    def _check_certificate(self) -> None:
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
