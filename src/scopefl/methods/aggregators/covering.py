"""``equal_steps`` with more weight on the classes that the model is worst at. It is ours.

A mean by size leans towards the classes of the large clients, and the model forgets the others.
Let ``h[i, c]`` be client i's share of class c, as ``evidence`` infers it, and ``need[c]`` be
proportional to the square root of the class's validation loss. The weights ``w`` start as the
square roots of the numbers of examples. They twice take this step of expectation maximisation, and
are scaled to sum to 1::

    w[i] *= sum over c of  h[i, c] * need[c] / (sum over j of w[j] * h[j, c]  +  0.01)

That moves the mix of classes in the mean towards the needs. More steps would leave all the weight
with a few clients.
"""

import numpy as np
import torch
from torch import Tensor

from scopefl.methods.aggregators.equal_steps import equalised
from scopefl.methods.aggregators.interface import AggregationContext
from scopefl.methods.classes import class_needs, class_shares, needs_evidence
from scopefl.methods.traits import Traits

_STEPS = 2
# Without this, a client with a mere trace of a class that nobody else has would get its whole need.
_LEAST_SHARE = 0.01


@Traits(check=needs_evidence("aggregation=covering"), needs_classes=True)
def covering(updates: Tensor, weights: Tensor, context: AggregationContext) -> Tensor:
    """Return the mean of the updates at equal norms, weighted towards classes with a high loss."""
    needs = class_needs(context.class_losses)
    held = class_shares(context.findings, context.clients, len(needs))
    shares = np.sqrt(context.sizes) / np.sqrt(context.sizes).sum()
    for _ in range(_STEPS):
        shares = shares * (held @ (needs / (shares @ held + _LEAST_SHARE)))
        shares /= shares.sum()
    return equalised(updates, torch.tensor(shares), context)
