"""Exact Shapley values by one-round reconstruction (Song, Tong and Wei, 2019).

1. Rebuild each coalition's model from the updates, without training again.
2. Take its validation accuracy as the coalition's utility, or in regression its R squared. With
   ``utility`` it is the negative of the ``loss``, or the ``macro_f1``.
3. A client's value is the mean of what it adds, over all orders of arrival.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal

from scopefl.contribution import shapley_values
from scopefl.errors import InputError
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group

Utility = Literal["accuracy", "loss", "macro_f1"] | None

MAX_BUDGET = 2**16
"""The most coalitions of a group, whose predictions are all held until it has been valued."""

_MAX_GROUP = 10


def check_utility(config: Any, utility: Utility = None) -> None:
    """Refuse a utility that needs classes in a regression."""
    if config.task == "regression" and utility not in (None, "loss"):
        raise InputError(
            f"contribution.utility={utility} needs classes, and task=regression has none"
        )


def _check(config: Any, utility: Utility = None) -> None:
    """Refuse groups so large that exact values would take too long."""
    check_utility(config, utility)
    group = config.largest_group
    if group > _MAX_GROUP:
        raise InputError(
            f"exact Shapley values at capacity {group} need 2^{group} models per server and "
            f"round, and the limit is capacity {_MAX_GROUP}. Estimate them with "
            f"contribution=shapiq contribution.budget={32 * group}, or on a smaller budget use "
            "contribution=gtg_shapley"
        )


@Traits(check=_check)
def shapley(group: "Group", utility: Utility = None) -> dict[int, float]:
    """Return each client's exact Shapley value for the ``utility`` on the validation set.

    Args:
        utility: what a coalition is valued by. The default is accuracy, or R squared in a
            regression.
    """
    return shapley_values(group.clients, utility_function(group, utility))


def utility_function(group: "Group", utility: Utility) -> Callable[[Iterable[int]], float]:
    """Return the function that gives a coalition's utility."""
    if utility == "macro_f1":
        from scopefl.methods.metrics import macro_f1

        return lambda coalition: macro_f1(group.logits(coalition), group.labels)
    if utility == "loss":
        return lambda coalition: -group.loss(coalition)
    return group.score
