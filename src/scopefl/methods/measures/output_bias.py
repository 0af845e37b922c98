"""Records each client's latest change to the output layer's bias, for HiCS-FL. It values nobody."""

from scopefl.errors import InputError
from scopefl.methods.measures.interface import Group, Review
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


def _review(review: Review) -> dict[int, float]:
    """Put each change into the findings, by client, and accept every update."""
    for client, notes in review.notes.items():
        review.findings[client] = notes["bias"].float().numpy()
    return dict.fromkeys(review.updates, 1.0)


@Traits(review=_review, needs_classes=True)
def output_bias(group: Group) -> dict[int, Weights]:
    """Return each update's change to the output layer's bias, for ``hics``. It values nobody."""
    shape, update = group.logits((), slice(1)).shape[1:], group.updates[group.clients[0]]
    names = [name for name in group.parameters if update[name].shape == shape]
    if not names:
        raise InputError("mechanism=hics needs a model whose output layer has a trained bias")
    return {client: {"bias": each[names[-1]]} for client, each in group.updates.items()}
