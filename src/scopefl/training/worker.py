"""The jobs of a round. They give the same result in whichever process they run."""

from torch import Tensor

from scopefl.models.hardware import isolated
from scopefl.models.weights import Weights
from scopefl.training.client import Delivery, own_loss, take_turn
from scopefl.training.edge_server import Server
from scopefl.training.jobs import (
    GradientJob,
    GroupJob,
    GroupResult,
    InputsJob,
    PredictionJob,
    ProbeJob,
    ReferenceJob,
    Setup,
    Start,
)
from scopefl.training.machine import Machine


class Worker:
    """Holds the data and a network, and plays any server or client, one job at a time."""

    def __init__(self, setup: Setup) -> None:
        self._machine = Machine(setup)

    def serve(self, job: GroupJob) -> GroupResult:
        with isolated(self._machine.device):
            return Server(self._machine, self, job).serve()

    def predict(self, job: PredictionJob) -> Tensor:
        """Return logits for part of the validation or the test set."""
        machine = self._machine
        with isolated(machine.device):
            return (machine.test if job.test else machine.validate)(job.weights, job.rows)

    def predict_on(self, job: InputsJob) -> Tensor:
        with isolated(self._machine.device):
            return self._machine.predict(job.weights, job.inputs)

    def probe(self, job: ProbeJob) -> list[float]:
        with isolated(self._machine.device):
            return [self.own_loss(client, job.start, job.start.weights) for client in job.clients]

    def take_turns(self, job: ProbeJob) -> list[Delivery]:
        """Have some clients train, apart from the server that will value them."""
        with isolated(self._machine.device):
            return [self.take_turn(client, job.start, 1) for client in job.clients]

    def reference(self, job: ReferenceJob) -> Weights:
        with isolated(self._machine.device):
            return self._machine.reference(job)

    def gradients(self, job: GradientJob) -> Tensor:
        with isolated(self._machine.device):
            return self._machine.gradients(job)

    def take_turn(self, client: int, start: Start, edge_round: int) -> Delivery:
        return take_turn(self._machine, client, start, edge_round)

    def own_loss(self, client: int, start: Start, weights: Weights) -> float:
        return own_loss(self._machine, client, start, weights)
