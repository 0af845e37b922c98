"""``equal_steps``, with more weight on the classes that the model needs. It is ours.

A mean by size leans towards the classes of the large clients, and the model forgets the others.
So the weights take two steps of expectation maximisation, towards a mix of the clients' classes
that matches the needs. More steps would leave all the weight with a few clients.
"""

import torch
from torch import Tensor

from scopefl.methods.aggregators.equal_steps import equalised
from scopefl.methods.aggregators.interface import AggregationContext
from scopefl.methods.classes import class_needs, class_shares, needs_evidence
from scopefl.methods.traits import Traits

# The second keeps a trace of a class in one update from passing for all that there is of it.
_STEPS, _TRACE = 2, 0.01


@Traits(check=needs_evidence("aggregation=covering"), needs_classes=True)
def covering(updates: Tensor, weights: Tensor, context: AggregationContext) -> Tensor:
    needs = class_needs(context.class_losses)
    held = class_shares(context.findings, context.clients, len(needs))
    shares = context.sizes / context.sizes.sum()
    for _ in range(_STEPS):
        shares = shares * (held @ (needs / (shares @ held + _TRACE)))
        shares /= shares.sum()
    return equalised(updates, torch.tensor(shares), context)
