"""Run folders with chosen numbers, written as the simulation writes them but without training."""

import copy
import functools

from scopefl.config.compose import compose
from scopefl.config.settings import public_settings
from scopefl.runfolder.migrate import FORMAT
from scopefl.runfolder.records import ClientRow, RoundRow
from scopefl.runfolder.writer import locked

_ROUND = RoundRow(1, 0.5, 1.0, 0.5, 60.0, 500.0, 8.0, 9.0, 3, True, 2, 0, 0, 0.2, 0.3, None, 1.0)
_CLIENT = ClientRow(1, 0, 0, "honest", 10, "delivered", 50, 70, 0.1, None, 1.0, 60, 500.0, None)


@functools.cache
def _composed(groups):
    return public_settings(compose(groups, {}))


def write_run(
    folder,
    *groups,
    seed=0,
    accuracy=(0.5, 0.6),
    clock=None,
    settings=None,
    rounds=None,
    clients=({}, {}),
    status="finished",
    data="images",
    info=None,
):
    """``settings`` are by dotted key, ``rounds`` changes every round, ``clients`` each client."""
    config = copy.deepcopy(_composed(groups))
    changes = {"seed": seed, "clients": len(clients), "out": str(folder)} | (settings or {})
    for key, value in changes.items():
        *parents, name = key.split(".")
        functools.reduce(dict.get, parents, config)[name] = value
    usual = {
        "format": FORMAT,
        "status": "running",
        "rounds_finished": 0,
        "hardware": {"processor": "test"},
        "data": {"fingerprint": f"{data}-{seed}", "train": 100},
        "given": [],
        "requested": {},
    }
    with locked(folder) as writer:
        writer.create(usual | (info or {}), config)
        for number, value in enumerate(accuracy, 1):
            rows = [_CLIENT._replace(round=number, client=k, **c) for k, c in enumerate(clients)]
            row = _ROUND._replace(round=number, accuracy=value, **rounds or {})
            writer.commit(row._replace(clock_seconds=clock and clock[number - 1]), rows, b"")
        writer.update(status=status)
    return folder
