"""A stand-in for training, so that a market can run for thousands of rounds.

Every selected client delivers. Its work is the number of examples that it would train on, and
servers observe that with some noise. Its contribution is noise alone, since real Shapley values
hardly show a client's effort either. All losses are 1.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import chain

from scopefl.contribution import Estimate
from scopefl.methods.measures.interface import UNMEASURED
from scopefl.models.weights import Mean
from scopefl.system.seeding import stream
from scopefl.training.evaluation import Evaluation
from scopefl.training.global_server import CollectedUpdates, GlobalServer
from scopefl.training.jobs import ClientOutcomes, ClientUpdate, Drop, Loss, ServerWork, Setup
from scopefl.training.state import GlobalModel, PendingUpdate

# The deviations of the logarithms.
_WORK_NOISE, _CONTRIBUTION_NOISE = 0.25, 0.5


class UntrainedServer(GlobalServer):
    """A global server without a model. ``seed`` fixes the noise in what it observes."""

    def __init__(self, setup: Setup, seed: int) -> None:
        self._setup = setup
        # A client's nth seat has the same noise in whichever round it falls, so runs can be paired.
        self._noise_of = cache(partial(stream, seed, "observed"))

    def collect(
        self,
        round_number: int,
        model: GlobalModel,
        groups: Mapping[int, list[int]],
        scores: Sequence[float],
        arrivals: Mapping[int, ClientUpdate] | None = None,
        efforts: Mapping[int, float] | None = None,
        agreed: Mapping[int, float] | None = None,
    ) -> CollectedUpdates:
        """Return what servers would observe of their clients' work."""
        setup, outcomes, arrived = self._setup, ClientOutcomes(), arrivals or {}
        for client in chain(*groups.values()):
            update = arrived.get(client) or self._update(client, efforts or {})
            if update.change is None:
                outcomes.dropped[client] = Drop("absent", "it sent nothing")
                continue
            noise = self._noise_of(client).normal(size=2)
            work = outcomes.passes[client] = setup.recipe.edge_rounds * (update.passes or 0)
            outcomes.observed_work[client] = work * math.exp(_WORK_NOISE * noise[0])
            outcomes.losses[client] = Loss(1.0, 1.0)
            if setup.measure.traits.idle:
                outcomes.contributions[client] = UNMEASURED
            elif setup.measure.traits.review:  # It only accepts or rejects.
                outcomes.contributions[client] = Estimate(1.0, 0.0)
            else:
                value = math.exp(_CONTRIBUTION_NOISE * noise[1])
                outcomes.contributions[client] = Estimate(value, 0.0)
        return CollectedUpdates(
            work=ServerWork(),
            round=round_number,
            outcomes=outcomes,
            buffers=[],
            extras=Mean(),
            memories=model.memories,
        )

    def start_local_training(
        self,
        round_number: int,
        model: GlobalModel,
        groups: Mapping[int, list[int]],
        efforts: Mapping[int, float] | None = None,
    ) -> dict[int, PendingUpdate]:
        """Return an empty update for each selected client."""
        return {
            client: PendingUpdate(round_number, self._update(client, efforts or {}), {})
            for client in chain(*groups.values())
        }

    def aggregate(
        self, model: GlobalModel, collected: CollectedUpdates, scores: Sequence[float]
    ) -> GlobalModel:
        """Return the model as it is."""
        return model

    def evaluate(self, model: GlobalModel, *, test: bool) -> Evaluation:
        """Return an evaluation without any figure."""
        return Evaluation(
            accuracy=math.nan,
            loss=math.nan,
            metrics={},
            validation_accuracy=math.nan,
            score=0,
            spread=None,
            is_finite=True,
            is_tested=True,
            attack_success=None,
        )

    def probe(self, round_number: int, model: GlobalModel, clients: list[int]) -> list[float]:
        """Return a loss of 1 for each client."""
        return [1.0] * len(clients)

    def class_losses(self, model: GlobalModel) -> list[float]:
        """Return a loss of 1 for each class."""
        return [1.0] * self._setup.data.classes

    def _update(self, client: int, efforts: Mapping[int, float]) -> ClientUpdate:
        examples = math.ceil(efforts.get(client, 1) * self._setup.size(client))
        if not examples:
            return ClientUpdate(change=None, passes=0)
        return ClientUpdate(change={}, passes=self._setup.recipe.passes(examples))
