"""Recognising a run that did not learn, whose accuracy would pass for a result."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from scopefl.runfolder.folder import StoredRun
from scopefl.system.messages import some

DIVERGED = "try a lower training.learning_rate"
_CAUSES = {
    "non_finite": f"the updates held NaN or infinity; {DIVERGED}",
    "absent": "the selected clients sent nothing",
    "late": "the selected clients would miss the deadline; try a later one",
    "in_flight": "the selected clients were still at work; try a later deadline",
    "unmatched": "no client had a seat",
    "offline": "every client was offline; check the keys and the table of availability",
    "out_of_range": "no client had a server in range; raise positions.range",
}
_UNSELECTED = ("unmatched", "offline", "out_of_range")


def cause(statuses: Iterable[str]) -> str:
    """Say why no update reached the model, from the clients' statuses in those rounds."""
    counts = Counter(statuses)
    selected = [status for status in counts if status not in _UNSELECTED]
    otherwise = next(iter(counts)) if len(counts) == 1 else "unmatched"
    status = max(selected, key=counts.__getitem__, default=otherwise)
    return _CAUSES.get(status, f"the updates were dropped as {status}")


def stall(run: StoredRun) -> str | None:
    """Return a warning if training diverged, or if most rounds had no update at all."""
    rounds, clients = run.rounds, run.clients
    in_flight = (clients["status"] == "in_flight").groupby(clients["round"]).sum()
    unused = rounds["dropped"] + in_flight.reindex(rounds["round"], fill_value=0).to_numpy()
    empty = rounds.loc[unused == rounds["matched"], "round"]
    statuses = clients.loc[clients["round"].isin(empty), "status"]
    if 2 * len(empty) > len(rounds) or (statuses == "non_finite").any():
        return (
            f"no update reached the model in {len(empty)} of {len(rounds)} rounds, "
            f"as {cause(statuses)}"
        )
    is_due = rounds["round"] % run.config["test_every"] == 0
    tested = rounds[is_due | rounds["accuracy"].notna() | rounds["loss"].notna()]
    lost = tested.loc[~np.isfinite(tested["loss"]), "round"]
    if len(lost):
        where = "round" if len(lost) == 1 else "rounds"
        return f"the model's loss is NaN or infinite in {where} {some(lost)}; {DIVERGED}"
    return None
