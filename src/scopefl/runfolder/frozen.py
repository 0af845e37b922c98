"""Frozen tensors on disk, which are no part of a round's checkpoint.

Those of a researcher's own model wait in a file of their own, and join ``model.safetensors`` when
the run ends. A pretrained backbone is loaded again by its name, and only its digest is kept.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from scopefl.config import Config
from scopefl.errors import InputError
from scopefl.methods.references import pretrained
from scopefl.models.frozen import digest, frozen_tensors
from scopefl.models.weights import Weights
from scopefl.runfolder.checkpoint import sealed, unsealed
from scopefl.runfolder.folder import FROZEN, MODEL
from scopefl.runfolder.writer import Writer
from scopefl.training.jobs import Setup


def describe_backbone(config: Config, setup: Setup) -> dict[str, str]:
    """Return what ``run.json`` says of a pretrained model's frozen part."""
    if not pretrained(config.model):
        return {}
    return {"backbone": setup.data.origin.get("backbone") or digest(frozen_tensors(setup.model))}


def check_backbone(info: Mapping[str, Any], found: str, config: Config) -> None:
    if info.get("backbone") != found:
        raise InputError(
            f"model={config.model} has other weights than when this run began; restore those"
        )


def stored_tensors(folder: Path) -> Weights:
    """Return all the tensors of a run's model that its folder holds."""
    files = (folder / FROZEN, folder / MODEL)
    return {name: t for file in files if file.exists() for name, t in unsealed(file)[0].items()}


def restore_frozen(info: Mapping[str, Any], config: Config, setup: Setup, folder: Path) -> None:
    """Give a model the frozen tensors that its run began with."""
    if backbone := describe_backbone(config, setup):
        check_backbone(info, backbone["backbone"], config)
    elif (frozen := frozen_tensors(setup.model)) and (stored := stored_tensors(folder)):
        for name, tensor in frozen.items():
            if name not in stored or stored[name].shape != tensor.shape:
                raise InputError(f"{folder / FROZEN} is missing, or from another model")
            with torch.no_grad():
                tensor.copy_(stored[name])


def keep_frozen(config: Config, setup: Setup, writer: Writer) -> None:
    frozen = {} if pretrained(config.model) else frozen_tensors(setup.model)
    if frozen and not (writer.folder / FROZEN).exists():
        copies = {name: each.detach().contiguous().clone() for name, each in frozen.items()}
        writer.replace(FROZEN, sealed(copies, {}))


def complete_model(writer: Writer) -> None:
    """Leave one file that ``load_state_dict`` takes."""
    if (frozen := writer.folder / FROZEN).exists():
        weights, small = unsealed(writer.folder / MODEL)
        writer.replace(MODEL, sealed(unsealed(frozen)[0] | weights, small))
        frozen.unlink()
