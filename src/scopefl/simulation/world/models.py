"""The model that a config names: the form in which it takes its data, and how to build it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from joblib.externals import loky
from torch import nn

from scopefl.config import Config
from scopefl.data.corpus import Corpus, Kind
from scopefl.data.encoding import (
    MASK,
    MAX_TOKENS,
    TOKENS,
    as_bytes,
    byte_width,
    fields_of,
    pack,
    tokenised,
)
from scopefl.data.examples import Data, Shape
from scopefl.data.limits import MAX_CLASSES
from scopefl.errors import InputError
from scopefl.methods.references import pretrained, resolve
from scopefl.models.building import (
    accept_fields,
    build_model,
    construct,
    fields_taken,
    keep_outputs,
    kind_taken,
    output_widths,
    seeded,
    shape_taken,
)
from scopefl.models.digests import named_digest, record_of, set_record, shared_values_digest
from scopefl.models.frozen import hide_frozen, reveal_frozen
from scopefl.models.hardware import choose_device, has_bfloat16
from scopefl.models.networks import (
    MODELS,
    Lstm,
    ModelFactory,
    built_in_for,
    small_cnn,
    torchvision_factory,
)
from scopefl.models.pretrained.encoders import load_encoder
from scopefl.models.pretrained.tokenizers import max_positions, tokenizer_for
from scopefl.models.pretrained.tuning import Lora, Scale, as_features, attach_head, with_head
from scopefl.models.state import make_persistent, refuse_shared_memory
from scopefl.models.weights import Weights
from scopefl.runfolder.frozen import (
    check_pretrained,
    frozen_backbone_digest,
    stored_tensors,
    with_current_names,
)
from scopefl.system.blame import blaming
from scopefl.system.messages import counted, note, some, warn
from scopefl.system.seeding import derive


class Modeller:
    """Builds a run's model, and brings the data into the form that the model takes.

    The model is built in, or pretrained (``hf:NAME``, ``timm:NAME``), or the researcher's own.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._pretrained = pretrained(config.model)
        self._factory = None if self._pretrained else _resolve_factory(config.model)
        self._own = None if self._factory in MODELS.values() else self._factory

    def numeric(self, corpus: Corpus, classes: int) -> Corpus:
        """Turn texts into tokens, and keep of several fields those that the model takes."""
        if corpus.train.inputs.dtype == object:
            corpus = self._tokenise(corpus, classes)
        records = corpus.train.inputs
        names = records.dtype.names
        if not names:
            return corpus
        taken = names[:1]
        if self._own:
            taken = fields_taken(self._own, records, classes)
        elif self._pretrained:
            taken += tuple(name for name in names[1:] if name in (MASK, "token_type_ids"))
        left_out = [name for name in names if name not in taken]
        if left_out:
            warn(f"left out {some(left_out)}, which the model does not take")
        if len(taken) == 1:
            return corpus.with_inputs([part.inputs[taken[0]] for part in corpus.parts.values()])
        fields = tuple(each for each in fields_of(records) if each.name in taken)
        corpus = corpus.with_inputs([pack(part.inputs, fields) for part in corpus.parts.values()])
        return replace(corpus, kind="tokens", form=replace(corpus.form, fields=fields))

    def kind(self, corpus: Corpus, classes: int) -> Kind:
        """Return whether the inputs are images, features or tokens.

        The settings decide, or else the source of the data, or else what the model runs on.
        """
        chosen, inputs = self._config.dataset.inputs, corpus.train.inputs
        if (corpus.form.text or corpus.form.fields) and chosen not in (None, "tokens"):
            raise InputError(f"dataset.inputs={chosen} does not suit texts or fields; leave it out")
        known = chosen or corpus.kind
        if known:
            return known
        usual: Kind = "images" if inputs.ndim in (3, 4) else "features"
        if self._own:
            return kind_taken(self._own, inputs, classes, usual)
        return "tokens" if self._factory is Lstm else usual

    def classes(self, found: list[Any], corpus: Corpus, kind: Kind) -> list[Any]:
        """Return the run's classes, which are those found in the data with one exception.

        If the labels are numbers with gaps, and the model has an output for every number up to the
        last, the missing numbers are classes too.
        """
        if not (self._own and found and not corpus.form.fields and isinstance(found[0], int)):
            return found
        last = found[-1]
        if found[0] >= 0 and len(found) <= last < MAX_CLASSES:
            widths = output_widths(self._own, corpus.train.inputs, kind, len(found))
            if last + 1 in widths and len(found) not in widths:
                return list(range(last + 1))
        return found

    def prepared(self, data: Data) -> Data:
        """Return the data that the clients train on, which under ``finetune=head`` are features."""
        config = self._config
        if not self._pretrained:
            return data
        if data.kind == "images":
            data = replace(data, form=replace(data.form, pixels=_black_and_white(data)))
        if config.finetune.name != "head":
            return data
        device = choose_device("auto" if config.executor.address else config.device)
        threads = min(config.executor.workers or loky.cpu_count(), loky.cpu_count())
        return as_features(load_encoder(*self._pretrained, data), data, device, threads)

    def factory(self, data: Data) -> ModelFactory:
        """Return the function that builds the model for this data."""
        if self._factory:
            return self._own or built_in_for(self._factory, data)
        if data.origin:
            return _linear_head
        assert self._pretrained
        library, name = self._pretrained
        chosen = self._config.finetune
        lora = Lora(chosen.rank, chosen.alpha or 1, chosen.targets) if chosen.rank else None
        return lambda _shape, _classes: with_head(load_encoder(library, name, data), data, lora)

    def build(self, data: Data) -> nn.Module:
        """Build and check the initial model. Its record has the digest of its starting weights."""
        config = self._config
        runs_here = not config.executor.address
        if config.precision == "bfloat16" and runs_here and has_bfloat16(config.device) is False:
            warn(
                "this processor has no bfloat16 instructions, so precision=bfloat16 can be over "
                "ten times slower than float32; precision=auto avoids that"
            )
        if self._factory is small_cnn and data.kind != "images":
            name = "mlp" if data.kind == "features" else "lstm"
            note(f"The model is {name}, as small_cnn takes only images")
        model = build_model(self.factory(data), data, derive(config.seed, "model"))
        if self._own and not torchvision_factory(config.model):
            set_record(model, {"weights": _starting_weights_digest(self._own, data)})
        return model

    def _tokenise(self, corpus: Corpus, classes: int) -> Corpus:
        """Turn texts into the tokens of the model's tokeniser, or into bytes if it has none."""
        if self._pretrained and self._pretrained[0] == "timm":
            raise InputError("model=timm: takes images; for dataset.text use model=hf:NAME")
        name, own_model = self._pretrained[1] if self._pretrained else "", None
        if self._own:
            with seeded(0):
                own_model = construct(self._own, (MAX_TOKENS,), classes)
            name = _inner_model_name(own_model)
        given = corpus.joined_inputs().tolist()
        is_private = self._config.privacy.covers_run
        sample = corpus.parts["validation" if is_private else "train"].inputs.tolist()
        if name:
            tokenizer, most = tokenizer_for(name, own_model), None
            if is_private:
                most = tokenised(sample, tokenizer).inputs[TOKENS].shape[1]
            tokens = tokenised(given, tokenizer, most)
            width = tokens.inputs[TOKENS].shape[1]
        else:
            note("The model has no tokeniser, so it reads the texts' bytes")
            # Never by the test texts, as the padding changes what a model computes.
            width = byte_width(sample)
            if own_model is not None:
                width = min(width, max_positions(own_model))
            tokens = as_bytes(given, width)
        if tokens.cut:
            note(f"Cut {counted(tokens.cut, 'text')} to {width} tokens")
        corpus = corpus.with_joined_inputs(tokens.inputs)
        return replace(corpus, kind="tokens", form=replace(corpus.form, text=name or "bytes"))


