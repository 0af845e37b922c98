"""Learning quality, the contribution measure of the paper's MAAIM baseline."""

from scopefl.methods.measures.interface import Group


def learning_quality(group: Group) -> dict[int, float]:
    """Return the global model's validation loss, minus each client's own loss after training."""
    return {client: group.loss(()) - group.training_loss(client) for client in group.clients}
