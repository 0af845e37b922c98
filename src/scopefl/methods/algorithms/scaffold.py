"""SCAFFOLD (Karimireddy et al., 2020), which corrects a client's drift towards its own data.

1. A client's control variate is its mean gradient in its latest training. The server's is the mean
   of all clients' variates.
2. Each step adds the server's variate to the gradient, and takes the client's own away.
3. The client sends how its variate has changed, and so each transfer is twice as large.

Under plain SGD that mean gradient is exactly the paper's option II. Unlike the paper's formula, it
stays a gradient under momentum and Adam. Clients count by size here, and in the paper equally.
"""

import torch

from scopefl.methods.algorithms.interface import Extras, Local
from scopefl.methods.traits import Traits


def _server(extras: Extras) -> None:
    """Move the server's control variate by the clients' changes, weighted by their share."""
    for name, change in extras.received.items():
        extras.send[name] = extras.send.get(name, 0) + extras.share * change


@Traits(server=_server, fast=True)
def scaffold(local: Local) -> None:
    """Train with each gradient corrected by the server's control variate minus the client's."""
    parameters, steps = local.shared, 0
    latest = local.memory.get("variate", {})
    # The server's variate stands still through the edge rounds, so the one taken away must too.
    known = local.memory.pop("known", latest)
    if local.edge_round < local.training.edge_rounds:
        local.memory["known"] = known
    totals = {name: torch.zeros_like(parameter) for name, parameter in parameters.items()}
    corrections = {
        name: zeros + local.received.get(name, 0) - known.get(name, zeros).to(zeros)
        for name, zeros in totals.items()
    }
    for inputs, labels in local.batches():
        local.optimizer.zero_grad()
        local.loss(inputs, labels).backward()
        for name, parameter in parameters.items():
            if parameter.grad is None:
                parameter.grad = torch.zeros_like(parameter)
            totals[name] += parameter.grad
            parameter.grad += corrections[name]
        local.optimizer.step()
        steps += 1
    variate = {name: (total / steps).cpu() for name, total in totals.items()}
    local.memory["variate"] = variate
    local.send.update({name: variate[name] - latest.get(name, 0) for name in variate})
