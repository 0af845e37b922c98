"""The top's look at a round, for a measure that compares clients across servers and rounds."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from scopefl.methods.measures.interface import Review, apply_review
from scopefl.methods.memory import Memory, pack, unpack
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import Weights
from scopefl.system.seeding import derive, stream
from scopefl.training.jobs import ClientOutcomes, Drop, GroupResult, Setup

_OWNER, _FINDINGS = "review", "review's findings"


def findings_in(memories: Mapping[str, bytes]) -> Memory:
    """Return a copy of what the measure's review has left for the selector and the bidding."""
    return unpack(memories.get(_FINDINGS, b""))


class Reviewer:
    """Keeps a sample of each update as it arrives, so that no step holds all of them."""

    def __init__(
        self,
        setup: Setup,
        number: int,
        weights: Weights,
        gradients: Callable[[Tensor, Tensor], Tensor],
    ) -> None:
        self._setup, self._number, self._gradients = setup, number, gradients
        self._model = setup.sample(weights)
        self._updates: dict[int, Tensor] = {}
        self._notes: dict[int, Weights] = {}

    def add(self, result: GroupResult) -> None:
        self._notes |= result.notes
        self._updates |= {
            c: self._setup.sample(update.change) for (c,), update in result.updates.items()
        }

    def conclude(self, outcomes: ClientOutcomes, memories: Mapping[str, bytes]) -> None:
        """Add each client's value to the outcomes, or its rejection."""
        setup, measure, clients = self._setup, self._setup.measure, sorted(self._updates)
        if not clients:
            return
        review = Review(
            {client: self._notes[client] for client in clients},
            {client: self._updates[client] for client in clients},
            {client: setup.size(client) for client in clients},
            self._model,
            setup.data.standardise(setup.data.validation),
            torch.tensor(setup.data.validation.labels),
            self._gradients,
            stream(setup.seed, "review", self._number),
            unpack(memories.get(_OWNER, b"")),
            self._number,
            findings_in(memories),
        )
        with isolated(torch.device("cpu")):
            seed_torch(derive(setup.seed, "reviewer", self._number))
            verdicts = apply_review(measure, review)
        for client, verdict in verdicts.items():
            if isinstance(verdict, str):
                outcomes.dropped[client] = Drop("rejected", verdict)
            else:
                outcomes.contributions[client] = verdict
        outcomes.remarks |= dict.fromkeys(map(str, review.remarks))
        for owner, kept in ((_OWNER, review.memory), (_FINDINGS, review.findings)):
            outcomes.memories[owner] = pack(kept, f"the measure {measure.name}")
