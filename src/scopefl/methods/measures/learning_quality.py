"""The global model's validation loss before the round, minus a client's own loss after it.

It is the measure of the paper's MAAIM baseline.
"""

from scopefl.methods.measures.interface import Group


def learning_quality(group: Group) -> dict[int, float]:
    return {client: group.loss(()) - group.training_loss(client) for client in group.clients}
