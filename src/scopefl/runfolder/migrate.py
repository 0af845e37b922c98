"""Bringing a stored run up to today's format. No other code knows about earlier releases.

It happens in memory when a folder is opened, so a read-only folder opens too. Releases 0.1.0,
0.2.0 and 0.3.0 wrote the formats 1, 2 and 3.

What a change to scopefl needs here:

- A new key, option or column needs nothing, if its default is what earlier runs did. A missing key
  gets its default, and a missing column reads as empty.
- A new key whose default is not what earlier runs did needs an entry in ``_FORMER_VALUES``.
- A corrected result needs an entry in ``_CORRECTIONS``, and a line in the changelog.
- A fault that shows in a user's model, and not in the settings, needs a name among the adaptations
  in ``models/building.py`` instead. Then only the models that have it are kept apart.
- Anything else, such as a renamed key, needs a few lines in the latest step.

A step must leave settings alone that it has upgraded already. Resuming saves the upgraded files
one by one, and may be killed between them.
"""

import copy
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from scopefl.config.run import usual_rate
from scopefl.config.settings import PREDATES, flatten, with_defaults
from scopefl.methods.references import as_list, is_own, pretrained

FORMAT = 4

Settings = dict[str, Any]
_Run = Mapping[str, Any]
"""A run's settings under today's keys, which are dotted, and with the defaults filled in.

A correction also finds the kind of the data as it was read under ``data.kind``, and the name of its
tokeniser under ``data.text``.
"""


class Correction(NamedTuple):
    """A change to what the same settings compute.

    An earlier run that it touches gets its name under ``SECTION.predates``. Its settings then
    differ from any new run's, so it is never averaged with one, or reused in its place. It cannot
    be resumed either.

    Attributes:
        name: short, as it appears in the labels of reports.
        formats: those in which runs have the fault.
        section: that of a method makes the run another line in a report's figure. Any other gives
            it a figure of its own.
        touches: tells from a run's settings whether it may have the fault.
        fault: what was wrong, as part of a sentence.
        changes_data: the fault shows in the fingerprints of the data and its partition. So a run
            may be resumed if those are the same today.
    """

    name: str
    formats: tuple[int, ...]
    section: str
    touches: Callable[[_Run], object]
    fault: str
    changes_data: bool = False


_IDLE_BEHAVIOURS = ("dropouts", "free_riders", "lazy", "noise_riders", "replay_riders")
_BUILT_IN_DATA = ("digits", "mnist", "fashion_mnist", "emnist", "cifar10", "cifar100", "svhn")


def _method(run: _Run, group: str) -> object:
    return run.get(f"{group}.function") or run.get(f"{group}.name")


def _has_own_data(run: _Run) -> bool:
    return bool(run.get("dataset.function")) or run.get("dataset.name") not in _BUILT_IN_DATA


def _has_own_model(run: _Run) -> bool:
    return is_own(run["model"]) and not str(run["model"]).startswith("scopefl.")


def _has_own_tokeniser(run: _Run) -> bool:
    """Tell whether texts were tokenised for a Hugging Face model inside the user's own."""
    is_tokenised = run["data.text"] not in (None, "", "bytes", "characters")
    return is_tokenised and not pretrained(run["model"])


def _forwards_updates(run: _Run) -> bool:
    """Tell whether the edge servers pass each client's update on, in place of their mean."""
    sends_mean = _method(run, "aggregation") == "fedavg" or run["aggregation.at"] == "edge"
    return not sends_mean or _method(run, "contribution") == "evidence"


def _seats_within_reach(run: _Run) -> bool:
    """Tell whether a selector may call ``context.seat`` for clients who reach only some servers."""
    selector = _method(run, "mechanism")
    may_call = is_own(selector) or selector in ("fedcs", "greedyfed", "oort", "power_of_choice")
    return may_call and bool(run["reach"])


def _work_may_differ(run: _Run) -> bool:
    """Tell whether any client may have trained on other than ``epochs`` times its examples."""
    behaviours = as_list(_method(run, "scenario")) if run["scenario.fraction"] else []
    return bool(
        is_own(_method(run, "algorithm"))
        or run["training.epochs"] % 1
        or any(is_own(each) or each in _IDLE_BEHAVIOURS for each in behaviours)
    )


