"""A stored run's final model, and its predictions. Neither needs the data that it trained on."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from scopefl.config import Config
from scopefl.config.fingerprints import fingerprint
from scopefl.data.encoding import fields_of, pack
from scopefl.data.examples import Data, Examples
from scopefl.data.sources.predict_inputs import encode_inputs
from scopefl.errors import InputError
from scopefl.methods.references import loading_files_once, pretrained
from scopefl.models.weights import Weights
from scopefl.runfolder.checkpoint import stored_personal
from scopefl.runfolder.folder import MODEL, StoredRun
from scopefl.runfolder.frozen import stored_tokenizer
from scopefl.runfolder.identity import code_changes
from scopefl.simulation.world.models import trained_model
from scopefl.system.blame import blaming
from scopefl.system.messages import note

_BATCH = 64


@loading_files_once()
def final_model(
    run: StoredRun, given: object, raw: Data | None = None, client: int | None = None
) -> nn.Module:
    """Rebuild a run's model, and load its stored weights.

    Args:
        run: as its folder holds it.
        given: the model, if the folder cannot name it.
        raw: how the inputs will come, if not as in the run.
        client: whose personal tensors to take in place of the mean.
    """
    config = _config(run, given)
    if not (run.folder / MODEL).exists():
        raise InputError(f"{run.folder} has no {MODEL}, so it holds no model")
    return trained_model(config, run.info, run.folder, raw, _personal(run, client))


def _personal(run: StoredRun, client: int | None) -> Weights:
    if client is None:
        return {}
    if client not in range(run.config["clients"]):
        raise InputError(
            f"client={client!r:.60} is no number from 0 to {run.config['clients'] - 1}"
        )
    personal = stored_personal(run.folder, int(client))
    if run.config.get("personal") and not personal:
        raise InputError(
            f"client {client} never trained, so {run.folder} has no tensors of its own"
        )
    return personal


def predictions(run: StoredRun, inputs: object, given: object, client: int | None) -> NDArray[Any]:
    """Encode new inputs as the run's data was, and return what its model makes of them."""
    data, dataset = _raw(run), run.config["dataset"]
    if "form" not in run.info["data"]:
        raise InputError(
            f"{run.folder} has no record of how its data was encoded, nor of its classes' "
            "names; use run.model(), or train it again"
        )
    numbers = encode_inputs(inputs, data, dataset, partial(stored_tokenizer, run.info))
    fields = fields_of(numbers)
    if fields:  # New texts need not be as long as the run's.
        numbers, data = pack(numbers, fields), replace(data, form=replace(data.form, fields=fields))
    model, outputs = final_model(run, given, data, client), []
    with torch.no_grad(), blaming("the model cannot take these inputs"):
        for first in range(0, len(numbers), _BATCH):
            rows = numbers[first : first + _BATCH]
            batch = Examples(rows, np.zeros(len(rows)))
            outputs.append(model(data.standardise(batch).nan_to_num()))
    found = torch.cat(outputs)
    if not found.isfinite().all():
        raise InputError(f"the model of {run.folder} gives NaN or infinity for these inputs")
    if data.target:
        return found.double().numpy()
    return np.take(data.form.labels or range(data.classes), found.argmax(dim=1).tolist())


def _raw(run: StoredRun) -> Data:
    """Return the data as it was read, before any backbone made features of it."""
    return Data.described(run.info["data"].get("origin") or run.info["data"])


def _config(run: StoredRun, given: object) -> Config:
    """Return the run's config with a model that can be built, and say whose code that will run."""
    if given is not None:
        return Config.without_rules(run.config | {"model": given})
    config = Config.without_rules(run.config)
    if config.model.startswith("<"):
        raise InputError(
            f"this run was given the model {config.model} as a Python object; pass it again, as in "
            "run.model(model=...) or run.predict(inputs, model=...)"
        )
    if ":" in config.model and not pretrained(config.model):
        note(f"Running the code of model={config.model}, which {run.folder} names")
        for change in code_changes(run.info.get("code", {}), fingerprint("model", [config.model])):
            raise InputError(
                f"{change.describe('the run')}. Restore it, or pass model={config.model!r} to "
                "put the run's weights into today's code"
            )
    return config
