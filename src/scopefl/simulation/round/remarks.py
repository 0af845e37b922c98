"""What a researcher should hear of a round, because it could pass for a result unnoticed."""

import math

from scopefl.runfolder.stalls import DIVERGED, cause
from scopefl.simulation.round.tally import Tally
from scopefl.simulation.world.building import World
from scopefl.system.wording import counted, in_order, some


def remarks(world: World, tallied: Tally) -> dict[str, str]:
    """Return each remark under a topic. A run makes one remark on each topic."""
    played, row = tallied.played, tallied.row
    outcomes, readers = played.outcomes, played.book.selection.reading_losses
    found = {remark: remark for remark in outcomes.remarks}
    if not outcomes.contributions and not (played.cost.left and row.dropped == 0):
        why = cause(client.status for client in tallied.clients)
        found["empty"] = f"No update reached the model in round {row.round}, as {why}"
    elif spoilt := [c for c, drop in outcomes.dropped.items() if drop.status == "non_finite"]:
        found["spoilt"] = (
            f"Warning: round {row.round} dropped {counted(len(spoilt), 'update')} with NaN or "
            f"infinity; if those clients are honest, {DIVERGED}"
        )
    if odd := [c for c, loss in outcomes.losses.items() if not math.isfinite(loss.mean)]:
        found["training"] = (
            f"Warning: in round {row.round} the training loss of {counted(len(odd), 'client')} "
            "is NaN or infinite, and selectors do not see it"
        )
    deadline = world.clock.deadline or math.inf
    if any(played.cost.needed[client] > deadline for client in outcomes.contributions):
        found["deadline"] = (
            f"Warning: round {row.round} went past the deadline and still counted, as clients "
            "sent more than in the trial before the first round"
        )
    if not played.evaluation.is_finite:
        found[f"loss {row.round}"] = f"Warning: the loss is NaN or infinite in round {row.round}"
    if readers and (mute := outcomes.contributions.keys() - outcomes.losses.keys()):
        behaviours = in_order(world.setup.behaviours[client].name for client in mute)
        found["losses"] = (
            f"Warning: {' and '.join(readers)} reads training losses, and in round {row.round} "
            f"{counted(len(mute), 'client')} ({some(behaviours)}) delivered without one. A loss is "
            "recorded when a behaviour calls turn.train and the algorithm calls local.loss"
        )
    return found
