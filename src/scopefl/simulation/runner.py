"""A run from start to finish, or from its checkpoint on."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scopefl.config import Config
from scopefl.config.fingerprints import changes, fingerprints, history
from scopefl.config.loading import Methods, load_methods
from scopefl.config.settings import public_settings
from scopefl.economy.exchange import Exchange
from scopefl.errors import InputError
from scopefl.methods.traits import Method
from scopefl.models.hardware import one_thread
from scopefl.models.weights import weights_of
from scopefl.runfolder.checkpoint import checkpoint, restore
from scopefl.runfolder.corrections import corrections_from, crossings
from scopefl.runfolder.folder import (
    LEDGER,
    MODEL,
    PARTITION,
    SUMMARY,
    Run,
    load_run,
    read_header,
    read_run,
)
from scopefl.runfolder.frozen import (
    complete_model,
    describe_backbone,
    keep_frozen,
    restore_frozen,
)
from scopefl.runfolder.provenance import describe_run
from scopefl.runfolder.writer import Writer, locked
from scopefl.simulation.observer import Observer
from scopefl.simulation.round.bidding import Clearing, Members
from scopefl.simulation.round.loop import Simulation, reason_to_stop
from scopefl.simulation.round.remarks import remarks
from scopefl.simulation.round.state import State
from scopefl.simulation.tracking import Listener, check_tracker, load_listener, tracking
from scopefl.simulation.world.building import World, build_world
from scopefl.simulation.world.services import check_services, open_contract, open_executor
from scopefl.training.executors import Executor
from scopefl.training.global_server import Federation
from scopefl.training.jobs import Setup

Painter = Callable[[Run], bytes]
"""Draws a run's ``summary.png``."""


@dataclass(frozen=True)
class Services:
    """Where a run gets its world, members, workers and exchange. A deployment brings its own."""

    check: Callable[[Config, Method], None] = check_services
    world: Callable[[Config, Callable[[str], None], Methods], World] = build_world
    members: Callable[[World, Federation], Members] = Members
    executor: Callable[[Config, Setup], AbstractContextManager[Executor]] = open_executor
    contract: Callable[
        [Config, Method, Path, int, Callable[[str], None]], AbstractContextManager[Exchange | None]
    ] = open_contract


_CONFIGURED = Services()


def start(
    config: Config,
    folder: Path,
    observer: Observer,
    paint: Painter | None,
    services: Services = _CONFIGURED,
) -> Run:
    """Play a new run. Nothing is written until all its inputs have passed their checks."""
    plan = _prepare(config, folder, observer, services)
    config = plan.world.config
    with locked(folder) as writer:
        info = describe_run(config, plan.world.setup.data) | {"code": plan.code}
        info, split = info | describe_backbone(config, plan.world.setup), plan.world.split
        info["data"] |= {"partition": split.fingerprint()} if split else {}
        writer.create(info, public_settings(config), split.as_json() if split else "")
        with _recording_failure(writer):
            _play(plan, writer, observer, paint, services)
        return load_run(folder)


def resume(
    config: Config,
    folder: Path,
    observer: Observer,
    paint: Painter | None,
    services: Services = _CONFIGURED,
    mix_code: bool = False,
) -> Run:
    """Continue a run from its last finished round, to more rounds if the config has more."""
    with locked(folder) as writer:
        info, stored = read_header(folder)
        if info["status"] == "finished":
            run = load_run(folder)
            if config.rounds == stored["rounds"]:  # Another process has just finished it.
                return run
        if config.rounds != stored["rounds"] and config.training.schedule == "cosine":
            raise InputError(
                f"the cosine schedule of {folder} falls to 0 over its {stored['rounds']} rounds, "
                "so it cannot be given more; start a longer run with another out="
            )
        if "form" not in info["data"]:
            config = config.model_copy(update={"dataset": config.dataset.without_fields()})
        plan = _prepare(config, folder, observer, services, info, mix_code)
        if plan.world.setup.data.fingerprint() != info["data"].get("fingerprint"):
            raise InputError(
                f"the data differs from what {folder} was started on; "
                "give the same data with dataset.path="
            )
        split, dealt = plan.world.split, info["data"].get("partition")
        if split and dealt not in (None, split.fingerprint()):
            raise InputError(
                f"the clients' examples differ from those in {folder / PARTITION}. Restore the "
                "file of partition.path, or draw only from rng in your partition"
            )
        restore_frozen(info, config, plan.world.setup, folder)
        if (folder / MODEL).exists():
            plan = replace(plan, state=restore(plan.state, folder))
        if (finished := plan.state.rounds_finished) < info["rounds_finished"]:
            raise InputError(f"{folder / MODEL} is missing or outdated, so the run cannot continue")
        for note in crossings(info, stored):
            observer.note(note)
        info = info | {"corrections": corrections_from(finished + 1, info, stored)}
        writer.reopen(info, stored, finished, plan.world.config.clients)
        # Damaged rows are named now, and not when all the rounds have been played.
        read_run(folder, info | {"status": "running", "rounds_finished": finished}, stored)
        with _recording_failure(writer, keep=True):
            _play(plan, writer, observer, paint, services)
        return load_run(folder)


