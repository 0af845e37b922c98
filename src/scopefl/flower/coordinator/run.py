"""Running the coordinator: the simulation's runner with remote members, and Flower's SuperLink."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import uvicorn
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from scopefl.config import Config
from scopefl.economy.exchange import Exchange
from scopefl.errors import InputError, ScopeflError
from scopefl.flower.coordinator.relay import Grid, Journal, Relay, Transport, waiting_for
from scopefl.flower.coordinator.remote import RemoteBidders, RemoteServers, Signatures
from scopefl.flower.hosting import Address, Tls, flower_home
from scopefl.flower.internals import FLEET_API, SuperLink
from scopefl.flower.messages import RunOver, encode
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import PLAN, node_public_key, read_plan
from scopefl.methods.traits import Method
from scopefl.report.run_figures import summary_png
from scopefl.runfolder.folder import INFO, LEDGER, read_header
from scopefl.runfolder.writer import check_vacant
from scopefl.simulation import runner
from scopefl.simulation.results import Run, load_run
from scopefl.simulation.tracking import Observer
from scopefl.simulation.world.services import check_services, open_contract
from scopefl.system.disk import write_whole
from scopefl.system.messages import note


def coordinate(
    party: Party,
    folder: Path,
    link: AbstractContextManager[Grid],
    timeout: float,
    observer: Observer,
) -> Run:
    """Start the plan's run, or continue it, until it has finished.

    Args:
        party: the coordinator's.
        folder: the run folder.
        link: opens the connection to the members.
        timeout: the most seconds to wait for members to connect, and for each answer.
        observer: is told of the rounds.

    Returns:
        The finished run.
    """
    if party.member is not None:
        raise InputError(f"{party.folder} is a member's folder, and not the coordinator's")
    is_new = _is_new(party, folder)
    if not is_new and read_header(folder)[0]["status"] == "finished":
        note("This run has finished already")
        return load_run(folder)
    config = party.world.config.model_copy(update={"out": folder})
    check_services(config, party.world.methods.selector)
    with link as grid, _advice_for_deployments():
        transport = Transport(grid, party, folder / LEDGER, timeout)
        # The contract opens only with every member's signature, so pay for none before all are in.
        missing = transport.assemble()
        if missing and is_new:
            raise waiting_for(party, missing)
        relay = Relay(party, transport, Journal(folder))
        start_or_resume = runner.start if is_new else runner.resume
        run = start_or_resume(config, folder, observer, summary_png, _services(relay))
        relay.journal.clear()
        transport.exchange(dict.fromkeys(range(party.terms.members), encode(RunOver())))
    return run


def _is_new(party: Party, folder: Path) -> bool:
    """Return whether the folder is still to be made. Refuse one that holds anything else."""
    if not (folder / INFO).exists():
        try:
            check_vacant(folder)
        except InputError:
            raise InputError(f"{folder} is not empty, and holds no run; name another") from None
        return True
    if (folder / PLAN).exists():
        is_ours = read_plan(folder).digest == party.plan.digest
    else:  # A run that was killed in its first moment has neither.
        is_ours = not (folder / LEDGER).exists() and not read_header(folder)[0]["rounds_finished"]
    if not is_ours:
        raise InputError(f"{folder} holds a run of another plan, or a simulation; name another")
    return False


def _services(relay: Relay) -> runner.Services:
    """Return the runner's services, with the members' parts done on their own nodes."""
    party, signatures = relay.party, Signatures(relay)

    @contextmanager
    def contract(
        config: Config, selector: Method, ledger: Path, finished: int
    ) -> Iterator[Exchange | None]:
        copy = ledger.with_name(PLAN)
        if not copy.exists():
            write_whole(copy, (party.folder / PLAN).read_bytes())
        try:
            with open_contract(config, selector, ledger, finished, signers=signatures) as exchange:
                yield exchange
        finally:
            if not ledger.exists():  # The runner then gives the folder up.
                copy.unlink()

    return runner.Services(
        world=lambda config, _methods: replace(party.world, config=config),
        bidders=lambda world, server: RemoteBidders(world, server, relay, signatures),
        executor=lambda *_: nullcontext(RemoteServers(relay, signatures)),
        contract=contract,
    )


@contextmanager
def _advice_for_deployments() -> Iterator[None]:
    """Replace the runner's advice to use ``scopefl resume``, which has no members to ask."""
    try:
        yield
    except BaseException as error:
        if any("scopefl resume" in advice for advice in getattr(error, "__notes__", ())):
            error.__notes__ = ["Finished rounds are kept. To continue, give this command again"]
        raise


@contextmanager
def superlink(party: Party, address: Address, tls: Tls | None) -> Iterator[SuperLink]:
    """Serve a SuperLink in this process. With TLS, only the nodes in the plan can connect.

    Started by its own command, it would serve the Control API on the members' port, where anyone
    could register a node or start a run. Here nothing is served but the Fleet API.
    """
    with flower_home(party.folder) as home, _logging_to(home):
        link = SuperLink(map(node_public_key, party.plan.node_keys) if tls else None)
        with link.running(), _serving(_only_fleet_api(link.app), address, tls):
            security = " with TLS and node authentication" if tls else ""
            note(f"Listening at {address}{security}")
            yield link


def _only_fleet_api(app: ASGIApp) -> ASGIApp:
    """Return a web app that answers 404 to every path outside the Fleet API."""

    async def part(scope: Scope, receive: Receive, send: Send) -> None:
        chosen = app if scope["path"].startswith(FLEET_API) else Response(status_code=404)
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