def _may_have_new_columns(run: _Run) -> bool:
    """Tell whether a table of devices or positions has a time, or rates up and down."""
    for path in filter(None, (run["devices.path"], run["positions.clients"])):
        with suppress(OSError), Path(path).open("rb") as file:
            start = file.read(4096).replace(b"\0", b"").lower()
            is_workbook = start.startswith((b"pk\x03\x04", b"\xd0\xcf"))
            if is_workbook or b"time" in start or b"load" in start:
                return True
    return False


def _has_column_of_seconds(run: _Run) -> bool:
    """Tell whether a table of latencies has a title such as time_s, beside the round trips."""
    with suppress(OSError), Path(run["latency.path"] or "").open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").lower()
        return bool(re.search(rb"time[ _(\[]+u?s(?!tamp)|timestamp ?[(\[]u?s", start))
    return False


_CORRECTIONS = (
    Correction(
        "oort",
        (2,),
        "mechanism",
        lambda run: _method(run, "mechanism") == "oort",
        "in 0.2.0, Oort's cut-off and pacer were not those of its authors' code",
    ),
    Correction(
        "greedyfed",
        (2,),
        "mechanism",
        lambda run: _method(run, "mechanism") == "greedyfed",
        "in 0.2.0, GreedyFed valued by accuracy, and counted a value again when a client "
        "delivered nothing",
    ),
    Correction(
        "empty_seats",
        (2,),
        "mechanism",
        _seats_within_reach,
        "in 0.2.0, context.seat left seats empty under reach, though later clients would fit",
    ),
    Correction(
        "negative_odds",
        (2,),
        "mechanism",
        lambda run: is_own(_method(run, "mechanism")),
        "in 0.2.0, context.draw put a client first if your own selector gave it negative odds",
    ),
    Correction(
        "own_model",
        (2,),
        "training",
        _has_own_model,
        "in 0.2.0, a layer of your own model never trained if it re-points its weight in forward",
    ),
    Correction(
        "frozen",
        (1, 2),
        "training",
        _has_own_model,
        "up to 0.2.0, the frozen tensors of your own model were charged and moved by noise, and a "
        "mask beside its tokens was left out",
    ),
    Correction(
        "own_data",
        (1, 2),
        "dataset",
        _has_own_data,
        "up to 0.2.0, some data of your own was misread, such as a test set with an unusual name",
        changes_data=True,
    ),
    Correction(
        "own_split",
        (1, 2, 3),
        "dataset",
        _has_own_data,
        "up to 0.3.0, your own data could have equal examples in training and testing, a row "
        "counter among its features, an encoding that saw the test rows, or most of its examples "
        "in the validation set",
        changes_data=True,
    ),
    Correction(
        "devices_table",
        (2,),
        "devices",
        lambda run: run["devices.path"],
        "in 0.2.0, a table of devices was read in order if its key column was not recognised",
    ),
    Correction(
        "work",
        (2, 3),
        "devices",
        _work_may_differ,
        "up to 0.3.0, each client's time and energy went by training.epochs, and not by the "
        "examples that it processed",
    ),
    Correction(
        "deadline",
        (3,),
        "compression",
        lambda run: run["deadline"] and is_own(_method(run, "compression")),
        "in 0.3.0, a client whose compressor sent more than was foreseen could miss the deadline "
        "and still count",
    ),
    Correction(
        "traces",
        (2, 3),
        "devices",
        _may_have_new_columns,
        "up to 0.3.0, rates for uploads and downloads were left out, and the rows of a trace over "
        "time were drawn as separate devices",
    ),
    Correction(
        "latency_matrix",
        (1, 2),
        "latency",
        lambda run: run["latency.path"],
        "up to 0.2.0, a matrix of latencies was misread if its rows and columns named the hosts "
        "in different orders",
    ),
    Correction(
        "latency_unit",
        (3,),
        "latency",
        _has_column_of_seconds,
        "in 0.3.0, round trips took their unit from the title of any column, such as time_s",
    ),
    Correction(
        "evidence",
        (2,),
        "contribution",
        lambda run: _method(run, "contribution") == "evidence",
        "in 0.2.0, evidence rejected many honest updates on small models and late in long runs",
    ),
    Correction(
        "equal_steps",
        (2,),
        "aggregation",
        lambda run: _method(run, "aggregation") == "equal_steps",
        "in 0.2.0, one long update made equal_steps lengthen all the others",
    ),
    Correction(
        "forwarding",
        (2,),
        "aggregation",
        _forwards_updates,
        "in 0.2.0, the updates that an edge server passed on one by one took no time",
    ),
    Correction(
        "fednova",
        (3,),
        "algorithm",
        lambda run: (
            _method(run, "algorithm") == "fednova"
            and run["training.optimizer"] == "sgd"
            and run["training.proximal"]
        ),
        "in 0.3.0, FedNova with a proximal term scaled by the mean effort, where its authors' "
        "code takes the mean number of steps",
    ),
    Correction(
        "honest_rejected",
        (2, 3),
        "contribution",
        lambda run: str(_method(run, "contribution")).rpartition(":")[2] == "evidence",
        "before 0.4.0, evidence rejected up to an eighth of the updates of honest clients whose "
        "data was unlike the majority's",
    ),
    Correction(
        "lost_classes",
        (3,),
        "mechanism",
        lambda run: run["bidding.name"] == "coverage" or _method(run, "aggregation") == "covering",
        "in 0.3.0, coverage left slow clients out of most rounds, and could lose their classes",
    ),
    Correction(
        "image_processor",
        (3,),
        "finetune",
        lambda run: pretrained(run["model"]) and run["data.kind"] == "images",
        "in 0.3.0, a pretrained model's images were not prepared by its own processor",
    ),
    Correction(
        "adapters",
        (3,),
        "finetune",
        lambda run: run["finetune.name"] == "lora",
        "in 0.3.0, some of LoRA's adapters could get no gradient, and were sent all the same",
    ),
    Correction(
        "padding",
        (3,),
        "training",
        _has_own_tokeniser,
        "in 0.3.0, the texts for your own model were padded with token 0, whatever its "
        "pad_token_id, and could be longer than its positions",
    ),
)

