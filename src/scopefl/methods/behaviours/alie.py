"""The attack "A little is enough" (Baruch, Baruch and Goldberg, 2019).

1. The attackers pool their honest updates, and know no others.
2. All send the mean of these plus ``z`` standard deviations in every coordinate: near enough to
   pass for honest, and always to the same side.

The authors' code takes the deviations off one batch's gradient, which is the same side as adding
them to an update. It divides the variance by the number of attackers, and we by one less, as ByzFL
does. ``z`` is that code's default, where the paper derives it from the numbers of clients.

An attacker without accomplices sees no spread, and so sends its honest update. Batch-norm
statistics stay honest. No training loss is reported, which a selector may hold against it.
"""

from typing import get_args

import torch

from scopefl.data.corpus import Kind
from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(pools=get_args(Kind))
def alie(turn: Turn, z: float = 1.5) -> Weights:
    """Send the mean of the attackers' honest updates, plus ``z`` standard deviations.

    Args:
        z: the number of standard deviations that are added.
    """
    known = turn.accomplices()
    update = known[turn.client]
    if len(known) == 1:
        return update
    for name in turn.parameters:
        deviation, mean = torch.std_mean(torch.stack([each[name] for each in known.values()]), 0)
        update[name] = mean + z * deviation
    return update
