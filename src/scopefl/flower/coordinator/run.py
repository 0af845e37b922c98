"""Running a deployment, by giving the simulation's runner remote members and servers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from scopefl.config import Config
from scopefl.economy.exchange import Exchange
from scopefl.errors import InputError
from scopefl.flower.coordinator.relay import Journal, Relay, waiting_for
from scopefl.flower.coordinator.remote import RemoteBidders, RemoteServers, Signatures
from scopefl.flower.coordinator.transport import Grid, Transport
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import PLAN, read_plan
from scopefl.flower.wire.messages import RunOver, encode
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
