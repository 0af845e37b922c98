"""The floor and the ceiling of a world: the server alone, and all the examples in one place."""

from scopefl.config.settings import is_among
from scopefl.matching import Market
from scopefl.study.design import Study

FLOOR, CEILING = "server only", "pooled"
BOUNDS = (FLOOR, CEILING)
RATE = "training.learning_rate"

_KEPT = ("dataset", "model", "finetune", "training", "metrics", "device", "executor")
# There is no clock, so each trains until its rate has fallen to 0.
_BASE = {
    "partition": "iid",
    "clients": 1,
    "servers": 1,
    "chain": "none",
    "training.schedule": "cosine",
    "rounds": 15,
    "test_every": 5,
}
_METHODS = {
    FLOOR: {
        "mechanism": f"{__name__}:nobody",
        "contribution": "none",
        "server_training.epochs": 5,
        "server_training.share": 0.99,
    },
    CEILING: {"mechanism": "random"},
}


def nobody(market: Market) -> dict[int, int]:
    """Select no client."""
    return {}


def bounds_of(suite: Study, rates: list[object]) -> Study:
    """Return the study of the two bounds, with the data and the model of each of a suite's worlds.

    Each is tuned over the learning ``rates``.
    """

    def kept(settings: dict[str, object]) -> dict[str, object]:
        return {key: value for key, value in settings.items() if is_among(key, _KEPT)}

    return suite.changed(
        base=kept(suite.base) | _BASE,
        worlds={name: kept(settings) for name, settings in suite.worlds.items()},
        methods=_METHODS,
        tune={name: {RATE: rates} for name in BOUNDS},
        tune_in={},
        baseline=None,
    )
