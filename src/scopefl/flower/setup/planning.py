"""Making a plan: from the members' cards, or by partitioning one dataset for a trial."""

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
from scopefl.flower.setup.party import (
    TEST,
    TRAIN,
    VALIDATION,
    card_of,
    ensure_key,
    frozen_digest,
    held_out,
    party_of,
    read_examples,
    read_key,
    write_examples,
)
from scopefl.flower.setup.plan import (
    PLAN,
    Card,
    DataFormat,
    Plan,
    checked_plan,
    digest_of,
    read_card,
    with_bare_names,
    write,
)
from scopefl.flower.setup.rules import check_deployable
from scopefl.methods.references import pretrained
from scopefl.runfolder.migrate import FORMAT
from scopefl.simulation.world.datasets import load_workload
from scopefl.simulation.world.models import Modeller
from scopefl.system.messages import redirected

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


def make_plan(folder: Path, card_files: Sequence[Path], overrides: Sequence[str]) -> Plan:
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
    config = _deployable_config(["dataset=custom", *counts, *overrides])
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
    data = Modeller(config).prepared(data)
    plan, files = _build_plan(folder, config, data, clients, servers)
    _copy_plan_to(plan, files, folder)
    return plan


def split(out: Path, overrides: Sequence[str]) -> Plan:
    """Give each party a folder with a key, and with the data that it has in a simulation."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder; choose another")
    config = _deployable_config(overrides)
    workload = load_workload(config)
    config, data = config.with_data(len(workload.shares), workload.data.kind), workload.data
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
        draft = Path(scratch, "parties")
        coordinator = draft / "coordinator"
        coordinator.mkdir(parents=True)
        write_examples(coordinator / VALIDATION, data.validation)
        write_examples(coordinator / TEST, data.test)
        clients, servers = [], []
        for client, share in enumerate(workload.shares):
            folder = draft / f"client-{client}"
            folder.mkdir()
            write_examples(folder / TRAIN, data.train[share])
            name = workload.names[client] if workload.names else None
            clients.append(card_of(folder, len(share), name))
        for server in range(config.servers):
            folder = draft / f"server-{server}"
            folder.mkdir()
            write_examples(folder / VALIDATION, data.validation)
            servers.append(card_of(folder, None, None))
        with redirected(lambda _: None):  # Loading the workload has said the same already.
            plan, files = _build_plan(coordinator, config, data, clients, servers)
        for folder in draft.iterdir():
            _copy_plan_to(plan, files, folder)
        draft.replace(out)
    return plan


def _deployable_config(overrides: Sequence[str]) -> Config:
    """Compose a plan's settings, and refuse those that a deployment cannot honour."""
    config = new_config(overrides, {})
    if config.out:
        raise InputError("a plan takes no out=; name the run folder when you start the coordinator")
    if config.chain.url:
        raise InputError("each party chooses its own node; give chain.url= when you start one")
    _shared_settings(config)
    check_deployable(config, load_methods(config))
    return config


def _shared_settings(config: Config) -> tuple[dict[str, object], dict[str, Path]]:
    """Return the settings as the plan stores them, and the files that they name."""
    settings = public_settings(config)
    settings["dataset"] |= {key: None for key in ("path", "function") if key in settings["dataset"]}
    # The members' examples are partitioned already.
    settings["partition"] = {"name": config.partition.name, "alpha": config.partition.alpha}
    return with_bare_names(settings)


def _build_plan(
    folder: Path,
    config: Config,
    data: Data,
    clients: list[Card],
    servers: list[Card],
) -> tuple[Plan, dict[str, Path]]:
    """Return the plan, once it has been tried as the coordinator, and the files that it names."""
    settings, files = _shared_settings(config)
    needs_vocabulary = data.kind == "tokens" and not pretrained(config.model)
    sets = (data.train, data.validation, data.test) if needs_vocabulary else ()
    content = {
        "version": __version__,
        "format": FORMAT,
        "coordinator": ensure_key(folder),
        "clients": clients,
        "servers": servers,
        "data": DataFormat(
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
    model = party_of(folder, plan, read_key(folder), None, config).world.setup.model
    return plan.model_copy(update={"frozen": frozen_digest(model)}), files


def _copy_plan_to(plan: Plan, files: dict[str, Path], folder: Path) -> None:
    """Put the plan and the files that it names into a party's folder."""
    for name, file in files.items():
        if not (folder / name).exists():
            shutil.copyfile(file, folder / name)
        elif digest_of(folder / name) != plan.files[name]:
            raise InputError(f"{folder} already has another file named {name}; rename {file}")
    write(folder / PLAN, plan)
