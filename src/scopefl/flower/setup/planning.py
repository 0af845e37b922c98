"""Making a plan: from the members' cards, or by dealing out one dataset for a trial."""

import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from scopefl._version import __version__
from scopefl.config import Config
from scopefl.config.arguments import new_config
from scopefl.config.loading import load_methods
from scopefl.config.settings import public_settings
from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.flower.setup.files import digest_of, with_bare_names
from scopefl.flower.setup.folder import (
    TEST,
    TRAIN,
    VALIDATION,
    card_of,
    ensure_key,
    read_examples,
    read_key,
    write_examples,
)
from scopefl.flower.setup.limits import check_deployable
from scopefl.flower.setup.party import frozen_digest, held_out, party_of
from scopefl.flower.setup.plan import PLAN, Card, Format, Plan, checked_plan, read_card, write
from scopefl.methods.references import pretrained
from scopefl.simulation.observer import Notify
from scopefl.simulation.world.datasets import load_workload
from scopefl.simulation.world.models import Modeller

CARD = "card.yaml"

_FROM_CARDS = ("clients", "servers", "partition", "dataset")


def make_card(folder: Path) -> Card:
    """Give a member a key, and write down what the coordinator needs to know of it."""
    if (folder / TEST).exists() and not (folder / TRAIN).exists():
        raise InputError(f"{folder} has a {TEST}, and so is the coordinator's folder")
    is_client = (folder / TRAIN).exists()
    if is_client == (folder / VALIDATION).exists():
        raise InputError(
            f"{folder} must hold either {TRAIN}, for a client, or {VALIDATION}, for a server"
        )
    count = len(read_examples(folder / (TRAIN if is_client else VALIDATION)))
    name = folder.resolve().name
    card = card_of(folder, count if is_client else None, name)
    write(folder / CARD, card)
    return card


def make_plan(
    folder: Path, card_files: Sequence[Path], overrides: Sequence[str], notify: Notify
) -> Plan:
    """Write a plan into the coordinator's folder. Its examples set the classes and the scaling."""
    if (folder / PLAN).exists():
        raise InputError(f"{folder / PLAN} exists, and a run may rest on it; move it away first")
    for key in (override.partition("=")[0].lstrip("+") for override in overrides):
        if key.partition(".")[0] in _FROM_CARDS and key not in ("dataset.name", "dataset.inputs"):
            raise InputError(f"{key} follows from the members' cards and data; leave it out")
    cards = [read_card(file) for file in card_files]
    clients, servers = [c for c in cards if c.examples], [c for c in cards if not c.examples]
    if not clients or not servers:
        raise InputError("a plan needs the cards of at least one client and one server")
    counts = [f"clients={len(clients)}", f"servers={len(servers)}"]
    config = _deployable(["dataset=custom", *counts, *overrides])
    if config.finetune.name == "head":
        raise InputError(
            "a deployment cannot honour finetune=head on the members' own data: it computes no "
            "features. Save the features as x, or use finetune=lora"
        )

    is_image = read_examples(folder / VALIDATION).inputs.ndim in (3, 4)
    kind = config.dataset.inputs or ("images" if is_image else "features")
    read = partial(read_examples, kind=kind, has_classes=config.task != "regression")
    validation, test = read(folder / VALIDATION), read(folder / TEST)
    last = max(validation.labels.max(), test.labels.max()) if config.task != "regression" else 0
    data = Data.fitted(validation, validation, test, int(last) + 1, kind)
    data = Modeller(config).prepared(data, notify)
    plan, files = _plan(folder, config, data, clients, servers, notify)
    _hand_out(plan, files, folder)
    return plan


def split(out: Path, overrides: Sequence[str], notify: Notify) -> Plan:
    """Give each party a folder with a key, and with the data that it has in a simulation."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder; choose another")
    config = _deployable(overrides)
    task = load_workload(config, notify)
    config, data = config.with_data(len(task.shares), task.data.kind), task.data
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
        draft = Path(scratch, "parties")
        (top := draft / "coordinator").mkdir(parents=True)
        write_examples(top / VALIDATION, data.validation)
        write_examples(top / TEST, data.test)
        clients, servers = [], []
        for client, share in enumerate(task.shares):
            (folder := draft / f"client-{client}").mkdir()
            write_examples(folder / TRAIN, data.train[share])
            name = task.names[client] if task.names else None
            clients.append(card_of(folder, len(share), name))
        for server in range(config.servers):
            (folder := draft / f"server-{server}").mkdir()
            write_examples(folder / VALIDATION, data.validation)
            servers.append(card_of(folder, None, None))
        plan, files = _plan(top, config, data, clients, servers, lambda _: None)
        for folder in draft.iterdir():
            _hand_out(plan, files, folder)
        draft.replace(out)
    return plan


def _deployable(overrides: Sequence[str]) -> Config:
    config = new_config(overrides, {})
    if config.out:
        raise InputError("a plan takes no out=; name the run folder when you start the coordinator")
    if config.chain.url:
        raise InputError("each party chooses its own node; give chain.url= when you start one")
    _shared_settings(config)
    check_deployable(config, load_methods(config))
    return config


def _shared_settings(config: Config) -> tuple[dict[str, object], dict[str, Path]]:
    settings = public_settings(config)
    settings["dataset"] |= {key: None for key in ("path", "function") if key in settings["dataset"]}
    # The members' examples are dealt already.
    settings["partition"] = {"name": config.partition.name, "alpha": config.partition.alpha}
    return with_bare_names(settings)


def _plan(
    folder: Path,
    config: Config,
    data: Data,
    clients: list[Card],
    servers: list[Card],
    notify: Notify,
) -> tuple[Plan, dict[str, Path]]:
    settings, files = _shared_settings(config)
    needs_vocabulary = data.kind == "tokens" and not pretrained(config.model)
    sets = (data.train, data.validation, data.test) if needs_vocabulary else ()
    content = {
        "version": __version__,
        "coordinator": ensure_key(folder),
        "clients": clients,
        "servers": servers,
        "data": Format(
            kind=data.kind,
            shape=data.train.shape,
            classes=data.classes,
            mean=data.mean,
            std=data.std,
            highest_token=max((int(each.inputs.max()) for each in sets), default=0),
            target=data.target,
            form=data.form.describe(),
            origin=dict(data.origin),
        ),
        "fingerprint": data.fingerprint(),
        "held_out": held_out(data),
        "files": {name: digest_of(file) for name, file in files.items()},
        "settings": settings,
    }
    plan = checked_plan(content, "these cards make no plan")
    model = party_of(folder, plan, read_key(folder), None, config, notify).world.setup.model
    return plan.model_copy(update={"frozen": frozen_digest(model)}), files


def _hand_out(plan: Plan, files: dict[str, Path], folder: Path) -> None:
    for name, file in files.items():
        if not (folder / name).exists():
            shutil.copyfile(file, folder / name)
        elif digest_of(folder / name) != plan.files[name]:
            raise InputError(f"{folder} already has another file named {name}; rename {file}")
    write(folder / PLAN, plan)
