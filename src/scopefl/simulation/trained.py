"""A stored run's final model, and its predictions. Neither needs the data that it trained on."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from scopefl.config import Config
from scopefl.config.fingerprints import changes, fingerprint
from scopefl.config.settings import with_defaults
from scopefl.data.examples import Data, Examples
from scopefl.data.packing import fields_of, pack
from scopefl.data.sources.fresh import fresh_inputs
from scopefl.errors import InputError
from scopefl.methods.references import pretrained
from scopefl.models.blame import blaming
from scopefl.models.building import (
    accept_fields,
    construct,
    keep_outputs,
    seeded,
    shape_taken,
)
from scopefl.models.frozen import digest, frozen_tensors, hide_frozen, reveal_frozen
from scopefl.models.networks import Lstm
from scopefl.models.pretrained.features import Scale
from scopefl.models.pretrained.loading import load_encoder, load_tokenizer
from scopefl.models.pretrained.tuning import joined
from scopefl.runfolder.folder import MODEL, Run
from scopefl.runfolder.frozen import check_backbone, stored_tensors
from scopefl.simulation.world.models import Modeller
from scopefl.system.seeding import derive

_BATCH = 64
_say = logging.getLogger("scopefl").warning


def final_model(run: Run, given: object, raw: Data | None = None) -> nn.Module:
    """``raw`` says how the inputs will come, if not as in the run."""
    config, data = _config(run, given), Data.described(run.info["data"])
    if not (run.folder / MODEL).exists():
        raise InputError(f"{run.folder} has no {MODEL}, so it holds no model")
    weights, hub = stored_tensors(run.folder), pretrained(config.model)
    factory = Modeller(config).factory(data, lambda _: None)
    if isinstance(factory, partial) and factory.func is Lstm:
        factory = partial(Lstm, vocabulary=len(weights["embedding.weight"]))
    with seeded(derive(config.seed, "model")):
        model = construct(factory, shape_taken(data), data.classes)
        encoder = load_encoder(*hub, _raw(run)) if hub and data.origin else None
    if hub:
        hide_frozen(model)
        backbone = encoder.state_dict() if encoder else frozen_tensors(model)
        check_backbone(run.info, digest(backbone), config)
    with blaming(f"the weights of {run.folder} do not fit the model"):
        model.load_state_dict(weights)
    reveal_frozen(model)
    if encoder:
        model = joined(encoder.requires_grad_(False), nn.Sequential(Scale(data), model))
    return keep_outputs(accept_fields(model, raw or _raw(run)), data).eval()


def predictions(run: Run, inputs: object, given: object) -> NDArray[Any]:
    data, dataset = _raw(run), run.config["dataset"]
    is_own = dataset.get("function") or "label" in dataset or dataset.get("split") == "letters"
    if is_own and "form" not in run.info["data"]:
        raise InputError(
            f"{run.folder} is from a release that did not record how its data was encoded, nor "
            "its classes' names; use run.model(), or play the run again"
        )
    numbers = fresh_inputs(inputs, data, dataset, load_tokenizer, _say)
    if fields := fields_of(numbers):  # New texts need not be as long as the run's.
        numbers, data = pack(numbers, fields), replace(data, form=replace(data.form, fields=fields))
    model, outputs = final_model(run, given, data), []
    with torch.no_grad(), blaming("the model cannot take these inputs"):
        for first in range(0, len(numbers), _BATCH):
            batch = Examples(rows := numbers[first : first + _BATCH], np.zeros(len(rows)))
            outputs.append(model(data.standardise(batch).nan_to_num()))
    if not (found := torch.cat(outputs)).isfinite().all():
        raise InputError(f"the model of {run.folder} gives NaN or infinity for these inputs")
    if data.target:
        return found.double().numpy()
    return np.take(data.form.labels or range(data.classes), found.argmax(dim=1).tolist())


def _raw(run: Run) -> Data:
    """Return the data as it was read, before any backbone made features of it."""
    return Data.described(run.info["data"].get("origin") or run.info["data"])


def _config(run: Run, given: object) -> Config:
    settings, given = with_defaults(run.config), run._model if given is None else given
    if given is None and str(named := settings["model"]).startswith("<"):
        raise InputError(
            f"this run was given the model {named} as a Python object; pass it again, as in "
            "run.model(model=...) or run.predict(inputs, model=...)"
        )
    config = Config.parse(settings | ({} if given is None else {"model": given}))
    if given is None and ":" in config.model and not pretrained(config.model):
        _say(f"Running the code of model={config.model}, which {run.folder} names")
        for change in changes(run.info, fingerprint("model", [config.model])):
            _say(f"Warning: code has changed since the run was played: {change}")
    return config
