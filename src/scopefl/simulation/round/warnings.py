"""Warnings about a round whose numbers could otherwise pass for a result."""

import math
from collections.abc import Iterator

from scopefl.runfolder.stalls import DIVERGED, cause
from scopefl.simulation.round.results import RoundRecord
from scopefl.simulation.world.building import World
from scopefl.system.messages import counted, in_order, some, warn


class RoundWarnings:
    """Checks each round of a run, and warns of each kind of problem the first time it occurs."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._reported: set[str] = set()

    def check(self, record: RoundRecord) -> None:
        """Warn of the problems in a round."""
        for kind, message in self._problems(record):
            if kind not in self._reported:
                self._reported.add(kind)
                warn(message)
        if not record.result.evaluation.is_finite:  # Each such round is named.
            warn(f"the loss is NaN or infinite in round {record.row.round}")

    def _problems(self, record: RoundRecord) -> Iterator[tuple[str, str]]:
        """Yield the kind and the message of each problem in a round."""
        result, outcomes, number = record.result, record.result.outcomes, record.row.round

        non_finite = sum(drop.status == "non_finite" for drop in outcomes.dropped.values())
        is_only_waiting = result.pending and not record.row.dropped
        if not outcomes.contributions and not is_only_waiting:
            why = cause(row.status for row in record.clients)
            yield "no update", f"no update reached the model in round {number}, as {why}"
        elif non_finite:
            message = (
                f"round {number} dropped {counted(non_finite, 'update')} with NaN or infinity; "
                f"if those clients are honest, {DIVERGED}"
            )
            yield "non-finite update", message

        diverged = sum(not math.isfinite(loss.mean) for loss in outcomes.losses.values())
        if diverged:
            message = (
                f"in round {number} the training loss of {counted(diverged, 'client')} is NaN or "
                "infinite, and selectors do not see it"
            )
            yield "non-finite training loss", message

        deadline = self._world.clock.deadline or math.inf
        if any(result.cost.needed[client] > deadline for client in outcomes.contributions):
            message = (
                f"round {number} went past the deadline and still counted, as clients sent or "
                "computed more in later edge rounds than in the first"
            )
            yield "deadline", message

        readers = result.book.selection.loss_readers
        without_loss = outcomes.contributions.keys() - outcomes.losses.keys()
        if readers and without_loss:
            behaviours = in_order(self._world.setup.behaviours[c].name for c in without_loss)
            message = (
                f"{' and '.join(readers)} reads training losses, and in round {number} "
                f"{counted(len(without_loss), 'client')} ({some(behaviours)}) delivered without "
                "one. A loss is recorded when a behaviour calls turn.train and the algorithm calls "
                "local.loss"
            )
            yield "missing loss", message
