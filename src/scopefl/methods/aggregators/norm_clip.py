"""Norm clipping (Sun et al., 2019).

The paper fixes the bound. Without one we take the round's median norm, which suits any model.
The authors' code averages the clipped updates evenly, so there a large attacker counts for less
than here. It can add Gaussian noise too, and this rule does not.

Batch-norm statistics do not count in a norm, and shrink with their update.
"""

from pydantic import PositiveFloat
from torch import Tensor

from scopefl.methods.aggregators._robust import blend, lengths, shortening
from scopefl.methods.aggregators.interface import AggregationContext


def norm_clip(
    updates: Tensor,
    weights: Tensor,
    context: AggregationContext,
    bound: PositiveFloat | None = None,
) -> Tensor:
    """Return the weighted mean of the updates, each first clipped to the norm ``bound``.

    Args:
        updates: a row for each client.
        weights: the clients' shares of the examples.
        context: says which columns are parameters.
        bound: the greatest norm of an update. Unset, it is the round's median norm.
    """
    norms = lengths(updates, context.is_parameter)
    return blend(weights * shortening(norms, bound or float(norms.quantile(0.5))), updates)
