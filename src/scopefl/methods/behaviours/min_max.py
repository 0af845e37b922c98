"""The Min-Max attack (Shejwalkar and Houmansadr, 2021), by attackers who know only their own data.

1. The attackers pool their honest updates, and take the mean.
2. All send the mean, pushed back as far as leaves it no further from any of those updates than
   the two furthest are from each other.

The ``push`` is against the mean itself, against its signs, or along the standard deviations. The
authors' code takes those off a gradient, and that adds them to an update, which points downhill.

That code has one batch's gradients, and searches for the distance up to a cap. We take a round's
whole updates, and solve for it. An attacker without accomplices sends its honest update.
Batch-norm statistics stay honest. No training loss is reported, which a selector may hold against
the attacker.
"""

from typing import Literal, get_args

import torch

from scopefl.data.corpus import Kind
from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights, as_row, from_row


@Traits(pools=get_args(Kind))
def min_max(turn: Turn, push: Literal["mean", "sign", "deviation"] = "mean") -> Weights:
    """Send the attackers' mean update, shifted as far as their honest updates lie apart.

    Args:
        turn: the client's.
        push: the shift's direction: against the mean or its signs, or along the standard
            deviations.
    """
    known = turn.accomplices()
    own = known[turn.client]
    if len(known) == 1:
        return own
    rows = torch.stack([as_row(each, turn.parameters) for each in known.values()]).double()
    mean = rows.mean(dim=0)
    direction = {"mean": -mean, "sign": -mean.sign(), "deviation": rows.std(dim=0)}[push]
    direction, rows = torch.nn.functional.normalize(direction, dim=0), rows - mean
    # For each update, the larger root of |distance * direction - row|² = widest².
    along, widest = rows @ direction, torch.cdist(rows, rows).max()
    roots = along + (along**2 + widest**2 - rows.square().sum(dim=1)).clamp(min=0).sqrt()
    return own | from_row(mean + roots.min() * direction, own, turn.parameters)
