"""What a server optimiser is given, and the check on what it returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scopefl.errors import InputError
from scopefl.methods.logs import Logs
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.weights import Weights, checked_like, copied, is_finite


@dataclass(frozen=True, repr=False)
class OptimizerContext(Logs):
    """What a server optimiser with a parameter named ``context`` is given besides the update.

    Attributes:
        round: from 1.
        rng: a generator for this run and round.
        memory: a dict that lasts across rounds and resumes.
        ahead: empty. Fill it like the update, and the next round's clients start that far beyond
            the model that is tested and kept.
    """

    round: int
    rng: np.random.Generator
    memory: Memory
    _weights: Weights
    ahead: Weights = field(default_factory=dict)

    @cached_property
    def weights(self) -> Weights:
        """A copy of the parameters that the clients started from, and that the step is added to."""
        return copied(self._weights)


def apply_optimizer(
    optimizer: Method, update: Weights, context: OptimizerContext
) -> tuple[Weights, Weights]:
    """Run a server optimiser, and check its answer.

    It sees only the parameters, since momentum on a batch norm's variance would make it negative.

    Returns:
        The whole model's step, and how far beyond it the clients are to start.
    """
    about, model = f"the server optimiser {optimizer.name}", context._weights
    step = optimizer({name: update[name] for name in model}, context=context)
    step = checked_like(step, model, f"{about} must return a dict like its update")
    ahead = context.ahead and checked_like(
        context.ahead, model, f"{about} must fill context.ahead like its update"
    )
    if not (is_finite(step) and is_finite(ahead)):
        raise InputError(f"{about} returned NaN or infinity in round {context.round}")
    return update | step, ahead