_FORMER_VALUES: tuple[tuple[str, Any, Callable[[_Run], object]], ...] = (
    ("privacy.scope", "model", lambda run: run["privacy.noise"]),
    ("privacy.seed", 0, lambda run: run["privacy.noise"]),
)
"""The keys that format 4 added with a default that is not what earlier runs did.

An entry holds the key, its former value and the runs that it matters to.
"""


def upgrade(info: Mapping[str, Any], settings: Mapping[str, Any]) -> tuple[Settings, Settings]:
    """Return the contents of ``run.json`` and ``config.yaml`` in today's format."""
    stored_format = info["format"]
    info, settings = copy.deepcopy(dict(info)), upgrade_settings(settings, stored_format)
    if stored_format < 2:
        _info_1_to_2(info, flatten(settings))
    if stored_format < 3:
        _info_2_to_3(info, flatten(settings))
    if stored_format < 4:
        _info_3_to_4(info, flatten(settings))
    _stamp_corrections(info, settings)
    return info | {"format": FORMAT}, settings


def upgrade_settings(settings: Mapping[str, Any], stored_format: int) -> Settings:
    """Return settings that were stored in some format under today's keys, and with all of them."""
    upgraded = copy.deepcopy(dict(settings))
    if stored_format < 3:
        _settings_2_to_3(upgraded)
    if stored_format < 4:
        _settings_3_to_4(upgraded)
    return with_defaults(upgraded)


def upgrade_plan_settings(
    settings: Mapping[str, Any], stored_format: int | None, version: str
) -> Settings:
    """Do the same for a deployment's plan. Those of 0.2.0 and 0.3.0 name only their release."""
    return upgrade_settings(settings, stored_format or (2 if version == "0.2.0" else 3))


