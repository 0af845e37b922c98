"""Settings as earlier releases wrote them, in stored runs and in researchers' own YAML files."""

from collections.abc import Mapping
from typing import Any

FLOAT_OPTIONS = ("tolerance", "power", "noise", "ask_factor")
"""The first release stored these as floats, and a report would tell 2 from 2.0."""

LENT_OPTIONS = {"rest": "timed", "patience": "timed", "recovery": "recovering"}
"""Options of a bidding that the presets keep under ``mechanism``."""

SHARED_OPTIONS = dict.fromkeys(
    ("mechanism", "contribution", "aggregation", "scenario"),
    ("budget", "utility", *FLOAT_OPTIONS, *LENT_OPTIONS),
)
"""Stored configs and presets may give these to a method that does not take them."""

_BUNDLES = {
    "ttc_timed": ("ttc", "timed"),
    "ttc_evidence": ("ttc", "recovering"),
    "auction": ("vcg", "appraised"),
}


def unbundled(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out a ``mechanism.function`` that stood for a selector, a bidding and a pay rule."""
    mechanism, economy = settings.get("mechanism"), settings.get("economy")
    if not (isinstance(mechanism, Mapping) and isinstance(economy, Mapping)):
        return dict(settings)
    function = mechanism.get("function") or mechanism.get("name")
    if not isinstance(function, str) or function not in _BUNDLES:
        return dict(settings)
    selector, bidding = _BUNDLES[function]
    chosen = settings.get("bidding") or {"name": "paper"}
    return {
        **settings,
        "mechanism": {**mechanism, "function": selector},
        "bidding": {"name": bidding} if chosen.get("name") == "paper" else chosen,
        "economy": {**economy, "scores": "rank"},
    }