@dataclass(frozen=True)
class _Plan:
    world: World
    state: State
    code: dict[str, list[str]]
    listener: Listener | None


def _prepare(
    config: Config,
    folder: Path,
    observer: Observer,
    services: Services,
    earlier: dict[str, Any] | None = None,
    mix_code: bool = False,
) -> _Plan:
    """``earlier`` is the ``run.json`` of a run that goes on."""
    check_tracker(config)
    code, listener = fingerprints(config), load_listener(config, folder)
    earlier = earlier if earlier and earlier["rounds_finished"] else {"code": {}}
    for change in changes(earlier, code):
        if not mix_code:
            raise InputError(
                f"code has changed since {folder} was played: {change}. Restore it, or give "
                "--mix-code (mix_code=True in Python) if the change alters no result"
            )
        observer.note(f"Going on with changed code: {change}")
    if code and "code" not in earlier:
        observer.note("This run has no fingerprints, so its plug-ins are taken to be unchanged")
    methods = load_methods(config, observer.note)
    services.check(config, methods.selector)
    world = services.world(config, observer.note, methods)
    if config.clients != world.config.clients:  # Only now is it known how many there are.
        services.check(world.config, load_methods(world.config).selector)
    state = State.initial(weights_of(world.setup.model), world.config.clients)
    return _Plan(world, state, history(earlier, code), listener)


def _play(
    plan: _Plan, writer: Writer, observer: Observer, paint: Painter | None, services: Services
) -> None:
    world, state, config = plan.world, plan.state, plan.world.config
    selector, ledger, told = world.methods.selector, writer.folder / LEDGER, set[str]()
    with (
        one_thread(),
        services.executor(config, world.setup) as executor,
        services.contract(
            config, selector, ledger, state.rounds_finished, observer.note
        ) as contract,
        tracking(config, writer.folder, plan.listener) as track,
    ):
        federation = Federation(
            world.setup, executor, world.clock.route.neighbours, world.methods.metrics
        )
        members = services.members(world, federation)
        simulation = Simulation(world, members, Clearing(world, contract), federation)
        # Only now, so that a finished run stays finished if its extension cannot begin.
        writer.begin(state.rounds_finished, config.rounds, plan.code)
        if positions := world.links.positions:
            writer.place_servers(positions.servers.round(2).tolist())
        keep_frozen(config, world.setup, writer)
        observer.started(config, state.rounds_finished)
        for tallied in simulation.play(state):
            played, state, row, clients = tallied
            writer.commit(row, clients, *checkpoint(state), played.evaluation.metrics)
            observer.round_finished(row)
            for topic, remark in remarks(world, tallied).items():
                if topic not in told:
                    told.add(topic)
                    observer.note(remark)
            track(row._asdict() | played.evaluation.metrics)
        if contract:
            contract.finish()
    complete_model(writer)
    if paint:
        writer.replace(SUMMARY, paint(load_run(writer.folder)))
    writer.update(status="finished", stopped_by=reason_to_stop(config, state))


@contextmanager
def _recording_failure(writer: Writer, keep: bool = False) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if writer.status == "finished":
            raise
        folder, interrupted = writer.folder, isinstance(error, KeyboardInterrupt)
        begun = keep or interrupted or (folder / MODEL).exists() or (folder / LEDGER).exists()
        with suppress(OSError):  # On a full disk even this fails, and the run stays "running".
            if begun:
                writer.update(status="interrupted" if interrupted else "failed")
            else:
                writer.discard()
        if begun:
            error.add_note(f"Finished rounds are kept. Continue with: scopefl resume {folder}")
        raise