def _info_1_to_2(info: Settings, run: _Run) -> None:
    info["data"].setdefault("kind", "images")
    # No fingerprints were taken. These belong to a scheme of their own, which equals any code.
    keys = ("mechanism.function", "contribution.function", "dataset.function", "model")
    names = [f"{key.partition('.')[0]}={run[key]}" for key in keys if is_own(run.get(key))]
    if run["latency.path"]:
        names.append(f"latency={run['latency.path']}")
    info["code"] = {name: ["not-recorded"] for name in names} | info.get("code", {})


def _settings_2_to_3(settings: Settings) -> None:
    """Split the selectors that also stood for a bidding and a pay rule."""
    parts = {
        "ttc_timed": ("ttc", "timed"),
        "ttc_evidence": ("ttc", "recovering"),
        "auction": ("vcg", "appraised"),
    }
    mechanism = settings.get("mechanism", {})
    function = str(mechanism.get("function") or mechanism.get("name"))
    if function in parts:
        mechanism["function"], bidding = parts[function]
        settings["bidding"] = {"name": bidding}
        settings.setdefault("economy", {})["scores"] = "rank"


def _info_2_to_3(info: Settings, run: _Run) -> None:
    # How the data was encoded was not recorded. Only for these is it known that nothing was done.
    has_numbered_classes = run["dataset.name"] != "cifar100" and run["dataset.split"] != "letters"
    if has_numbered_classes and not _has_own_data(run):
        info["data"].setdefault("form", {})


def _settings_3_to_4(settings: Settings) -> None:
    aggregation = settings.get("aggregation", {})
    if (aggregation.get("function") or aggregation.get("name")) == "size":
        aggregation |= {key: "fedavg" for key, value in aggregation.items() if value == "size"}

    # The presets kept their biddings' options under mechanism.
    mechanism, bidding = settings.get("mechanism", {}), settings.get("bidding", {})
    for option, owner in {"rest": "timed", "patience": "timed", "recovery": "recovering"}.items():
        if option in mechanism and bidding.get("name") == owner:
            bidding[option] = mechanism[option]
        if not is_own(mechanism.get("function")):
            mechanism.pop(option, None)

    if bidding.get("name") == "coverage":
        bidding.pop("turnover", None)

    # A null stood for the node's default.
    chain = settings.get("chain", {})
    for key in ("fees", "timeout", "retries", "window"):
        if chain.get(key) is None:
            chain.pop(key, None)

    run = flatten(with_defaults(settings))
    for key, value, matters_to in _FORMER_VALUES:
        if matters_to(run):
            section, _, name = key.rpartition(".")
            (settings.setdefault(section, {}) if section else settings).setdefault(name, value)


def _info_3_to_4(info: Settings, run: _Run) -> None:
    # Only the resolved settings were stored, so this is a guess at what had been left to the data.
    # A wrong guess does no harm, as a sweep knows a run by its resolved settings too.
    info["given"], info["requested"] = [], {}
    if run["partition.name"] == "natural":
        info["requested"]["clients"] = None
    rate = usual_rate(info["data"].get("kind"), run["model"], run["finetune.name"])
    if _has_own_data(run) and run["training.learning_rate"] == rate:
        info["requested"]["training.learning_rate"] = None


def _stamp_corrections(info: Settings, settings: Settings) -> None:
    """Mark the corrected results that a run lacks in its settings, and explain them in its info."""
    # Format 3 listed the first round with each correction, for older runs that it resumed.
    first_rounds = info.pop("corrections", None) or {}
    data = info["data"].get("origin") or info["data"]
    run = flatten(settings)
    run |= {"data.kind": data.get("kind"), "data.text": data.get("form", {}).get("text")}
    info["faults"] = {}
    for each in _CORRECTIONS:
        if (
            info["format"] in each.formats
            and first_rounds.get(each.name) != 1
            and each.touches(run)
        ):
            earlier = settings[each.section].get(PREDATES)
            settings[each.section][PREDATES] = f"{earlier}+{each.name}" if earlier else each.name
            info["faults"][each.name] = {"text": each.fault, "changes_data": each.changes_data}
