"""The results that a release got wrong, and which runs were played before each was corrected.

``run.json`` keeps, under ``corrections``, the first round that was played with each correction that
concerns the run. To correct a result, add a row to the table here and a line to the upgrade notes.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from scopefl.config import Config
from scopefl.config.settings import flatten

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Correction:
    """A change to what the same settings compute.

    Attributes:
        name: as stored, so it never changes.
        concerns: says so of a run, given its settings by dotted key.
        fault: what was wrong.
        group: the kind of method whose earlier runs a report keeps apart. Without one, the settings
            cannot tell whether the fault struck, and a report only warns.
        spared: the versions from before the fault.
        keys: the options that came with the correction, which earlier runs go on without.
    """

    name: str
    concerns: Callable[[Settings], bool]
    fault: str
    group: str | None = None
    spared: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()


def _method(run: Settings, group: str) -> object:
    return run.get(f"{group}.function") or run.get(f"{group}.name")


def _forwards(run: Settings) -> bool:
    """Whether the servers pass each client's update on. Only ``evidence`` had a review by then."""
    at_edge = run.get("aggregation.at") == "edge"
    is_mean = _method(run, "aggregation") in ("fedavg", "size") or at_edge
    return not is_mean or _method(run, "contribution") == "evidence"


def _is_own(reference: object) -> bool:
    return ":" in str(reference) or str(reference).startswith("<")


def _has_own_model(run: Settings) -> bool:
    return _is_own(run.get("model"))


def _seats_within_reach(run: Settings) -> bool:
    """Whether a selector may call ``context.seat`` for clients who reach only some servers."""
    selector = run.get("mechanism.function")
    may_call = _is_own(selector) or selector in ("fedcs", "greedyfed", "oort", "power_of_choice")
    return may_call and bool(run.get("reach"))


CORRECTIONS = (
    Correction(
        "oort",
        lambda run: run.get("mechanism.function") == "oort",
        "up to 0.2.0, Oort's cut-off and pacer were not those of its authors' code",
        group="mechanism",
    ),
    Correction(
        "greedyfed",
        lambda run: run.get("mechanism.function") == "greedyfed",
        "up to 0.2.0, GreedyFed valued by accuracy, and counted a value again when a client "
        "delivered nothing",
        group="mechanism",
        keys=("contribution.utility",),
    ),
    Correction(
        "empty_seats",
        _seats_within_reach,
        "in 0.2.0, context.seat left seats empty under reach, though later clients would fit",
    ),
    Correction(
        "negative_odds",
        lambda run: _is_own(run.get("mechanism.function")),
        "in 0.2.0, context.draw put a client first if your own selector gave it negative odds",
        spared=("0.1.0",),
    ),
    Correction(
        "own_model",
        _has_own_model,
        "in 0.2.0, a layer of your own model never trained if it re-points its weight in forward",
        spared=("0.1.0",),
    ),
    Correction(
        "frozen",
        lambda run: _has_own_model(run) and not run["model"].startswith("scopefl."),
        "up to 0.2.0, the frozen tensors of your own model were charged and moved by noise, and a "
        "mask beside its tokens was left out",
    ),
    Correction(
        "own_data",
        lambda run: bool(run.get("dataset.function") or "dataset.label" in run),
        "up to 0.2.0, some data of your own was misread, such as a test set with an unusual name",
    ),
    Correction(
        "devices_table",
        lambda run: bool(run.get("devices.path")),
        "in 0.2.0, a table of devices was read in order if its key column was not recognised",
    ),
    Correction(
        "latency_matrix",
        lambda run: bool(run.get("latency.path")),
        "up to 0.2.0, a matrix of latencies was misread if its rows and columns named the hosts "
        "in different orders",
    ),
    Correction(
        "evidence",
        lambda run: _method(run, "contribution") == "evidence",
        "in 0.2.0, evidence rejected many honest updates on small models and late in long runs",
        group="contribution",
    ),
    Correction(
        "equal_steps",
        lambda run: _method(run, "aggregation") == "equal_steps",
        "in 0.2.0, one long update made equal_steps lengthen all the others",
        group="aggregation",
    ),
    Correction(
        "forwarding",
        _forwards,
        "in 0.2.0, the updates that a server passed on to the top one by one took no time",
        group="aggregation",
        spared=("0.1.0",),
    ),
)


def first_rounds(info: Settings, settings: Settings) -> dict[Correction, int | None]:
    """Return, for each correction that concerns a run, the first round that had it, if any did."""
    flat, recorded = flatten(settings), info.get("corrections")
    recorded = recorded if isinstance(recorded, dict) else {}
    versions = info.get("versions")
    version = versions.get("scopefl") if isinstance(versions, dict) else None
    return {
        each: recorded.get(each.name, 1 if version in each.spared else None)
        for each in CORRECTIONS
        if each.concerns(flat)
    }


def outdated(info: Settings, settings: Settings) -> list[str]:
    """Describe the faults that some of a run's rounds may have."""
    return [each.fault for each, first in first_rounds(info, settings).items() if first != 1]


def corrections_from(number: int, info: Settings, settings: Settings) -> dict[str, int]:
    """Return what a run records once today's code plays it from this round on."""
    return {each.name: first or number for each, first in first_rounds(info, settings).items()}


def crossings(info: Settings, settings: Settings) -> Iterator[str]:
    """Yield what to tell someone who continues a run across a correction."""
    for each, first in first_rounds(info, settings).items():
        if first is None:
            kept = "".join(f", but keeps its own {key}" for key in each.keys)
            yield (
                f"This run began before a correction: {each.fault}. It goes on corrected{kept}, "
                "and reports will say so. For a clean run, start it again"
            )


def as_begun(config: Config, info: Settings, stored: Settings) -> Config:
    """Return a sweep's config for one of its older runs, without the options that came since."""
    for each in first_rounds(info, stored):
        for key in each.keys:
            group, _, option = key.partition(".")
            if option not in stored[group]:
                section = getattr(config, group).model_copy(deep=True)
                section.model_extra.pop(option, None)
                config = config.model_copy(update={group: section})
    return config
