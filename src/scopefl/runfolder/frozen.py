"""What a run folder keeps of the parts of a model that are in no round's checkpoint.

The frozen tensors of a researcher's own model wait in a file of their own, with the further names
of tied ones, and both join ``model.safetensors`` when the run ends. A pretrained backbone and a
tokeniser are loaded again by name, and ``run.json`` keeps their digests.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from torch import nn

from scopefl.config import Config
from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.methods.references import pretrained
from scopefl.models.building import adaptations
from scopefl.models.digests import named_digest, record_of
from scopefl.models.frozen import frozen_tensors, tied_names
from scopefl.models.pretrained.tokenizers import Tokenizer, load_tokenizer, tokenizer_for
from scopefl.models.weights import Weights
from scopefl.runfolder.checkpoint import read_tensors, tensor_file
from scopefl.runfolder.folder import FROZEN, MODEL
from scopefl.runfolder.writer import Writer
from scopefl.training.jobs import Setup

_MODEL_LIBRARIES = ("peft", "timm", "torchvision", "transformers")
_BACKBONE = "encoder.backbone."


def describe_backbone(config: Config, data: Data, model: nn.Module) -> dict[str, Any]:
    """Return what ``run.json`` says of the initial model.

    Returns:
        Under ``model``, those of these that the model has:

        - ``weights``: a digest of the starting weights that are not drawn from the seed. It does
          not depend on the seed, on the tensors' names or on ``finetune``.
        - ``revision``: the commit of a model from the hub.
        - ``tensors``: a short digest for each tensor of a backbone that is trained or adapted.
        - ``tokenizer``: its ``digest``, ``max_length`` and ``pad_token_id``.
        - ``adaptations``: what the run allows for in it, such as a last softmax.
        - ``versions``: of the libraries that the model comes from.

        Under ``backbone``, a digest of the names and values of a pretrained model's frozen part.
    """
    hub = pretrained(config.model)
    record = dict(data.origin.get("model", {})) or record_of(model)
    packages = {type(layer).__module__.partition(".")[0] for layer in model.modules()}
    if hub:
        packages.add("timm" if hub[0] == "timm" else "transformers")
    libraries = [name for name in _MODEL_LIBRARIES if name in packages]
    text = data.origin.get("form", {}).get("text") or data.form.text
    if text not in ("", "bytes", "characters"):
        tokenizer = tokenizer_for(text, None if hub else model)
        libraries.append("tokenizers")
        record["tokenizer"] = {
            "digest": tokenizer.digest(),
            "max_length": tokenizer.model_max_length,
            "pad_token_id": tokenizer.pad_token_id,
        }
    if adaptations(model):
        record["adaptations"] = adaptations(model)
    if libraries:
        record["versions"] = {name: version(name) for name in libraries}
    described: dict[str, Any] = {"model": record} if record else {}
    if hub:
        described["backbone"] = data.origin.get("backbone") or frozen_backbone_digest(model)
    return described


def check_adaptations(info: Mapping[str, Any], model: nn.Module, folder: Path) -> None:
    """Refuse to go on with a run that did not allow for something in its model."""
    recorded = info.get("model", {}).get("adaptations", [])
    missed = [name for name in adaptations(model) if name not in recorded]
    if missed:
        raise InputError(
            f"{folder} cannot go on, because it trained without allowing for its model's "
            f"{' and '.join(missed)}, which has been corrected since (see the changelog). Its "
            "finished rounds still open. Start it again with another out="
        )


def check_pretrained(
    info: Mapping[str, Any], config: Config, record: Mapping[str, Any], named: str
) -> None:
    """Refuse a pretrained model whose weights differ from those that a run began with.

    Args:
        info: the run's ``run.json``.
        config: its settings.
        record: that of the model as it is loaded now.
        named: the ``named_digest`` of its frozen part, for a run that recorded only that.
    """
    stored = info.get("model", {})
    if "weights" not in stored:
        check_backbone(info, named, config)
    elif stored["weights"] != record["weights"]:
        raise InputError(
            f"model={config.model} has other weights than when this run began; restore those. "
            f"The run had {_origin(stored)}"
        )


def check_backbone(info: Mapping[str, Any], found: str, config: Config) -> None:
    """Refuse a backbone whose frozen tensors have other names or values than the run's had."""
    if info.get("backbone") != found:
        raise InputError(
            f"model={config.model} has other weights than when this run began, or its library "
            "now gives them other names; restore the weights, or that version of the library"
        )


