"""The contribution measures: functions from a server's ``Group`` to a value for each client."""

import math
from collections.abc import Callable, Mapping

from scopefl.contribution import Estimate, influence_values, sampled_shapley_values, shapley_values
from scopefl.errors import InputError
from scopefl.learning.group import Group

Measure = Callable[[Group], Mapping[int, float | Estimate]]


def shapley(group: Group) -> dict[int, float]:
    """Exact Shapley values of validation accuracy, by one-round reconstruction."""
    return shapley_values(group.clients, group.accuracy)


def gtg_shapley(group: Group, budget: int, tolerance: float) -> dict[int, Estimate]:
    """The same values, estimated from at most ``budget`` coalitions."""
    return sampled_shapley_values(
        group.clients, group.accuracy, budget, tolerance=tolerance, seed=group.seed
    )


def influence(group: Group) -> dict[int, float]:
    """The mean change in the group's predicted probabilities without each client."""
    return influence_values(group.clients, group.probabilities)


def learning_quality(group: Group) -> dict[int, float]:
    """The global model's validation loss before the round, minus each client's loss after it."""
    return {client: group.loss(()) - group.training_loss(client) for client in group.clients}


def apply_measure(measure: Measure, group: Group) -> dict[int, Estimate]:
    """Run a measure and check its answer. A plain number has no standard error."""
    values = measure(group)
    try:
        return {client: _as_estimate(values[client]) for client in group.clients}
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"the contribution measure must return {{client: number}} for the clients "
            f"{list(group.clients)}, but it returned {values!r:.200}"
        ) from error


def _as_estimate(value: float | Estimate) -> Estimate:
    number, error = value if isinstance(value, Estimate) else (value, math.nan)
    return Estimate(float(number), float(error))
