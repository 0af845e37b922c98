"""A deployed run: the simulation's runner, with the members' parts played on their nodes."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from scopefl.config import Config
from scopefl.economy.exchange import Exchange
from scopefl.errors import InputError
from scopefl.flower.coordinator.bidders import RemoteMembers
from scopefl.flower.coordinator.journal import Journal
from scopefl.flower.coordinator.relay import Relay, waiting_for
from scopefl.flower.coordinator.servers import RemoteServers
from scopefl.flower.coordinator.signatures import Signatures
from scopefl.flower.coordinator.transport import Grid, Transport
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import PLAN, read_plan
from scopefl.flower.wire.messages import Close, encode
from scopefl.methods.traits import Method
from scopefl.report.figures.summary import summary_png
from scopefl.runfolder.folder import INFO, LEDGER, Run, load_run, read_header
from scopefl.runfolder.writer import check_vacant
from scopefl.simulation import runner
from scopefl.simulation.observer import Notify, Observer
from scopefl.simulation.world.services import check_services, open_contract
from scopefl.system.disk import write_whole


def coordinate(
    party: Party,
    folder: Path,
    link: AbstractContextManager[Grid],
    timeout: float,
    observer: Observer,
) -> Run:
    """Bring ``folder`` to the plan's finished run, doing only the work that is left."""
    if party.member is not None:
        raise InputError(f"{party.folder} is a member's folder, and not the coordinator's")
    is_new = _is_new(party, folder)
    if not is_new and read_header(folder)[0]["status"] == "finished":
        observer.note("This run has finished already")
        return load_run(folder)
    config = party.world.config.model_copy(update={"out": folder})
    check_services(config, party.world.methods.selector)
    with link as grid, _advising():
        transport = Transport(grid, party, folder / LEDGER, timeout, observer.note)
        # The contract opens only with every member's signature, so pay for none before all are in.
        if (missing := transport.assemble()) and is_new:
            raise waiting_for(party, missing)
        relay = Relay(party, transport, Journal(folder), observer.note)
        play = runner.start if is_new else runner.resume
        run = play(config, folder, observer, summary_png, _services(relay))
        relay.journal.clear()
        transport.exchange(dict.fromkeys(range(party.terms.members), encode(Close())))
    return run


def _is_new(party: Party, folder: Path) -> bool:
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
    party, signatures = relay.party, Signatures(relay)

    @contextmanager
    def contract(
        config: Config, selector: Method, ledger: Path, finished: int, notify: Notify
    ) -> Iterator[Exchange | None]:
        if not (copy := ledger.with_name(PLAN)).exists():
            write_whole(copy, (party.folder / PLAN).read_bytes())
        try:
            with open_contract(config, selector, ledger, finished, notify, signatures) as exchange:
                yield exchange
        finally:
            if not ledger.exists():  # The runner then gives the folder up.
                copy.unlink()

    return runner.Services(
        world=lambda config, *_: replace(party.world, config=config),
        members=lambda world, federation: RemoteMembers(world, federation, relay, signatures),
        executor=lambda *_: nullcontext(RemoteServers(relay, signatures)),
        contract=contract,
    )


@contextmanager
def _advising() -> Iterator[None]:
    """The runner's advice is to use ``scopefl resume``, which has no members to ask."""
    try:
        yield
    except BaseException as error:
        if any("scopefl resume" in note for note in getattr(error, "__notes__", ())):
            error.__notes__ = ["Finished rounds are kept. To continue, give this command again"]
        raise