def stored_tokenizer(info: Mapping[str, Any], name: str) -> Tokenizer:
    """Load a run's tokeniser, set to cut and pad as it did. Refuse one that has changed since."""
    tokenizer, record = load_tokenizer(name), info.get("model", {})
    if "tokenizer" not in record:
        return tokenizer
    stored = record["tokenizer"]
    if tokenizer.digest() != stored["digest"]:
        raise InputError(
            f"the tokeniser of {name} has changed since this run, and would give the model other "
            f"tokens; restore it. The run had {_origin(record)}"
        )
    return replace(
        tokenizer, model_max_length=stored["max_length"], pad_token_id=stored["pad_token_id"]
    )


def with_current_names(weights: Weights, info: Mapping[str, Any], model: nn.Module) -> Weights:
    """Rename a run's trained tensors, if the backbone's library has renamed its layers since.

    A tensor is known by its pretrained values, and an adapter by the weight of its layer.
    """
    current = defaultdict[str, list[str]](list)
    for name, digest in record_of(model).get("tensors", {}).items():
        current[digest].append(_BACKBONE + name)
    names = {}
    for name, digest in info.get("model", {}).get("tensors", {}).items():
        alike, stored_name = current[digest], _BACKBONE + name
        if alike:  # Tensors with equal values keep their name if they can, or else their order.
            names[stored_name] = alike.pop(alike.index(stored_name) if stored_name in alike else 0)

    def renamed(name: str) -> str:
        layer, separator, adapter = name.partition(".lora_")
        if not separator:
            return names.get(name, name)
        weight = f"{layer}.weight"
        return names.get(weight, weight).removesuffix(".weight") + separator + adapter

    return {renamed(name): tensor for name, tensor in weights.items()}


def stored_tensors(folder: Path) -> Weights:
    """Return all the tensors of a run's model that its folder holds, under all their names."""
    weights = read_tensors(folder / MODEL)[0] if (folder / MODEL).exists() else {}
    return _with_frozen_and_tied(weights, folder)


def restore_frozen(info: Mapping[str, Any], config: Config, setup: Setup, folder: Path) -> None:
    """Give a resumed run's model the frozen tensors that it began with, or check its backbone."""
    data, model = setup.data, setup.model
    if pretrained(config.model):
        record = data.origin.get("model") or record_of(model)
        named = data.origin.get("backbone") or frozen_backbone_digest(model)
        check_pretrained(info, config, record, named)
        began_with = info.get("model", {})
        if "tensors" in began_with and began_with["tensors"].keys() != record["tensors"].keys():
            raise InputError(
                f"the tensors of model={config.model} now have other names than in the run's "
                f"checkpoint; to continue the run, install what it had: {_origin(began_with)}"
            )
        return
    frozen = frozen_tensors(model)
    stored = stored_tensors(folder) if frozen else {}
    if not stored:
        return
    for name, tensor in frozen.items():
        if name not in stored or stored[name].shape != tensor.shape:
            raise InputError(f"{folder / FROZEN} is missing, or from another model")
        with torch.no_grad():
            tensor.copy_(stored[name])


def keep_frozen(config: Config, setup: Setup, writer: Writer) -> None:
    """Write the model's frozen tensors and the names of its tied ones, unless that is done."""
    frozen = {} if pretrained(config.model) else frozen_tensors(setup.model)
    tied = tied_names(setup.model)
    if (frozen or tied) and not (writer.folder / FROZEN).exists():
        copies = {name: each.detach().contiguous().clone() for name, each in frozen.items()}
        writer.replace(FROZEN, tensor_file(copies, {"tied": tied}))


def complete_model(writer: Writer) -> None:
    """Merge the frozen and tied tensors into ``model.safetensors``, for ``load_state_dict``."""
    folder = writer.folder
    if (folder / FROZEN).exists():
        weights, state = read_tensors(folder / MODEL)
        writer.replace(MODEL, tensor_file(_with_frozen_and_tied(weights, folder), state))
        (folder / FROZEN).unlink()


def _with_frozen_and_tied(weights: Weights, folder: Path) -> Weights:
    if not (folder / FROZEN).exists():
        return weights
    frozen, metadata = read_tensors(folder / FROZEN)
    tied = metadata.get("tied", {})
    copies = {name: weights[first].clone() for name, first in tied.items() if first in weights}
    return frozen | weights | copies


def frozen_backbone_digest(model: nn.Module) -> str:
    """Return the ``named_digest`` of a pretrained model's frozen tensors, adapters aside."""
    frozen = frozen_tensors(model)
    return named_digest({name: each for name, each in frozen.items() if ".lora_" not in name})


def _origin(record: Mapping[str, Any]) -> str:
    """Return the libraries' versions and the hub's revision in a model's record, as words."""
    parts = [f"{name} {number}" for name, number in record.get("versions", {}).items()]
    if "revision" in record:
        parts.append(f"the hub's revision {record['revision']}")
    return ", ".join(parts)
