"""A run in a folder, from its start or from its checkpoint to its end."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import nn

from scopefl._version import __version__
from scopefl.config import Config
from scopefl.config.fingerprints import (
    FILE_SCHEMES,
    fingerprints,
    history,
    mark_written,
    scheme,
)
from scopefl.config.loading import load_methods
from scopefl.config.settings import public_settings
from scopefl.economy.exchange import Exchange
from scopefl.errors import InputError
from scopefl.methods.kinds import Methods
from scopefl.methods.references import loading_files_once, pretrained
from scopefl.methods.traits import Method
from scopefl.models.hardware import one_thread
from scopefl.runfolder.checkpoint import checkpoint, restore
from scopefl.runfolder.folder import (
    LEDGER,
    MODEL,
    PARTITION,
    SUMMARY,
    StoredRun,
    open_run,
    read_header,
    read_run,
)
from scopefl.runfolder.frozen import (
    check_adaptations,
    complete_model,
    describe_backbone,
    keep_frozen,
    restore_frozen,
)
from scopefl.runfolder.identity import Change, Identity, code_changes
from scopefl.runfolder.provenance import describe_run
from scopefl.runfolder.records import check_metric_names
from scopefl.runfolder.writer import Writer, check_resumable, locked
from scopefl.simulation.episode import Episode
from scopefl.simulation.results import Run, load_run
from scopefl.simulation.round.market import Bidders
from scopefl.simulation.tracking import Listener, Observer, load_listener, tracking
from scopefl.simulation.world.building import World, build_world, initial_state
from scopefl.simulation.world.services import check_services, open_contract, open_executor
from scopefl.system.credentials import KEYED
from scopefl.system.messages import note
from scopefl.training.executors import Executor
from scopefl.training.global_server import GlobalServer
from scopefl.training.jobs import Setup
from scopefl.training.state import State

SummaryRenderer = Callable[[StoredRun], bytes]
"""Draws a run's ``summary.png``."""


@dataclass(frozen=True)
class Services:
    """Where a run gets its world, bidders, workers and exchange. A deployment brings its own."""

    check: Callable[[Config, Method], None] = check_services
    world: Callable[[Config, Methods], World] = build_world
    bidders: Callable[[World, GlobalServer], Bidders] = Bidders
    executor: Callable[[Config, Setup], AbstractContextManager[Executor]] = open_executor
    contract: Callable[[Config, Method, Path, int], AbstractContextManager[Exchange | None]] = (
        open_contract
    )


_SIMULATED = Services()


@dataclass(frozen=True)
class _Prepared:
    """All that a run needs for its next round. ``code`` is what ``run.json`` will record."""

    world: World
    state: State
    code: dict[str, list[str]]
    listener: Listener | None


@loading_files_once()
def start(
    config: Config,
    folder: Path,
    observer: Observer,
    render: SummaryRenderer | None,
    services: Services = _SIMULATED,
    methods: Methods | None = None,
) -> Run:
    """Carry out a new run. Nothing is written until all its inputs have passed their checks.

    Args:
        config: the run's, as it was requested.
        folder: where it is written.
        observer: is told of each round.
        render: draws ``summary.png``, if there is to be one.
        services: what the run works with.
        methods: those of the config, if they are loaded already.
    """
    check_metric_names(public_settings(config))
    code = history({}, fingerprints(config))
    prepared = _prepare(config, folder, services, methods or load_methods(config), code)
    world = prepared.world
    with locked(folder) as writer:
        info = describe_run(config, world.config, world.setup.data)
        info |= {
            "code": code,
            **describe_backbone(world.config, world.setup.data, world.setup.model),
        }
        if world.split:
            info["data"]["partition"] = world.split.fingerprint()
        partition = world.split.as_json() if world.split else ""
        writer.create(info, public_settings(world.config), partition)
        with _recording_failure(writer):
            _run_rounds(prepared, writer, observer, render, services)
        return load_run(folder)


@loading_files_once()
def resume(
    config: Config,
    folder: Path,
    observer: Observer,
    render: SummaryRenderer | None,
    services: Services = _SIMULATED,
    mix_code: bool = False,
) -> Run:
    """Continue a run from its last finished round, to more rounds if the config has more."""
    with locked(folder) as writer:
        info, stored = read_header(folder)
        if info["status"] == "finished":
            run = load_run(folder)
            if config.rounds == stored["rounds"]:  # Another process has just finished it.
                return run
        check_resumable(folder, info, stored, config.rounds)
        code = _check_code(config, folder, info, mix_code)
        prepared = _prepare(config, folder, services, load_methods(config), code)
        _check_same_data(prepared.world, folder, info)
        check_adaptations(info, prepared.world.setup.model, folder)
        _check_same_model(prepared.world, folder, info, mix_code)
        restore_frozen(info, config, prepared.world.setup, folder)
        if (folder / MODEL).exists():
            prepared = replace(prepared, state=restore(prepared.state, folder))
        finished = prepared.state.rounds_finished
        if finished < info["rounds_finished"]:
            raise InputError(f"{folder / MODEL} is missing or outdated, so the run cannot continue")
        writer.reopen(info, stored, finished)
        # Damaged rows are reported now, and not after the last round.
        read_run(folder, info | {"status": "running", "rounds_finished": finished}, stored)
        with _recording_failure(writer, keep=True):
            _run_rounds(prepared, writer, observer, render, services)
        return load_run(folder)


