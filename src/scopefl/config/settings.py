"""Settings as plain values, which is how they are stored and compared.

They are either nested dicts, as in ``config.yaml``, or flat ones with keys like ``stop.seconds``.
"""

import difflib
import hashlib
import json
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from scopefl.config.choices import shipped_section
from scopefl.config.schema import Schema
from scopefl.methods.kinds import KINDS
from scopefl.methods.references import is_own
from scopefl.system.credentials import may_hold_secret

URL_VARIABLE = "SCOPEFL_RPC_URL"

RUNTIME_KEYS = (
    "out",
    "device",
    "tracker",
    "on_round",
    "executor",
    "chain.url",
    "chain.key_env",
    "chain.chain_id",
    "chain.confirmations",
    "chain.max_cost",
    "chain.fees",
    "chain.gas_price",
    "chain.timeout",
    "chain.retries",
)
"""The keys and sections that say where a run happens and who is told. They change no result."""

PREDATES = "predates"
"""A key of a stored run's section, which names the corrected results that the run does not have."""


def public_settings(config: Schema) -> dict[str, Any]:
    """Return all of a config's settings as nested plain values, without secrets."""
    settings = config.model_dump(mode="json")
    if config.chain.url and may_hold_secret(config.chain.url):
        settings["chain"]["url"] = None
    return settings


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def is_among(key: str, keys: Collection[str]) -> bool:
    """Tell whether a dotted key, or its section, is one of some keys."""
    return key in keys or key.partition(".")[0] in keys


def with_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of nested settings, in which each missing key has its default."""
    return _overlay(_defaults_for(settings), settings)


def without_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the identifying settings that are not at their defaults, by dotted key."""
    defaults = flatten(_defaults_for(settings))
    return {
        key: value for key, value in identifying(settings).items() if value != defaults.get(key)
    }


def _defaults_for(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the schema's defaults, and those of the options of the chosen built-in methods."""
    defaults = _overlay({}, _schema_defaults(Schema))
    for group in KINDS:
        for name in _built_in_names(settings.get(group)):
            for key, value in shipped_section(group, name).items():
                if key != "name":
                    defaults[group].setdefault(key, value)
    return defaults


def _built_in_names(section: Any) -> list[str]:
    if not isinstance(section, dict):
        return []
    name, function = section.get("name"), section.get("function")
    if isinstance(function, list):
        return [each for each in function if isinstance(each, str)]
    is_named_choice = function is None or (isinstance(function, str) and function == name)
    return [name] if is_named_choice and isinstance(name, str) else []


@cache
def _schema_defaults(section: type[BaseModel]) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            defaults[name] = _schema_defaults(field.annotation)
        elif not field.is_required():
            defaults[name] = to_jsonable_python(field.get_default(call_default_factory=True))
    return defaults


def _overlay(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """Lay nested settings over others. The dicts of ``top`` are copied, and its values are not."""
    merged = dict(base)
    for key, value in top.items():
        if type(value) is dict:
            below = base.get(key)
            merged[key] = _overlay(below if isinstance(below, dict) else {}, value)
        else:
            merged[key] = value
    return merged


def identifying(
    settings: Mapping[str, Any], ignore: Collection[str] = RUNTIME_KEYS
) -> dict[str, Any]:
    """Return the settings that say which run this is, by dotted key."""
    flat = flatten(settings)
    if flat.get("partition.path"):  # A saved split says how many clients there are.
        flat.pop("clients", None)
    return {key: value for key, value in flat.items() if not is_among(key, ignore)}


def identity(settings: Mapping[str, Any]) -> str:
    """Return a hash that is the same for two settings exactly if they ask for the same run."""
    text = json.dumps(_comparable(identifying(settings)), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def differences(
    old: Mapping[str, Any], new: Mapping[str, Any], ignore: Collection[str] = RUNTIME_KEYS
) -> list[str]:
    """Describe each identifying key in which two settings differ."""
    before, after = _comparable(identifying(old, ignore)), _comparable(identifying(new, ignore))
    return [
        f"{key} is {before.get(key, 'unset')}, not {after.get(key, 'unset')}"
        for key in before | after
        if key not in before or key not in after or before[key] != after[key]
    ]


def _comparable(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Make 2.0 equal to 2, and a null equal to a missing key."""
    # To a user's own function, null is a value like any other.
    own_groups = [group for group in KINDS if is_own(flat.get(f"{group}.function"))]
    return {
        key: _whole_numbers(value)
        for key, value in flat.items()
        if value is not None or is_among(key, own_groups)
    }


def _whole_numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_whole_numbers(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def suggestion(word: str, known: Collection[str]) -> str:
    """Return " Did you mean ...?" for a mistyped key or name, or nothing if none is close.

    The same key in another section comes first, then a similar spelling, and then the keys whose
    last part is similar.
    """
    last_parts = {each: each.rpartition(".")[2] for each in sorted(known)}
    close = []
    if "." in word:
        close = [key for key in last_parts if key.endswith(f".{word.rpartition('.')[2]}")]
    if not close:
        close = difflib.get_close_matches(word, last_parts, n=1, cutoff=0.75)
    if not close:
        parts = difflib.get_close_matches(word, last_parts.values(), n=1, cutoff=0.75)
        close = [key for key, part in last_parts.items() if part in parts]
    return f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
