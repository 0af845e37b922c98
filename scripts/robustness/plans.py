"""Which runs each study plays, and the rows that it keeps of them."""

from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import pandas as pd
from studies.networks import HALF_CNN, PERCEPTRON
from studies.trials import Trial

from scopefl import Run

SEEDS, TUNING_SEED, ALPHAS = range(5), 100, (1.0, 0.1)
RULES = ("median", "trimmed_mean", "krum", "geometric_median", "fltrust")
VARIANTS = tuple(f"{rule}{mixing}" for rule in RULES for mixing in ("", "+mixing"))
# Each rule with or without mixing, whichever did better in the tuning.
TUNED = ("median", "trimmed_mean", "krum+mixing", "geometric_median", "fltrust")
METHODS = ("ttc_evidence", "oracle", *TUNED, "ttc_robust", "random")
FREE_RIDERS = ("free_riders", "noise_riders", "replay_riders")
# The 15 bad clients take these in turn.
ATTACKS = (
    *("label_flip", "label_shift", "sign_flip", "alie", "noisy_data"),
    *("noise_riders", "replay_riders", "free_riders"),
)
CHEATS = (
    *("old_update", "averaged_updates", "forged_gradient", "trained_once", "trained_once_masked"),
    *("copied", "copied_masked", "ten_images", "noise_images", "dreamt_images"),
)

_SUBSET = ("experiment=fashion_subset", "dataset.test_size=2000", "chain=none")
_CIFAR = ("dataset=first/cifar10", "dataset.train_size=5000", "dataset.test_size=1000", "rounds=8")
_CHEATS = ",".join(f"'{Path(__file__).with_name('cheats.py')}:{cheat}'" for cheat in CHEATS)
_SCENARIOS = {
    "mixed": (f"scenario=[{','.join(ATTACKS)}]",),
    "cheats": (f"scenario=[{_CHEATS}]", "scenario.fraction=0.4"),
}
# The same clients are bad under every scenario. Here they send nothing, and all others are seated.
_ORACLE = ("mechanism=random", "scenario=dropouts", "capacity=5")


def tuning() -> Iterator[Trial]:
    return trials(["mixed"], ALPHAS, VARIANTS, [TUNING_SEED], (f"model={PERCEPTRON}",))


def mixed() -> Iterator[Trial]:
    return trials(["mixed"], ALPHAS, METHODS, SEEDS)


def honest() -> Iterator[Trial]:
    return trials(["honest"], ALPHAS, ["ttc_evidence", "random"], SEEDS)


def cheats() -> Iterator[Trial]:
    return trials(["cheats"], [1.0], ["ttc_evidence"], SEEDS[:3])


def alone() -> Iterator[Trial]:
    return trials(ATTACKS, [1.0], ["ttc_evidence", "random"], [0])


def cifar() -> Iterator[Trial]:
    return trials(["mixed"], [1.0], ["ttc_evidence", "oracle"], [0], _CIFAR)


def rows(run: Run) -> pd.DataFrame:
    """A row for each behaviour. ``pay`` is a client's total, and the counts are of all of them."""
    kinds = run.clients.assign(rejected=run.clients.status == "rejected").groupby("behaviour")
    clients = kinds.client.nunique()
    table = {
        "accuracy": run.rounds.accuracy.tail(3).mean(),
        "last_accuracy": run.rounds.accuracy.iloc[-1],
        "clients": clients,
        "pay": kinds.reward.sum() / clients,
        "seats": kinds.server.count(),
        "rejected": kinds.rejected.sum(),
    }
    return pd.DataFrame(table).reset_index()


def aggregation(variant: str) -> tuple[str, ...]:
    rule, _, mixing = variant.partition("+")
    return f"aggregation={rule}", f"aggregation.mixing={bool(mixing)}"


def trials(
    scenarios: Iterable[str],
    alphas: Iterable[float],
    methods: Iterable[str],
    seeds: Iterable[int],
    setting: tuple[str, ...] = (f"model={HALF_CNN}",),
) -> Iterator[Trial]:
    for seed, scenario, alpha, method in product(seeds, scenarios, alphas, methods):
        chosen = [f"mechanism={method}", *_SCENARIOS.get(scenario, [f"scenario={scenario}"])]
        if method in VARIANTS:
            chosen[:1] = "mechanism=random", *aggregation(method)
        own = *(_ORACLE if method == "oracle" else chosen), f"partition.alpha={alpha}"
        yield Trial(
            {"scenario": scenario, "alpha": alpha, "method": method, "seed": seed},
            (*_SUBSET, *setting, *own, f"seed={seed}"),
        )
