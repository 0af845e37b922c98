"""A config as it is stored and compared: nested plain values, without secrets."""

import copy
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel

from scopefl.config import Config
from scopefl.config.releases import unbundled
from scopefl.methods.kinds import KINDS
from scopefl.system.credentials import may_hold_secret

URL_VARIABLE = "SCOPEFL_RPC_URL"

CIRCUMSTANCES = (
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
"""The keys that say where a run happens and who hears of it, and not which run it is."""


def public_settings(config: Config) -> dict[str, Any]:
    settings = config.model_dump(mode="json", exclude_unset=True)
    if config.chain.url and may_hold_secret(config.chain.url):
        settings["chain"]["url"] = None
    return settings


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def identifying(
    settings: Mapping[str, Any], ignore: tuple[str, ...] = CIRCUMSTANCES
) -> dict[str, Any]:
    """Return the settings by dotted key, but for those in or under ``ignore``.

    Keys that were added after the settings were stored get their defaults.
    """
    flat = flatten(with_defaults(settings))
    # A saved split says how many clients there are, whatever the key does.
    ignore += ("clients",) * bool(flat.get("partition.path"))
    return {
        key: value
        for key, value in flat.items()
        if key not in ignore and key.partition(".")[0] not in ignore
    }


def stated(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the keys that are null, but for a researcher's options, where null is a value."""

    def is_own_option(key: str) -> bool:
        group = key.partition(".")[0]
        function = str(flat.get(f"{group}.function"))
        # The built-in measures have gained a utility, which older runs lack.
        is_option = group in KINDS and key != "contribution.utility"
        return is_option and (":" in function or "<" in function)

    return {key: value for key, value in flat.items() if value is not None or is_own_option(key)}


def with_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of stored settings, with the keys that have been added since."""
    settings = copy.deepcopy(unbundled(stored))
    for key, value in _defaults(Config).items():
        *parents, name = key.split(".")
        section = settings
        for parent in parents:
            section = section.setdefault(parent, {}) if isinstance(section, dict) else section
        if isinstance(section, dict):
            section.setdefault(name, copy.copy(value))
    return settings


@cache
def _defaults(section: type[BaseModel], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, field in section.model_fields.items():
        if isinstance(kind := field.annotation, type) and issubclass(kind, BaseModel):
            found |= _defaults(kind, f"{prefix}{name}.")
        elif not field.is_required():
            found[f"{prefix}{name}"] = field.get_default(call_default_factory=True)
    return found


def differences(
    old: Mapping[str, Any], new: Mapping[str, Any], ignore: tuple[str, ...] = CIRCUMSTANCES
) -> list[str]:
    """Describe each identifying key that differs."""
    before, after = identifying(old, ignore), identifying(new, ignore)
    one_sided = stated(before).keys() ^ stated(after).keys()
    return [
        f"{key} is {before.get(key, 'unset')}, not {after.get(key, 'unset')}"
        for key in before | after
        if key in one_sided or not _is_same(before.get(key), after.get(key))
    ]


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    # Up to 0.2.0, every functools.partial was stored under this one name.
    return bool(old == new) or (old == "<partial>" and str(new).startswith("<"))
