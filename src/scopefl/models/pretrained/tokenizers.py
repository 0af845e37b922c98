"""A Hugging Face tokeniser, set to the length and the padding that its model needs."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import nn

from scopefl.data.encoding import MAX_TOKENS
from scopefl.errors import InputError
from scopefl.models.pretrained.encoders import loading_quietly

# Upper case, accents, digits, white space and other scripts show how a tokeniser normalises.
_SAMPLE = "The Café's naïve  CLIENTS didn't pay 1,234.50 €!\n\tÜber 数据 данные 🙂"
_SAMPLED_WORDS = 2000


@dataclass(frozen=True)
class Tokenizer:
    """Calls a Hugging Face tokeniser, and says where to cut and how to pad its tokens."""

    inner: Any
    model_max_length: int
    pad_token_id: int

    def __call__(self, texts: list[str], **options: Any) -> Any:
        return self.inner(texts, **options)

    def digest(self) -> str:
        """Return a digest of the vocabulary, and of how some texts are tokenised.

        The tokeniser's files would not serve, since their format changes with the library.
        """
        vocabulary = sorted(self.inner.get_vocab().items())
        step = max(1, len(vocabulary) // _SAMPLED_WORDS)
        samples = [_SAMPLE, *(word for word, _ in vocabulary[::step])]
        tokens = self(samples, verbose=False)["input_ids"]
        described = json.dumps([vocabulary, tokens, self.inner.truncation_side])
        return hashlib.sha256(described.encode()).hexdigest()


def load_tokenizer(name: str) -> Tokenizer:
    """Load the tokeniser of a model on the hub or in a folder, with its own length and padding."""
    with loading_quietly(f"the tokeniser of {name}"):
        from transformers import AutoTokenizer

        inner = AutoTokenizer.from_pretrained(name, trust_remote_code=False)
    # For a folder without a tokeniser's files, one is made up that knows no word.
    if len(inner) <= len(inner.all_special_ids):
        raise InputError(f"{name} has no tokeniser; save one there with tokenizer.save_pretrained")
    return Tokenizer(inner, min(MAX_TOKENS, inner.model_max_length), inner.pad_token_id or 0)


def tokenizer_for(name: str, own_model: nn.Module | None) -> Tokenizer:
    """Load a tokeniser that cuts texts at its model's last position, and pads as that expects.

    Args:
        name: of the Hugging Face model on the hub, or its folder.
        own_model: a researcher's model that has that model inside it, if there is one.
    """
    tokenizer = load_tokenizer(name)
    model = _architecture(name) if own_model is None else own_model
    length = min(tokenizer.model_max_length, max_positions(model))
    tokenizer = replace(tokenizer, model_max_length=length)
    if own_model is not None:
        # A classifier such as GPT-2's finds a text's end by this token, and not by the mask.
        for padding in _config_values(own_model, "pad_token_id"):
            if padding >= 0:
                return replace(tokenizer, pad_token_id=padding)
    return tokenizer


def max_positions(model: nn.Module) -> int:
    """Return the most tokens that the Hugging Face models inside a model can take, up to 512."""
    limits = [limit for limit in _config_values(model, "max_position_embeddings") if limit > 0]
    for name, layer in model.named_modules():
        # RoBERTa and its kin number their positions from after the padding's.
        is_positions = name.endswith("position_embeddings") and isinstance(layer, nn.Embedding)
        if is_positions and layer.padding_idx is not None:
            limits.append(layer.num_embeddings - layer.padding_idx - 1)
    return min([MAX_TOKENS, *limits])


def _config_values(model: nn.Module, key: str) -> list[int]:
    """Return a setting of each Hugging Face model inside a model that has it, outermost first."""
    inner = [layer for layer in model.modules() if hasattr(layer, "name_or_path")]
    values = [getattr(getattr(layer, "config", None), key, None) for layer in inner]
    return [value for value in values if isinstance(value, int)]


def _architecture(name: str) -> nn.Module:
    """Build a Hugging Face model's layers without their weights, which takes no memory."""
    with loading_quietly(f"model=hf:{name}"):
        from transformers import AutoConfig, AutoModel

        config = AutoConfig.from_pretrained(name, trust_remote_code=False)
        with torch.device("meta"):
            # The config may name an attention kernel on the hub, which would be downloaded and run.
            model: nn.Module = AutoModel.from_config(
                config, trust_remote_code=False, attn_implementation="eager"
            )
    return model
