"""The initial model that a config names, and the data in the form that it takes."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from joblib.externals import loky
from torch import nn

from scopefl.config import Config
from scopefl.data import texts
from scopefl.data.corpus import Corpus, Kind
from scopefl.data.examples import Data, Shape
from scopefl.data.limits import MAX_CLASSES
from scopefl.data.packing import MASK, TOKENS, fields_of, pack
from scopefl.errors import InputError
from scopefl.methods.references import pretrained, resolve
from scopefl.models.building import build_model, construct, seeded
from scopefl.models.hardware import choose_device, has_bfloat16
from scopefl.models.networks import MODELS, Lstm, ModelFactory, suited
from scopefl.models.pretrained.features import as_features
from scopefl.models.pretrained.loading import load_encoder, load_tokenizer
from scopefl.models.pretrained.tuning import Lora, with_head
from scopefl.models.probing import fields_taken, kind_taken, widths
from scopefl.models.vision import torchvision_factory
from scopefl.simulation.observer import Notify
from scopefl.system.seeding import derive
from scopefl.system.wording import counted, some


class Modeller:
    """Knows a run's model before there is one: how to build it, and what it takes."""

    def __init__(self, config: Config) -> None:
        self._config, self._hub = config, pretrained(config.model)
        self._factory = None if self._hub else _factory(config.model)
        self._own = None if self._factory in MODELS.values() else self._factory

    def numeric(self, corpus: Corpus, classes: int) -> Corpus:
        """Turn texts into tokens, and keep of several fields those that the model takes."""
        if corpus.train.inputs.dtype == object:
            corpus = self._tokenised(corpus, classes)
        if not (names := (records := corpus.train.inputs).dtype.names):
            return corpus
        taken = names[:1]
        if self._own and self._config.dataset.has_fields:
            taken = fields_taken(self._own, records, classes)
        elif self._hub:
            taken += tuple(name for name in names[1:] if name in (MASK, "token_type_ids"))
        if lost := [name for name in names if name not in taken]:
            corpus = corpus.noting(f"Warning: left out {some(lost)}, which the model does not take")
        if len(taken) == 1:
            return corpus.with_inputs([part.inputs[taken[0]] for part in corpus.parts.values()])
        fields = tuple(each for each in fields_of(records) if each.name in taken)
        corpus = corpus.with_inputs([pack(part.inputs, fields) for part in corpus.parts.values()])
        return replace(corpus, kind="tokens", form=replace(corpus.form, fields=fields))

    def kind(self, corpus: Corpus, classes: int) -> Kind:
        chosen, inputs = self._config.dataset.inputs, corpus.train.inputs
        if (corpus.form.text or corpus.form.fields) and chosen not in (None, "tokens"):
            raise InputError(f"dataset.inputs={chosen} does not suit texts or fields; leave it out")
        usual: Kind = "images" if inputs.ndim in (3, 4) else "features"
        if known := chosen or corpus.kind:
            return known
        if self._own:
            return kind_taken(self._own, inputs, classes, usual)
        return "tokens" if self._factory is Lstm else usual

    def classes(self, found: list[Any], corpus: Corpus, kind: Kind) -> list[Any]:
        """A model with a fixed output for each number, used or not, keeps those numbers."""
        if not (self._own and found and not corpus.form.fields and isinstance(found[0], int)):
            return found
        if found[0] >= 0 and len(found) <= (last := found[-1]) < MAX_CLASSES:
            outputs = widths(self._own, corpus.train.inputs, kind, len(found))
            if last + 1 in outputs and len(found) not in outputs:
                return list(range(last + 1))
        return found

    def prepared(self, data: Data, notify: Notify) -> Data:
        """Return the data that the clients train on, which for a head alone are features."""
        config = self._config
        if not self._hub:
            return data
        if data.kind == "images":
            data = replace(data, form=replace(data.form, pixels=_black_and_white(data, notify)))
        if config.finetune.name != "head":
            return data
        device = choose_device("auto" if config.executor.address else config.device)
        threads = min(config.executor.workers or loky.cpu_count(), loky.cpu_count())
        return as_features(load_encoder(*self._hub, data), data, device, threads, notify)

    def factory(self, data: Data, notify: Notify) -> ModelFactory:
        if self._factory:
            return self._own or suited(self._factory, data, notify)
        hub, chosen = self._hub, self._config.finetune
        assert hub
        if data.origin:
            return _head
        lora = Lora(chosen.rank, chosen.alpha or 1, chosen.targets) if chosen.rank else None
        return lambda _shape, _classes: with_head(load_encoder(*hub, data), data, lora)

    def build(self, data: Data, notify: Notify) -> nn.Module:
        config, here = self._config, not self._config.executor.address
        if config.precision == "bfloat16" and here and has_bfloat16(config.device) is False:
            notify(
                "Warning: this processor has no bfloat16 instructions, so precision=bfloat16 can "
                "be over ten times slower than float32; precision=auto avoids that"
            )
        return build_model(self.factory(data, notify), data, derive(config.seed, "model"), notify)

    def _tokenised(self, corpus: Corpus, classes: int) -> Corpus:
        name = self._tokenizer(classes)
        given = np.concatenate([part.inputs for part in corpus.parts.values()]).tolist()
        tokens = texts.tokenised(given, load_tokenizer(name)) if name else texts.as_bytes(given)
        width = (tokens.inputs[TOKENS] if name else tokens.inputs).shape[1]
        notes = [f"Cut {counted(tokens.cut, 'text')} to {width} tokens"] * bool(tokens.cut)
        notes += ["The model has no tokeniser, so it reads the texts' bytes"] * (not name)
        ends = np.cumsum([len(part) for part in corpus.parts.values()])
        corpus = corpus.with_inputs(np.split(tokens.inputs, ends[:-1])).noting(*notes)
        return replace(corpus, kind="tokens", form=replace(corpus.form, text=name or "bytes"))

    def _tokenizer(self, classes: int) -> str | None:
        """A model of one's own gets that of the Hugging Face model inside it."""
        if self._hub and self._hub[0] == "timm":
            raise InputError("model=timm: takes images; for dataset.text use model=hf:NAME")
        if not self._own:
            return self._hub and self._hub[1]
        with seeded(0):
            layers = construct(self._own, (texts.LONGEST,), classes).modules()
        return next(filter(None, (getattr(each, "name_or_path", "") for each in layers)), None)


def _head(shape: Shape, classes: int) -> nn.Module:
    return nn.Linear(shape[0], classes)


def _factory(given: object) -> ModelFactory:
    model: ModelFactory = torchvision_factory(given) or resolve(given, "model", MODELS)
    if isinstance(model, nn.Module):
        return lambda _shape, _classes: copy.deepcopy(model)
    # A researcher's file may hand on one of torchvision's functions.
    return torchvision_factory(model) or model


def _black_and_white(data: Data, notify: Notify) -> tuple[float, float]:
    pixels = data.train.inputs
    low, high = float(pixels.min()), float(pixels.max())
    if low >= 0 and (high <= 1 or 64 < high <= 255):
        return 0.0, 1.0 if high <= 1 else 255.0
    notify(f"The pretrained model takes the pixels' {low:.3g} for black and {high:.3g} for white")
    return low, high if high > low else low + 1