def trained_model(
    config: Config, info: Mapping[str, Any], folder: Path, raw: Data | None, personal: Weights
) -> nn.Module:
    """Rebuild a stored run's model with its last weights. This needs none of the run's data.

    Args:
        config: the run's settings.
        info: its ``run.json``.
        folder: its folder.
        raw: describes the inputs that the model will get, if their fields are not as in the run.
        personal: a client's tensors, to take in place of the stored ones.

    Returns:
        The model, set to predict. Under ``finetune=head`` it includes the encoder.
    """
    data = Data.described(info["data"])
    as_read = Data.described(data.origin) if data.origin else data
    weights, hub = stored_tensors(folder), pretrained(config.model)
    factory = Modeller(config).factory(data)
    if isinstance(factory, partial) and factory.func is Lstm:
        factory = partial(Lstm, vocabulary=len(weights["embedding.weight"]))
    with seeded(derive(config.seed, "model")):
        model = construct(factory, shape_taken(data), data.classes)
        encoder = load_encoder(*hub, as_read) if hub and data.origin else None
    if encoder:
        check_pretrained(info, config, record_of(encoder), named_digest(encoder.state_dict()))
    elif hub:
        hide_frozen(model)
        check_pretrained(info, config, record_of(model), frozen_backbone_digest(model))
        weights, personal = (with_current_names(each, info, model) for each in (weights, personal))
    make_persistent(model, weights)
    with blaming(f"the weights of {folder} do not fit the model"):
        model.load_state_dict(weights)
        model.load_state_dict(personal, strict=False)  # Apart, or a tied name would undo it.
    reveal_frozen(model)
    if encoder:
        model = attach_head(encoder.requires_grad_(False), nn.Sequential(Scale(data), model))
    return keep_outputs(accept_fields(model, raw or as_read), data).eval()


def _resolve_factory(given: object) -> ModelFactory:
    """Return the factory for the ``model`` setting: a name, a reference, a function or a module."""
    model: ModelFactory = torchvision_factory(given) or resolve(given, "model", MODELS)
    if isinstance(model, nn.Module):
        refuse_shared_memory(model)
        return lambda _shape, _classes: copy.deepcopy(model)
    # A researcher's file may hand on one of torchvision's functions.
    return torchvision_factory(model) or model


def _linear_head(shape: Shape, classes: int) -> nn.Module:
    return nn.Linear(shape[0], classes)


def _starting_weights_digest(factory: ModelFactory, data: Data) -> str:
    """Return a digest of the weights that a factory gives its model under any seed."""
    builds = []
    for seed in (0, 1):
        with seeded(seed):
            builds.append(construct(factory, shape_taken(data), data.classes))
    return shared_values_digest(*builds)


def _inner_model_name(model: nn.Module) -> str:
    """Return the hub name or folder of the first Hugging Face model inside a model, if any."""
    names = (getattr(layer, "name_or_path", "") for layer in model.modules())
    return next(filter(None, names), "")


def _black_and_white(data: Data) -> tuple[float, float]:
    """Return the pixel values for black and white: 0 and 1, 0 and 255, or the data's extremes."""
    pixels = (data.validation if data.is_private else data.train).inputs
    low, high = float(pixels.min()), float(pixels.max())
    if low >= 0 and high <= 1:
        return 0.0, 1.0
    if low >= 0 and 64 < high <= 255:
        return 0.0, 255.0
    note(f"The pretrained model takes the pixels' {low:.3g} for black and {high:.3g} for white")
    return low, high if high > low else low + 1
