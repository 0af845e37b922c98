"""A stand-in for training, so that a market can run for thousands of rounds.

Every selected client delivers. Its work is the number of examples that it would train on. Servers
observe that work with some noise, and its contribution with more. All losses are 1.
"""

import math
from collections.abc import Mapping, Sequence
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
        self._seed = seed
        self._mean_work = setup.recipe.passes(math.ceil(sum(setup.sizes) / len(setup.sizes)))

    def collect(
        self,
        round_number: int,
        model: GlobalModel,
        groups: Mapping[int, list[int]],
        scores: Sequence[float],
        arrivals: Mapping[int, ClientUpdate] | None = None,
        efforts: Mapping[int, float] | None = None,
    ) -> CollectedUpdates:
        """Return what servers would observe of their clients' work."""
        setup, outcomes, arrived = self._setup, ClientOutcomes(), arrivals or {}
        # All clients draw, so that one's noise does not depend on who else is selected.
        noise = stream(self._seed, "observed", round_number).normal(size=(len(setup.sizes), 2))
        for client in chain(*groups.values()):
            update = arrived.get(client) or self._update(client, efforts or {})
            if update.change is None:
                outcomes.dropped[client] = Drop("absent", "it sent nothing")
                continue
            work = outcomes.passes[client] = setup.recipe.edge_rounds * (update.passes or 0)
            outcomes.observed_work[client] = work * math.exp(_WORK_NOISE * noise[client, 0])
            outcomes.losses[client] = Loss(1.0, 1.0)
            if setup.measure.traits.idle:
                outcomes.contributions[client] = UNMEASURED
            elif setup.measure.traits.review:  # It only accepts or rejects.
                outcomes.contributions[client] = Estimate(1.0, 0.0)
            else:
                value = work / self._mean_work * math.exp(_CONTRIBUTION_NOISE * noise[client, 1])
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
