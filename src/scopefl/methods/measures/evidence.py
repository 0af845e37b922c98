"""Whether an update comes from real training on rightly labelled data. It is ours.

1. Measure each update in several ways, in each of which some kind of cheat scores low.
2. For each signal, learn how far honest updates fall below their round's median, from this round
   and from the latest accepted updates. An honest one falls further with a chance of ``level``.
3. Reject an update that does. A test abstains if its cheat would itself lie within that range.

An accepted update is worth 1: an honest client with one rare class passes narrowly, and its work
is needed no less. The classes that its update raises go into the findings, for ``coverage``.
"""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor

from scopefl.methods.classes import note_shares
from scopefl.methods.measures._outliers import Floats, Sample, honest_range
from scopefl.methods.measures._signals import archive, describe, signals
from scopefl.methods.measures.interface import Group, Review
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


class _Test(NamedTuple):
    """A test of the signal with its name.

    Attributes:
        shortfalls: given the round's median, how far below it a signal must be to matter at all,
            and how far a plain cheat's is.
        fault: what a rejected client is told.
        core: as ``honest_range`` takes it.
    """

    shortfalls: Callable[[float], tuple[float, float]]
    fault: str
    core: float = math.inf


def _times(least: float, cheat: float) -> Callable[[float], tuple[float, float]]:
    """For a signal that is a logarithm."""
    return lambda _: (math.log(least), math.log(cheat))


def _reversed(least: float, beyond: float) -> Callable[[float], tuple[float, float]]:
    """For a signal that is positive for the honest, and as negative for a cheat."""
    return lambda usual: (max(usual, 0) + least, 2 * usual + beyond)


_TESTS = {
    "work": _Test(lambda usual: (0.6 * usual, usual), "its update shows no training"),
    "effect": _Test(_times(2.5, 20), "its update does as little as noise, and shows no training"),
    "originality": _Test(_times(4, 100), "its update adds nothing to another client's"),
    "freshness": _Test(lambda usual: (1, usual), "its update adds nothing to earlier ones"),
    "breadth": _Test(_times(3, 20), "its update comes from far fewer examples than it claims"),
    "length": _Test(_times(5, math.inf), "its update is far too long for its size"),
    "aim": _Test(_reversed(0.1, 0.45), "its updates teach wrong labels"),
    "distinction": _Test(lambda _: (0.8, 2.5), "its updates teach one class as another"),
    "focus": _Test(_times(1.4, 4), "its update dwells on a few inputs, as a backdoor does"),
    "direction": _Test(_reversed(0.08, 0.35), "its updates point against training", 2),
    "effort": _Test(_times(2.5, 10), "its update is far too short for its size"),
}
_WINDOW, _PROBED, _PROBED_PER_CLASS = 100, 200, 10


class _Outcome(NamedTuple):
    """One test in one round. ``allowed`` is infinite if it abstains."""

    deviations: Floats
    allowed: float

    @property
    def failed(self) -> NDArray[np.bool_]:
        return self.deviations < -self.allowed


def _review(
    review: Review, level: Annotated[float, Field(ge=0, le=0.1)] = 0.0005
) -> dict[int, float | str]:
    for outdated in ("models", "updates", "records"):  # In a checkpoint of 0.2.0.
        review.memory.pop(outdated, None)
    faults = _faults(review, level) if level else {}
    for client in sorted(review.updates.keys() - faults.keys(), reverse=True):  # Pads once.
        note_shares(review.findings, client, review.notes[client]["classes"].float().numpy())
    return {client: faults.get(client, 1.0) for client in review.updates}


@Traits(review=_review, needs_classes=True)
def evidence(group: Group) -> dict[int, Weights]:
    """A server's part: it runs each client's model on some of the validation set."""
    rows = _probed(group.labels)
    before, labels = group.logits((), rows), group.labels[rows]
    return {
        client: describe(
            [update[name] for name in group.parameters],
            group.logits([client], rows) - before,
            labels,
        )
        for client, update in group.updates.items()
    }


def _probed(labels: Tensor) -> slice:
    """Evenly spaced rows, as the examples may be sorted by class."""
    wanted = max(_PROBED, _PROBED_PER_CLASS * len(labels.unique()))
    return slice(None, None, max(1, len(labels) // wanted))


def _faults(review: Review, level: float) -> dict[int, str]:
    """Return why each rejected update is, and remember the others."""
    empty = [client for client, notes in review.notes.items() if not notes["length"]]
    faults = dict.fromkeys(empty, "its update is empty, and shows no training")
    if not (clients := [client for client in review.updates if client not in faults]):
        return faults
    found, window = signals(review, clients), review.memory.setdefault("window", {})
    tested = _test_all(found, np.array(clients), window, level)
    for name, outcome in tested.items():
        for place in np.flatnonzero(outcome.failed):
            by = f"{-outcome.deviations[place]:.2f} below the median, {outcome.allowed:.2f} allowed"
            faults.setdefault(clients[place], f"{_TESTS[name].fault} ({name} is {by})")
    passed = np.array([client not in faults for client in clients])
    for name, outcome in tested.items():
        window[name] = _joined(window, name, outcome.deviations, np.array(clients), passed)[:2]
    if passed.any():
        archive(review, [client for client in clients if client not in faults])
    _remark(review, [name for name, outcome in tested.items() if math.isinf(outcome.allowed)])
    return faults


def _remark(review: Review, abstaining: list[str]) -> None:
    """Name each test in the first round in which it abstains."""
    told = review.memory.setdefault("abstained", [])
    if new := [name for name in abstaining if name not in told]:
        told += new
        review.remarks.append(
            f"From round {review.round}, evidence abstains from testing {', '.join(new)} "
            "whenever the updates are too few or too unlike for a cheat to stand out"
        )


def _test_all(
    found: Mapping[str, Floats],
    clients: NDArray[np.int64],
    window: Mapping[str, tuple[Floats, NDArray[np.int64]]],
    level: float,
) -> dict[str, _Outcome]:
    """Test twice, so that the cheats caught by one test do not blur the others."""

    def test(name: str, trusted: NDArray[np.bool_], counted: NDArray[np.bool_]) -> _Outcome:
        usual = float(np.median(found[name][trusted]))
        least, cheat = _TESTS[name].shortfalls(usual)
        deviations = found[name] - usual
        sample = _joined(window, name, deviations, clients, counted)
        allowed = honest_range(sample, least, level, _TESTS[name].core)
        return _Outcome(deviations, allowed if allowed <= cheat else math.inf)

    everyone = np.ones(len(clients), bool)
    first = {name: test(name, everyone, everyone) for name in _TESTS}
    trusted = ~np.any([outcome.failed for outcome in first.values()], axis=0)
    if trusted.all() or not trusted.any():
        return first
    return {name: test(name, trusted, trusted | first[name].failed) for name in _TESTS}


def _joined(
    window: Mapping[str, tuple[Floats, NDArray[np.int64]]],
    name: str,
    deviations: Floats,
    clients: NDArray[np.int64],
    chosen: NDArray[np.bool_],
) -> Sample:
    """The latest of a test's earlier deviations, and the chosen ones of this round."""
    earlier, whose = window.get(name, (deviations[:0], clients[:0]))
    return Sample(
        np.concatenate([earlier[-_WINDOW:], deviations[chosen]]),
        np.concatenate([whose[-_WINDOW:], clients[chosen]]),
        int(chosen.sum()),
    )
