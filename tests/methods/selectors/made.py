"""Markets and contexts made by hand."""

import numpy as np

from scopefl import Context
from scopefl.matching import Market
from scopefl.network.reach import Reach


def made(seconds, capacity=1, probed=(), label_counts=None, **given):
    """``seconds`` has a row for each client, or one number if there is one server."""
    seconds = np.array(seconds, float).reshape(len(seconds), -1)
    count, unknown = len(seconds), np.full(len(seconds), np.nan)
    fields = {
        "online": np.ones(count, bool),
        "sizes": np.full(count, 10),
        "scores": np.ones(count),
        "last_seated": np.zeros(count, int),
        **dict.fromkeys(("contributions", "losses", "rms_losses"), unknown),
        **{"round": 1, "seed": 0, "memory": {}, "deadline": None},
    } | {key: np.array(value) if isinstance(value, list) else value for key, value in given.items()}
    context = Context(
        **fields,
        _seconds=lambda: seconds,
        _label_counts=lambda: np.array(label_counts),
        _reach=Reach.whole(*seconds.shape),
        _probe=lambda clients: [probed[client] for client in clients],
    )
    listed = np.where(context.online[:, None], -seconds, np.nan)
    return Market.from_scores(listed, listed, capacity), context


def seated(matching):
    return np.flatnonzero(matching.assignment >= 0).tolist()
