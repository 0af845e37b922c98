"""FedNova (Wang et al., 2020), which keeps a client that takes more steps from counting for more.

1. A client's effort is how far its optimiser would go on a constant gradient of 1. Under plain SGD
   that is its number of steps. The paper has no rule for Adam, whose steps we count likewise.
2. The server averages the updates divided by their efforts, and multiplies by the mean effort.
   With a proximal term it multiplies by the mean number of steps, as the authors' code does.

Each client first scales its update to the effort of a client of the mean size, and the server
undoes that. The model is the same, but measures and aggregators see updates of a usual length.
"""

from statistics import fmean

import torch

from scopefl.methods.algorithms.interface import Extras, Local
from scopefl.methods.algorithms.plain import plain
from scopefl.methods.traits import Traits


def _server(extras: Extras) -> None:
    """Undo the clients' scaling, and scale the mean update to the effective number of steps."""
    if extras.received:
        effective, usual = extras.received["efforts"].tolist()
        for tensor in extras.update.values():
            tensor *= effective / usual


@Traits(server=_server, fast=True)
def fednova(local: Local) -> None:
    """Train as usual, and normalise the update by the client's number of steps (FedNova)."""
    start = {name: parameter.detach().clone() for name, parameter in local.shared.items()}
    plain(local)
    own, usual = _effort(local, len(local.labels)), _effort(local, round(fmean(local.sizes)))
    for name, parameter in local.shared.items():
        parameter.detach().sub_(start[name]).mul_(usual / own).add_(start[name])
    effective = local.training.steps(len(local.labels)) if local.training.proximal else own
    local.send["efforts"] = torch.tensor([effective, usual], dtype=torch.float64)


def _effort(local: Local, examples: int) -> float:
    """Return how far the optimiser would go on a constant gradient of 1, in learning rates."""
    training, velocity, distance = local.training, 0.0, 0.0
    if training.optimizer != "sgd":
        return training.steps(examples)
    for _ in range(training.steps(examples)):
        pull = local.learning_rate * training.proximal * distance
        velocity = training.momentum * velocity + 1 - pull
        distance += velocity
    return distance
