"""Evidence of work: tests of whether an update comes from real training. It is ours.

1. Compute several signals of each update, which ``_signals.py`` defines. In each, some kind of
   cheat scores low.
2. An update's deviation is its signal minus the round's median. The spread of honest deviations
   is estimated from this round and from the latest 100 accepted updates.
3. Reject an update whose deviation is below ``-max(least, t * spread)``. Here ``t`` is Student's
   quantile at ``level``, and ``least`` is the smallest shortfall that matters for the signal.
4. A client whose last update was within all bounds may exceed them once, by a factor of 1.6, or
   half way to a plain cheat. An honest client with unusual data often strays for one round.
5. A test abstains in a round in which a plain cheat would itself lie within that bound.

An accepted update is worth 1: an honest client with one rare class passes narrowly, and its work
is needed no less. The classes that its update raises go into the findings, for ``coverage``.
"""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import stdtrit
from torch import Tensor

from scopefl.methods.classes import Floats, update_class_shares
from scopefl.methods.measures._signals import archive, describe, signals
from scopefl.methods.measures.interface import Group, Review
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights
from scopefl.system.messages import note


class _Test(NamedTuple):
    """How one signal is tested.

    Attributes:
        shortfalls: given the round's median, how far below it a signal must be to matter at all,
            and how far a plain cheat's is.
        reason: what a rejected client is told.
        core: as ``honest_range`` takes it.
    """

    shortfalls: Callable[[float], tuple[float, float]]
    reason: str
    core: float = math.inf


def _log_shortfalls(least: float, cheat: float) -> Callable[[float], tuple[float, float]]:
    """Return the shortfalls of a signal that is a logarithm, given as factors."""
    return lambda _: (math.log(least), math.log(cheat))


def _sign_shortfalls(least: float, beyond: float) -> Callable[[float], tuple[float, float]]:
    """Return the shortfalls of a signal that is positive if honest, and negative if not."""
    return lambda usual: (max(usual, 0) + least, 2 * usual + beyond)


_TESTS = {
    "work": _Test(lambda usual: (0.6 * usual, usual), "its update shows no training"),
    "effect": _Test(
        _log_shortfalls(3, 20), "its update does as little as noise, and shows no training"
    ),
    "originality": _Test(_log_shortfalls(4, 100), "its update adds nothing to another client's"),
    "freshness": _Test(lambda usual: (1, usual), "its update adds nothing to earlier ones"),
    "breadth": _Test(
        _log_shortfalls(3, 20), "its update comes from far fewer examples than it claims"
    ),
    "length": _Test(_log_shortfalls(5, math.inf), "its update is far too long for its size"),
    "aim": _Test(_sign_shortfalls(0.2, 0.45), "its updates teach wrong labels"),
    "distinction": _Test(lambda _: (1.2, 2.5), "its updates teach one class as another"),
    "focus": _Test(
        _log_shortfalls(1.6, 4), "its update dwells on a few inputs, as a backdoor does"
    ),
    "locality": _Test(
        _log_shortfalls(1.15, 1.22), "its update dwells on one spot, as a backdoor does", core=2
    ),
    "direction": _Test(_sign_shortfalls(0.25, 0.35), "its updates point against training"),
    "effort": _Test(_log_shortfalls(3, 10), "its update is far too short for its size"),
}
_WINDOW = 100  # So many earlier accepted updates count in a test's honest range.
_PROBED, _PROBED_PER_CLASS = 200, 10
_FEWEST_CLIENTS = 3
_LENIENCY = 1.6
# These go by a running mean, which is still noisy at a client's first update.
_LENIENT_AT_FIRST = ("distinction", "direction", "effort")


class Deviations(NamedTuple):
    """Signals minus their round's median, and whose they are. The last ``latest`` are new."""

    deviations: Floats
    clients: NDArray[np.int64]
    latest: int


class _Outcome(NamedTuple):
    """The result of one test in one round. ``allowed`` is infinite if it abstains.

    ``lenient`` takes its place for a client whose last update was within all bounds.
    """

    deviations: Floats
    allowed: float
    lenient: float

    @property
    def failed(self) -> NDArray[np.bool_]:
        return self.deviations < -self.allowed


def _review(
    review: Review, level: Annotated[float, Field(ge=0, le=0.1)] = 0.0005
) -> dict[int, float | str]:
    """Return 1 for each accepted update, and the reason for each rejected one.

    Args:
        review: the round's updates.
        level: the chance that an honest update fails a test. 0 turns the tests off.
    """
    rejections = _rejections(review, level) if level else {}
    # The highest number comes first, so that the table of shares grows only once.
    for client in sorted(review.updates.keys() - rejections.keys(), reverse=True):
        update_class_shares(
            review.findings, client, review.notes[client]["classes"].float().numpy()
        )
    return {client: rejections.get(client, 1.0) for client in review.updates}


@Traits(review=_review, needs_classes=True)
def evidence(group: Group) -> dict[int, Weights]:
    """Run each client's model on part of the validation set, and return notes for the review."""
    rows = _probed_rows(group.labels)
    before, labels = group.logits((), rows), group.labels[rows]
    return {
        client: describe(
            [update[name] for name in group.parameters],
            group.logits([client], rows) - before,
            labels,
        )
        for client, update in group.updates.items()
    }


