"""The cosine gradient Shapley value (Xu et al., 2021), in the approximation that they use.

1. Scale each update to norm 1, and average them by size.
2. A client's value is the cosine between its update and that average.

It needs no validation set. As with every measure the game is among one server's clients, so a
client that is alone has 1. An empty update has 0, and batch-norm statistics do not count.
"""

import torch
from torch.nn import functional

from scopefl.methods.measures.interface import Group
from scopefl.models.weights import as_row


def cgsv(group: Group) -> dict[int, float]:
    """Return the cosine between each client's update and the group's mean direction."""

    def direction(client: int) -> torch.Tensor:
        return functional.normalize(as_row(group.updates[client], group.parameters).double(), dim=0)

    total = torch.zeros((), dtype=torch.float64)
    for client in group.clients:
        total = total + group.sizes[client] * direction(client)
    mean = functional.normalize(total, dim=0)
    return {client: float(direction(client) @ mean) for client in group.clients}
