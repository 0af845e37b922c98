"""Running Flower's SuperLink inside the coordinator's process.

Started by its own command, it serves the Control API on the members' port, where anyone could
register a node or start a run. Here nothing is served but the Fleet API.
"""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from scopefl.errors import InputError, ScopeflError
from scopefl.flower.runtime.address import Address, Tls
from scopefl.flower.runtime.internals import FLEET_API, SuperLink
from scopefl.flower.runtime.process import flower_home
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import node_public_key
from scopefl.system.messages import note


@contextmanager
def superlink(party: Party, address: Address, tls: Tls | None) -> Iterator[SuperLink]:
    """Serve a SuperLink at an address. With TLS, only the nodes in the plan can connect."""
    with flower_home(party.folder) as home, _logging_to(home):
        link = SuperLink(map(node_public_key, party.plan.node_keys) if tls else None)
        with link.running(), _serving(_only(FLEET_API, link.app), address, tls):
            security = " with TLS and node authentication" if tls else ""
            note(f"Listening at {address}{security}")
            yield link


def _only(prefix: str, app: ASGIApp) -> ASGIApp:
    """Return a web app that answers 404 to every path without the prefix."""

    async def part(scope: Scope, receive: Receive, send: Send) -> None:
        chosen = app if scope["path"].startswith(prefix) else Response(status_code=404)
        await chosen(scope, receive, send)

    return part


@contextmanager
def _serving(app: ASGIApp, address: Address, tls: Tls | None) -> Iterator[None]:
    """Serve a web app in a thread."""
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot listen at {address}: {reason}; choose another --listen") from None
    certificate, key = tls or (None, None)
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            ssl_certfile=certificate,
            ssl_keyfile=key,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=2,
        )
    )
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with listener:
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise ScopeflError("the SuperLink did not start; see flower/superlink.log")
                time.sleep(0.05)
            yield
        finally:
            server.should_exit = True
            thread.join(5)


@contextmanager
def _logging_to(home: Path) -> Iterator[None]:
    """Send the logs of Flower and its web server to ``superlink.log``."""
    handler = logging.FileHandler(home / "superlink.log", encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler.setLevel(logging.INFO)
    before = {log: log.handlers for log in map(logging.getLogger, ("flwr", "uvicorn"))}
    for log in before:
        log.handlers = [handler]
    try:
        yield
    finally:
        for log, handlers in before.items():
            log.handlers = handlers
        handler.close()