def _probed_rows(labels: Tensor) -> slice:
    """Return the validation rows to run: evenly spaced, as they may be sorted by class."""
    wanted = max(_PROBED, _PROBED_PER_CLASS * len(labels.unique()))
    return slice(None, None, max(1, len(labels) // wanted))


def _rejections(review: Review, level: float) -> dict[int, str]:
    """Test the updates, remember the accepted ones, and return the reason for each rejection."""
    empty = [client for client, notes in review.notes.items() if not notes["length"]]
    rejections = dict.fromkeys(empty, "its update is empty, and shows no training")
    clients = [client for client in review.updates if client not in rejections]
    if not clients:
        return rejections
    found, window = signals(review, clients), review.memory.setdefault("window", {})
    outcomes = _test_all(found, np.array(clients), window, level)
    was_within = review.memory.setdefault("within", {})
    for name, outcome in outcomes.items():
        is_trusted = [was_within.get(client, name in _LENIENT_AT_FIRST) for client in clients]
        allowed = np.where(is_trusted, outcome.lenient, outcome.allowed)
        for index in np.flatnonzero(outcome.deviations < -allowed):
            by = f"{-outcome.deviations[index]:.2f} below the median, {allowed[index]:.2f} allowed"
            rejections.setdefault(clients[index], f"{_TESTS[name].reason} ({name} is {by})")
    strays = np.any([outcome.failed for outcome in outcomes.values()], axis=0)
    was_within.update(zip(clients, (~strays).tolist(), strict=True))
    passed = np.array([client not in rejections for client in clients])
    for name, outcome in outcomes.items():
        kept = _with_window(window, name, outcome.deviations, np.array(clients), passed)
        window[name] = kept.deviations, kept.clients
    if passed.any():
        archive(review, [client for client in clients if client not in rejections])
    _note_abstentions(review, [name for name in outcomes if math.isinf(outcomes[name].allowed)])
    return rejections


def _note_abstentions(review: Review, abstaining: list[str]) -> None:
    """Tell the user of each test in the first round in which it abstains."""
    noted = review.memory.setdefault("abstained", [])
    new = [name for name in abstaining if name not in noted]
    if new:
        noted += new
        note(
            f"From round {review.round}, evidence abstains from testing {', '.join(new)} "
            "whenever the updates are too few or too unlike for a cheat to stand out"
        )


def _test_all(
    found: Mapping[str, Floats],
    clients: NDArray[np.int64],
    window: Mapping[str, tuple[Floats, NDArray[np.int64]]],
    level: float,
) -> dict[str, _Outcome]:
    """Run every test, and again without the failed updates, which would blur the other tests."""

    def test(name: str, trusted: NDArray[np.bool_], counted: NDArray[np.bool_]) -> _Outcome:
        usual = float(np.median(found[name][trusted]))
        least, cheat = _TESTS[name].shortfalls(usual)
        deviations = found[name] - usual
        sample = _with_window(window, name, deviations, clients, counted)
        allowed = honest_range(sample, least, level, _TESTS[name].core)
        if allowed > cheat:
            return _Outcome(deviations, math.inf, math.inf)
        return _Outcome(deviations, allowed, min(_LENIENCY * allowed, (allowed + cheat) / 2))

    everyone = np.ones(len(clients), bool)
    first = {name: test(name, everyone, everyone) for name in _TESTS}
    trusted = ~np.any([outcome.failed for outcome in first.values()], axis=0)
    if trusted.all() or not trusted.any():
        return first
    return {name: test(name, trusted, trusted | first[name].failed) for name in _TESTS}


def _with_window(
    window: Mapping[str, tuple[Floats, NDArray[np.int64]]],
    name: str,
    deviations: Floats,
    clients: NDArray[np.int64],
    chosen: NDArray[np.bool_],
) -> Deviations:
    """Return a test's latest earlier deviations, followed by the chosen ones of this round."""
    earlier, whose = window.get(name, (deviations[:0], clients[:0]))
    return Deviations(
        np.concatenate([earlier[-_WINDOW:], deviations[chosen]]),
        np.concatenate([whose[-_WINDOW:], clients[chosen]]),
        int(chosen.sum()),
    )


def honest_range(sample: Deviations, least: float, level: float, core: float = math.inf) -> float:
    """Return a shortfall of at least ``least`` that honest signals exceed with chance ``level``.

    The range grows until it holds Student's prediction interval of the deviations within it. So it
    stops at the first gap, and cheats beyond that do not widen it. A client deviates in much the
    same way in every round, so the degrees of freedom count clients, not updates.

    With ``core``, only the deviations within so many spreads count. That finds cheats who are close
    to the honest, and suits only a signal without heavy tails.
    """
    distances, width = np.abs(sample.deviations), least if math.isinf(core) else least / 2
    is_latest = np.arange(len(distances)) >= len(distances) - sample.latest
    # Even with a third of the round far off, this is no more than the others' standard deviation.
    floor = float(np.median(distances[is_latest]))
    while True:
        inside = distances <= width
        clients = len(np.unique(sample.clients[inside]))
        if clients < _FEWEST_CLIENTS:
            if inside.all():
                return math.inf
            width = float(distances[~inside].min())
            continue
        # A signal may be skewed, and its spread can leap from one round to the next.
        parts = inside, inside & (sample.deviations < 0), inside & is_latest
        mean = max(distances[part].sum() / max(1, part.sum()) for part in parts)
        spread = max(floor, math.sqrt(math.pi / 2) * mean)
        spreads = float(-stdtrit(clients - 1, level))
        needed = min(core, spreads) * spread
        if needed <= width:
            return max(least, float(spreads * spread))
        width = needed
