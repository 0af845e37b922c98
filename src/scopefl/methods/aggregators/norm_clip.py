"""The mean by size, of updates that are first shortened to ``bound`` (Sun et al., 2019).

The paper fixes the bound. Without one we take the round's median length, which suits any model.
The authors' code averages the shortened updates evenly, so there a large attacker counts for less
than here. It can add Gaussian noise too, and this rule does not.

Batch-norm statistics do not count in a length, and shrink with their update.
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
    each = lengths(updates, context.is_parameter)
    return blend(weights * shortening(each, bound or float(each.quantile(0.5))), updates)
