"""The settings that do not go together, which are refused before any work."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from scopefl.config import Config
from scopefl.errors import InputError
from scopefl.methods.references import pretrained
from scopefl.methods.traits import Method

if TYPE_CHECKING:
    from scopefl.config.loading import Methods


def check_together(config: Config, methods: Methods) -> None:
    _check_pairs(config, methods)
    _check_task(config, methods)
    _check_finetune(config)
    if config.privacy.clip:
        _check_privacy(config, methods)


def check_classes(key: str, method: Method, config: Config) -> None:
    if method.traits.needs_classes and config.task == "regression":
        raise InputError(f"{key}={method.name} needs classes, and task=regression has none")


def _check_pairs(config: Config, methods: Methods) -> None:
    if methods.measure.traits.review and config.aggregation.at == "edge":
        raise InputError(
            f"contribution={methods.measure.name} rejects updates at the top, after "
            "aggregation.at=edge would have averaged them in; use aggregation.at=top"
        )
    optimizer = methods.server_optimizer
    at_top = {
        f"algorithm={methods.algorithm.name}": methods.algorithm.traits.server,
        f"server_optimizer={optimizer.name}": not optimizer.traits.idle,
    }
    for setting, needs_top in at_top.items():
        if needs_top and config.topology.name == "flat":
            raise InputError(f"{setting} runs at the top server, and topology=flat has none")


def _check_task(config: Config, methods: Methods) -> None:
    if config.task == "regression" and config.stop.accuracy is not None:
        raise InputError("task=regression has no accuracy to stop at; use stop.patience")
    for metric in methods.metrics:
        check_classes("metrics", metric, config)


def _check_finetune(config: Config) -> None:
    hub, how = pretrained(config.model), config.finetune.name
    if how != "all" and not hub:
        raise InputError(
            f"finetune={how} needs model=timm:NAME or model=hf:NAME; in a model of your own, "
            "freeze layers with requires_grad_(False)"
        )
    if hub and hub[1].startswith((".", "/", "~")) and not Path(hub[1]).is_dir():
        raise InputError(f"model={config.model} names no folder; give that of the model's files")
    if how == "head" and config.training.augmentations:
        raise InputError("finetune=head computes each image's features once, so it cannot augment")
    needed = [{"hf": "transformers", "timm": "timm"}[hub[0]]] if hub else []
    for package in needed + ["peft"] * (how == "lora"):
        if not find_spec(package):
            raise InputError(
                f"model={config.model} needs {package}; install scopefl with its [pretrained] extra"
            )


def _check_privacy(config: Config, methods: Methods) -> None:
    """Refuse all that lets one client move the model by more than its own clipped update."""
    obstacles = {
        f"aggregation={methods.aggregator.name}": (
            not methods.aggregator.traits.is_fedavg,
            "the bound holds only for a sum with fixed weights. Use aggregation=fedavg",
        ),
        f"contribution={methods.measure.name}": (
            methods.measure.traits.review,
            "one client's update could have others rejected",
        ),
        f"algorithm={methods.algorithm.name}": (
            methods.algorithm.traits.server,
            "its extra tensors would reach the model without noise",
        ),
        f"edge_rounds={config.edge_rounds}": (
            config.edge_rounds > 1,
            "one client's update would shape the others' before any noise is added",
        ),
        "topology=flat": (config.topology.name == "flat", "no top server adds the noise"),
    } | {
        f"scenario={each.name}": (each.traits.pools, "its clients can use each other's data")
        for each in methods.behaviours
    }
    for setting, (is_obstacle, reason) in obstacles.items():
        if is_obstacle:
            raise InputError(f"privacy.clip does not go with {setting}: {reason}")
    if config.privacy.noise and not find_spec("opacus"):
        raise InputError("privacy.noise needs Opacus; install scopefl with its [privacy] extra")