def _check_code(
    config: Config, folder: Path, info: Mapping[str, Any], mix_code: bool
) -> dict[str, list[str]]:
    """Refuse to go on with edited plug-ins, and return the fingerprints to record."""
    code = fingerprints(config)
    if not info["rounds_finished"]:
        return history({}, code)
    for change in code_changes(info.get("code", {}), code):
        _refuse_or_note(change, folder, mix_code)
    for name, versions in info.get("code", {}).items():
        if name in code and scheme(versions[-1]) not in (scheme(code[name]), *FILE_SCHEMES):
            note(f"The run has no fingerprint to check {name} by, so it is taken to be unchanged")
    return history(info, code)


def _check_same_data(world: World, folder: Path, info: Mapping[str, Any]) -> None:
    """Refuse to go on with other examples than the run began with."""
    now = world.setup.data.describe()
    has_same_whole = info["data"].get("digest") in (None, now.get("digest"))
    if not has_same_whole or now["fingerprint"] != info["data"].get("fingerprint"):
        problem = (
            f"the data differs from what {folder} was started on; give the same data with "
            "dataset.path="
        )
        if str(now.get("digest")).startswith(KEYED):
            problem += ". A private run also needs the digest.key of the user who started it"
    elif world.split and info["data"].get("partition") not in (None, world.split.fingerprint()):
        problem = (
            f"the clients' examples differ from those in {folder / PARTITION}. Restore the file "
            "of partition.path, or draw only from rng in your partition"
        )
    else:
        return
    version = info.get("versions", {}).get("scopefl", __version__)
    if version != __version__:
        problem += (
            f". If nothing has changed, scopefl {__version__} reads or splits this data "
            f"differently than {version} did (see the changelog), and the run must start again"
        )
    raise InputError(problem)


def _check_same_model(world: World, folder: Path, info: Mapping[str, Any], mix_code: bool) -> None:
    """Refuse to go on with other starting weights or another tokeniser than the run began with."""
    config, setup, settings = world.config, world.setup, public_settings(world.config)
    now = {"data": info["data"], **describe_backbone(config, setup.data, setup.model)}
    # A network that is given again as an object is newly drawn, and the checkpoint overwrites it.
    is_overwritten = isinstance(config.model, nn.Module) and info["rounds_finished"]
    for change in Identity.of(info, settings).changes(Identity.of(now, settings)):
        if change.now.kind == "weights" and (is_overwritten or pretrained(config.model)):
            continue  # A backbone is checked when it is restored.
        _refuse_or_note(change, folder, mix_code)


def _refuse_or_note(change: Change, folder: Path, mix_code: bool) -> None:
    message = change.describe(f"{folder} was run")
    if not mix_code:
        raise InputError(
            f"{message}. Restore it, or give --mix-code (mix_code=True in Python) if the change "
            "alters no result"
        )
    note(f"Going on, although {message}")


def _prepare(
    config: Config, folder: Path, services: Services, methods: Methods, code: dict[str, list[str]]
) -> _Prepared:
    """Load and check all of a run's inputs."""
    listener = load_listener(config, folder)
    services.check(config, methods.selector)
    world = services.world(config, methods)
    if config.clients != world.config.clients:  # Only now is it known how many there are.
        services.check(world.config, load_methods(world.config).selector)
    return _Prepared(world, initial_state(world), code, listener)


def _run_rounds(
    prepared: _Prepared,
    writer: Writer,
    observer: Observer,
    render: SummaryRenderer | None,
    services: Services,
) -> None:
    """Run and record the rounds that are left, and mark the run as finished."""
    world, state, config = prepared.world, prepared.state, prepared.world.config
    selector, ledger = world.methods.selector, writer.folder / LEDGER
    with (
        one_thread(),
        services.executor(config, world.setup) as executor,
        services.contract(config, selector, ledger, state.rounds_finished) as contract,
        tracking(config, writer.folder, prepared.listener) as track,
    ):
        episode = Episode(world, state, executor, contract, services.bidders, writer.logged)
        # Only now, so that a finished run stays finished if its extension cannot begin.
        writer.begin(state.rounds_finished, config.rounds, prepared.code)
        if world.links.positions:
            writer.write_servers(world.links.positions.servers.round(2).tolist())
        keep_frozen(config, world.setup, writer)
        observer.started(config, state.rounds_finished)
        while not episode.stopped_by:
            record = episode.step()
            writer.add_columns(episode.columns)
            writer.commit(
                record.row,
                record.clients,
                *checkpoint(record.state),
                record.round_columns,
                record.client_columns,
            )
            is_first = record.row.round == state.round
            if is_first and mark_written(config, prepared.code) != prepared.code:
                writer.update(code=mark_written(config, prepared.code))
            observer.round_finished(record.row)
            track(record.row._asdict() | record.round_columns)
        if contract:
            contract.finish()
    complete_model(writer)
    if render:
        writer.replace(SUMMARY, render(open_run(writer.folder)))
    code = mark_written(config, prepared.code)
    writer.update(status="finished", stopped_by=episode.stopped_by, code=code)


@contextmanager
def _recording_failure(writer: Writer, keep: bool = False) -> Iterator[None]:
    """Record an error in the run's status. Unless it is to ``keep``, an empty run is removed."""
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
